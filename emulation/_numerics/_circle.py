"""Statistics of angles. Each function works along a last axis, and passes over NaN."""

import math

import numpy as np

from _linkgasp_common.turns import wrapped

from ._arrays import Array
from ._cloud import weighted_mean


def turn_start(angles: Array, period: float) -> Array:
    """Return where the turn that these angles are given in starts: at 0 if that suits them, or else at -period / 2.

    Angles that suit neither get the turn that is centred on them, if they lie within one.
    """
    low = np.fmin.reduce(angles, axis=-1)
    high = np.fmax.reduce(angles, axis=-1)
    is_signed = (low >= -period / 2) & (high <= period / 2)
    return np.select([low >= 0, is_signed, high - low < period], [0.0, -period / 2, (low + high - period) / 2], 0.0)


def circular_mean(angles: Array, weights: Array, period: float) -> tuple[Array, Array]:
    """Return the mean direction (n,) of angles (n, N) in their own turn, and the shortest way (n, N) from it to each.

    An angle with no weight has an offset of zero.
    """
    counted = (weights > 0) & ~np.isnan(angles)
    # Working from one of the angles keeps the digits of a small spread, and gives equal angles no spread at all.
    first = np.nan_to_num(np.take_along_axis(angles, counted.argmax(axis=1)[:, None], axis=1))
    from_first = np.where(counted, angles - first, 0.0)
    radians = from_first * (math.tau / period)
    weights = weights * counted
    shift = np.arctan2((weights * np.sin(radians)).sum(axis=1), (weights * np.cos(radians)).sum(axis=1))
    shift *= period / math.tau
    offsets = from_first - shift[:, None]
    offsets -= period * np.rint(offsets / period)  # which is several times quicker than a remainder
    offsets *= counted
    start = turn_start(angles, period)
    return wrapped(first[:, 0] + shift, start, start + period), offsets


def mean_and_offsets(values: Array, weights: Array, period: float | None) -> tuple[Array, Array]:
    """Do as `weighted_mean` does or, for angles with this period, as `circular_mean` does."""
    return circular_mean(values, weights, period) if period else weighted_mean(values, weights)


def shortest_arc(angles: Array, period: float) -> float:
    """Return the length of the shortest arc that holds all of some angles (n,), which is their range."""
    ordered = np.sort(wrapped(angles[~np.isnan(angles)], 0, period))
    if not len(ordered):
        return 0.0
    across_seam = period - np.diff(ordered).max(initial=0.0)
    return float(min(ordered[-1] - ordered[0], across_seam))
