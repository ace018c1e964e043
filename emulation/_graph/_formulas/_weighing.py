"""The weight of each point of the cloud in a formula's moments.

Where the formula is undefined a point has no weight, which conditions the moments on its being defined.

A ratio has a *pole* where its denominator is zero, and no variance if that can happen: the moments of a cloud would be
set by whichever point fell nearest. So the weights fade to zero near a pole, and the weight that is lost says how much
the pole matters. A ratio that is guarded, as in min(a / b, 5), has no pole. Closing in on the zero tells them apart.
"""

from typing import NamedTuple

import numpy as np

from ..._numerics import Array, Indices, Mask, weighted_mean
from ._chain import Denominator, Evaluated, FormulaChain

# Weights fade within this many of a denominator's standard deviations of its zero.
_FADING = 0.25

# The search for a zero runs from the cloud's centre to this multiple of the point at which the denominator is least.
_OVERSHOOT = 1.5

# It takes this many rounds of this many points. Each round is eight times as narrow as the one before.
_ROUNDS = 7
_POINTS_PER_ROUND = 17

# Over the last two rounds, the values near a pole spread out 64 times or more. Those of anything else do not.
_LEAST_GROWTH = 8.0


class Weighed(NamedTuple):
    """The weights of one variable's values (n, N)."""

    weights: Array  # (n, N), which add up to one unless it is never defined
    undefined: Array  # (n,) the chance that it is undefined
    near_pole: dict[Denominator, Array]  # (n,) the weight lost near each pole


def weigh(chain: FormulaChain, rows: slice, evaluated: Evaluated, end: str) -> Weighed:
    """Weigh the cloud for one end of a chain, which has been evaluated on it at these points."""
    prior = chain.joint.cloud.weights
    missing = np.isnan(evaluated.values[end])
    weights = np.where(missing, 0.0, prior)
    near_pole = {}
    for denominator, margins in evaluated.margins.items():
        on_zero = margins == 0
        missing &= ~(on_zero & (on_zero.sum(axis=1, keepdims=True) == 1))  # one point on a zero stands for no chance
        reach = _FADING * _deviation(margins, prior)
        near = np.flatnonzero(np.fmin.reduce(margins, axis=1) < reach)
        if not len(near):
            continue
        # The cloud's first point is its centre, which gives no direction.
        towards = chain.joint.cloud.points[1 + np.nanargmin(margins[near, 1:], axis=1)]
        poles = near[_has_pole(chain, rows.start + near, towards, denominator, end)]
        closeness = np.fmin(margins[poles] / reach[poles, None], 1.0) ** 2
        kept = weights[poles] * closeness * (2 - closeness)
        near_pole[denominator] = np.zeros(len(weights))
        near_pole[denominator][poles] = (weights[poles] - kept).sum(axis=1)
        weights[poles] = kept
    total = weights.sum(axis=1, keepdims=True)
    return Weighed(weights / np.where(total > 0, total, 1.0), missing @ prior, near_pole)


def _deviation(values: Array, weights: Array) -> Array:
    """Return the standard deviation (n,) of values (n, N), or zero where it is beyond a float."""
    counted = np.where(np.isfinite(values), weights, 0.0)
    with np.errstate(over="ignore", invalid="ignore"):
        _, offsets = weighted_mean(values, counted)
        deviation = np.sqrt((counted * offsets**2).sum(axis=1))
    return np.where(np.isfinite(deviation), deviation, 0.0)


def _has_pole(chain: FormulaChain, rows: Indices, towards: Array, denominator: Denominator, end: str) -> Mask:
    """Say of each point whether the end grows without bound as the denominator nears zero, along a line (n, D)."""
    steps = np.linspace(-1, 1, _POINTS_PER_ROUND)
    # The line is not centred on the cloud's own centre, so that it does not land on a zero that lies exactly there.
    half_width = _OVERSHOOT / np.sqrt(3)
    middle = np.full(len(rows), _OVERSHOOT - half_width)
    spreads = []
    for _ in range(_ROUNDS):
        along = middle[:, None] + half_width * steps
        evaluated = chain.evaluate(rows, along[:, :, None] * towards[:, None])
        margins = evaluated.margins[denominator]
        middle = along[np.arange(len(rows)), np.where(np.isnan(margins), np.inf, margins).argmin(axis=1)]
        half_width *= steps[1] - steps[0]
        # The interquartile range does not depend on how near the nearest value happens to fall.
        ordered = np.sort(np.nan_to_num(evaluated.values[end]), axis=1)
        spreads.append(ordered[:, -1 - _POINTS_PER_ROUND // 4] - ordered[:, _POINTS_PER_ROUND // 4])
    # Near a pole they also spread about as widely as their own size, which those on a plateau do not.
    size = np.abs(ordered[:, _POINTS_PER_ROUND // 2])
    return spreads[-1] > np.max([_LEAST_GROWTH * spreads[-3], spreads[0], size / _LEAST_GROWTH], axis=0)
