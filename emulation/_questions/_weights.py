"""Turning what matters to a goal's answer into a weight on each error source.

An error *source* is the own error of one emulated scalar, or of one component of an array.
"""

from collections.abc import Iterable

import numpy as np
from scipy.special import ndtr

from .._numerics import Array
from .._sampling import Linearised
from ._common import TINY

# The share of the median variance that is added at each point.
# A point that is known far better than the rest must not count as much as they do.
_VARIANCE_FLOOR = 0.01


def source_weights(terms: Iterable[tuple[Linearised, Array]]) -> dict[str, Array]:
    """Return the weight on each source's variance (n,), given quantities and the weights on their own variances.

    A source adds its variance times its squared slope to a quantity. Points where a quantity has no value count for
    nothing, and a quantity with several values at each point is summed over them.
    """
    weights: dict[str, Array] = {}
    for quantity, weight in terms:
        for source, slope in quantity.slopes.items():
            cost = np.where(np.isfinite(quantity.mean), slope**2 * weight, 0.0)
            weights[source] = weights.get(source, 0.0) + cost.reshape(len(cost), -1).sum(axis=1)
    return weights


def floored_variance(quantity: Linearised) -> Array:
    """Return a quantity's variance at each point, raised so that it is safe to divide by."""
    variance = quantity.variance
    return variance + _VARIANCE_FLOOR * np.median(variance) + TINY


def sign_doubt(margin: Linearised) -> Array:
    """Return twice the chance that the sign of a margin is wrong. That is one where its mean is zero."""
    return 2 * ndtr(-np.abs(np.nan_to_num(margin.mean)) / np.sqrt(floored_variance(margin)))
