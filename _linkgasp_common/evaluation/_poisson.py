"""The quantile of a Poisson count, fast enough for every point of a formula's cloud.

The quantile at a normal *score* z is the least count k for which P(count <= k) is at least Phi(z).
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Cells = NDArray[Any]

# A sum of probabilities cannot resolve a tail much beyond this score, which one draw in 10^12 passes.
_FURTHEST_SCORE = 7.0

# Below this mean the probabilities are added up. From it on, an expansion is quicker and nearly always enough.
_LEAST_EXPANDED = 10.0

# The expansion is out by less than this times (1 + z^4) / mean, so only a result that near a whole number is checked.
_ERROR_OF_EXPANSION = 0.03

# Above this mean the expansion is as accurate as the distribution function that would check it.
_MOST_CHECKED = 1e7


def poisson_quantile(mean: ArrayLike, score: ArrayLike) -> Cells:
    """The count that a Poisson law with this mean has at a normal score. It is NaN for a negative mean."""
    mean, z = np.broadcast_arrays(np.asarray(mean, dtype=float), np.clip(score, -_FURTHEST_SCORE, _FURTHEST_SCORE))
    counts = np.full(mean.shape, np.nan)
    is_defined = (mean >= 0) & (mean < np.inf) & ~np.isnan(z)
    is_small = mean < _LEAST_EXPANDED
    for method, at in ((_by_summing, is_defined & is_small), (_by_expansion, is_defined & ~is_small)):
        counts[at] = method(mean[at], z[at])
    return counts


def _by_summing(mean: Cells, z: Cells) -> Cells:
    """Take away the probability of each count in turn, until Phi(z) is used up."""
    from scipy.special import ndtr  # which is slow to import, and seldom needed

    counts = np.zeros(len(mean))
    rows = np.arange(len(mean))
    probability = np.exp(-mean)
    left = ndtr(z) - probability
    count = 0
    while len(rows):
        going = np.flatnonzero(left > 0)
        rows = rows[going]
        mean = mean[going]
        count += 1
        counts[rows] = count
        probability = probability[going] * mean / count
        left = left[going] - probability
    return counts


def _by_expansion(mean: Cells, z: Cells) -> Cells:
    """Round down a Cornish-Fisher expansion, and step to the exact count wherever that leaves a doubt."""
    root = np.sqrt(mean)
    square = z * z
    smooth = mean + root * z + (2 + square) / 6 - z * (2 + square) / (72 * root)
    counts = np.maximum(np.floor(smooth), 0.0)
    is_near = np.abs(smooth - np.round(smooth)) * mean < _ERROR_OF_EXPANSION * (1 + square * square)
    doubtful = np.flatnonzero(is_near & (mean < _MOST_CHECKED))

    rows = doubtful
    while len(rows):
        rows = rows[_is_too_low(counts[rows], mean[rows], z[rows])]
        counts[rows] += 1
    rows = doubtful
    while len(rows):
        rows = rows[counts[rows] > 0]
        rows = rows[~_is_too_low(counts[rows] - 1, mean[rows], z[rows])]
        counts[rows] -= 1
    return counts


def _is_too_low(counts: Cells, mean: Cells, z: Cells) -> Cells:
    from scipy.special import ndtr, pdtr

    return pdtr(counts, mean) < ndtr(z)
