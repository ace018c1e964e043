"""The price of a run, by which its benefit is divided: its cost, or that of its place in the budget if that is more."""

import numpy as np

from emulation import serial_blas

from .._acquisition import Situation, variance_by_simulator

# Each run takes a decision and a refit, so none is priced below this fraction of the dearest simulator's cost.
_LOWEST_PRICE = 0.01


def price(cost: float, dearest: float, cost_per_place: float, *, share: float, taken: float) -> float:
    """The price of a run, in the unit of the costs.

    A place in the budget could have held a run of the `dearest` cost, so that is its full price. It falls towards the
    lowest price with the `share` of the error that the simulator causes, and rises again with the fraction of the
    budget that it has `taken`. It is at most `cost_per_place`, which is the cost that the limits leave for each place,
    or zero if there is no budget.
    """
    # A free simulator competes only if it cannot be run. It then shows whether the others are worth a run.
    if not cost:
        return dearest
    place = min(dearest * _LOWEST_PRICE ** (share * (1 - taken)), cost_per_place)
    return max(cost, place, _LOWEST_PRICE * dearest)


def largest_shares(situation: Situation) -> dict[str, float]:
    """Each simulator's share of the variance of the goal's answer, or else its largest share of any output's."""
    if situation.goal:
        with serial_blas():
            variances = [variance_by_simulator(situation)]
    else:
        variances = [_parts_of_variance(situation, output) for output in situation.outputs]

    largest: dict[str, float] = {}
    for parts in variances:
        total = sum(parts.values()) or 1.0
        for simulator, part in parts.items():
            largest[simulator] = max(largest.get(simulator, 0.0), part / total)
    return largest


def _parts_of_variance(situation: Situation, output: str) -> dict[str, float]:
    """The mean variance of this output that each simulator's runs could remove."""
    parts: dict[str, float] = {}
    for use, variance in situation.known[output].reducible.items():
        simulator = situation.emulator.nodes[use].simulator
        parts[simulator] = parts.get(simulator, 0.0) + float(np.mean(variance))
    return parts
