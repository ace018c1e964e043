"""What noise changes in a design: models downstream are run on noisy values, and a stochastic model is run again."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from emulation import LinkedGaSP, Node, Propagated

from .._fitting import Array, Columns, inputs_of
from .._record import Run, State
from ._tried import at_means, is_lost, is_stochastic, standing

_FURTHEST = 3.0  # standard deviations
_ALIKE = 0.98  # the correlation of two runs' errors, above which one is as good as the other


def noisy_links(emulator: LinkedGaSP, known: Mapping[str, Propagated]) -> list[str]:
    """The variables with noise of their own that another model reads."""
    read = {name for variable in known for name in emulator.producer(variable).reads}
    return [name for name in known if name in read and name in emulator.producer(name).noisy]


def candidate_noise(links: Sequence[str], unit: Array) -> dict[str, Array]:
    """Standard normal values that candidates range over evenly."""
    return dict(zip(links, _FURTHEST * (2 * unit.T - 1), strict=True))


def typical_noise(links: Sequence[str], count: int) -> dict[str, Array]:
    """Standard normal values, evenly spread, and the same each time."""
    ranks = np.random.default_rng(0).permuted(np.tile(np.arange(count), (len(links), 1)), axis=1)
    return dict(zip(links, ndtri((ranks + 0.5) / count), strict=True))


def with_noise(
    emulator: LinkedGaSP, points: Columns, known: Mapping[str, Propagated], draws: Mapping[str, Array]
) -> Columns:
    """As `at_means`, with each noisy link moved by its draws times its noise, and all that follows from that."""
    values = at_means(points, known)
    noisy = (name for name, variable in known.items() if draws and variable.noise_fractions)
    for name in (name for name in noisy if emulator[name].y.ndim == 1):
        gp, predicted = emulator[name], emulator[name].predict(emulator.producer(name).columns(values))
        centre = known[name].moments.mean
        moved = predicted.mean + draws.get(name, 0.0) * np.sqrt(predicted.noise)
        # A simulator is not sent a more extreme value than has been seen, such as a count below zero.
        within = np.clip(moved, np.minimum(gp.y.min(), centre), np.maximum(gp.y.max(), centre))
        values[name] = known[name].encoding.decode(within)
    return values


def runs_to_repeat(state: State, node: Node, values: Columns) -> dict[int, Run]:
    """By row: an earlier run of a stochastic model that is as good as one at these values, and costs a fit no more.

    A model with a seed that has never been repeated gets a replicate anyway: nothing else tells noise so surely.
    """
    if not (node.outputs and is_stochastic(state, node)):
        return {}
    if not (runs := [run for run in standing(state, node) if not is_lost(state, run)]):
        return {}
    earlier, here = node.columns(inputs_of(state, node, runs)), node.columns(values)
    if len(np.unique(earlier, axis=0)) == len(earlier):
        distances = np.square((earlier - here[0]) / np.maximum(np.ptp(earlier, axis=0), 1e-300)).sum(axis=1)
        return {0: runs[distances.argmin()]}
    likeness = np.full((len(runs), len(here)), np.inf)
    for gp in node.gasps.values():
        there, own = (np.maximum(p.variance - p.noise, 1e-300) for p in map(gp.predict, (earlier, here)))
        # The covariance over the larger variance falls if the errors differ in either pattern or size.
        likeness = np.minimum(likeness, gp.covariance(earlier, here) / np.maximum(there[:, None], own))
    return {row: runs[column.argmax()] for row, column in enumerate(likeness.T) if column.max() > _ALIKE}


def fresh_seed(state: State, used: set[Any]) -> int:
    """For the next run. It is positive, fits 32 signed bits, and is added to those `used`, which it is not among."""
    rng = np.random.default_rng([state.settings.seed, 4, len(state.runs)])
    while (seed := int(rng.integers(1, 2**31))) in used:
        pass
    used.add(seed)
    return seed
