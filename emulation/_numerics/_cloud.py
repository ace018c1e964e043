"""A fixed, weighted cloud of points that stands for a standard normal distribution in any number of dimensions.

The points are a rank-1 lattice, which is a low-discrepancy rule. Along the *main* dimensions they are spread wider than
the normal and weighted back to it (importance sampling), so that a threshold three standard deviations away still has
many points beyond it. The weighted mean and covariance are then made exact, so a linear function has no error.

Shapes: a cloud has N points in D dimensions, and is used at n points of a system's inputs.
"""

from functools import lru_cache
from itertools import count
from math import isqrt
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ._arrays import Array, Indices, read_only_copy

# The number of points for scalars, and for fields, each of whose points costs a pass over the cells. Both are prime.
_POINTS = 1021
_POINTS_FOR_FIELDS = 509

# A cloud has at least this many points for each dimension, or its covariance could not be made exact.
_POINTS_PER_DIMENSION = 4

# Widening leaves this fraction of the points as the effective sample size, however many dimensions share it,
_EFFECTIVE_FRACTION = 0.5
# and multiplies a standard deviation by at most this, which reaches past six of them.
_WIDEST = 2.0


class Cloud(NamedTuple):
    """Weighted points with a mean of zero and the identity as their covariance. The first point is the origin."""

    points: Array  # (N, D), with the main dimensions first
    weights: Array  # (N,) which add up to one


@lru_cache(maxsize=64)
def normal_cloud(main: int, minor: int = 0, *, for_fields: bool = False) -> Cloud:
    """Return the cloud with this many main and minor dimensions. With none of either, it is one point."""
    dimensions = main + minor
    if not dimensions:
        return Cloud(read_only_copy(np.zeros((1, 0))), read_only_copy([1.0]))
    size = _next_prime(max(_POINTS_FOR_FIELDS if for_fields else _POINTS, _POINTS_PER_DIMENSION * dimensions))
    steps = (np.arange(size)[:, None] * _generator(size, dimensions) + size // 2) % size
    points = ndtri((steps + 0.5) / size)

    width = _width(main)
    weights = np.exp((1 - width**2) * np.square(points[:, :main]).sum(axis=1) / 2)
    weights /= weights.sum()
    points[:, :main] *= width
    # The lattice is symmetric about the origin, so its mean is zero already.
    root = np.linalg.cholesky((points.T * weights) @ points)
    return Cloud(read_only_copy(np.linalg.solve(root, points.T).T), read_only_copy(weights))


def _next_prime(least: int) -> int:
    """Return the first prime that is at least this."""
    return next(each for each in count(least) if all(each % factor for factor in range(2, isqrt(each) + 1)))


def _generator(size: int, dimensions: int) -> Indices:
    """Choose a lattice's generating vector component by component, for the least worst-case error."""
    candidates = np.arange(1, size // 2 + 1)
    fractions = np.outer(candidates, candidates) % size / size
    kernel = 2 * np.pi**2 * (fractions**2 - fractions + 1 / 6)
    products = np.ones(len(candidates))
    chosen: list[int] = []
    for dimension in range(dimensions):
        errors = kernel @ products
        errors[chosen] = np.inf
        # Candidates tie by symmetry. The first is taken, so that rounding does not choose between them.
        best = int(np.argmax(errors <= errors.min() + 1e-9 * products.max()))
        chosen.append(best)
        products *= 1 + kernel[best] / (3 + dimension)  # earlier dimensions count for more
    return candidates[chosen]


def _width(main: int) -> float:
    """Return the factor s at which the effective fraction, (sqrt(2 s² - 1) / s²) ** main, is as wanted."""
    each = _EFFECTIVE_FRACTION ** (1 / max(main, 1))
    return min(float(np.sqrt(1 + np.sqrt(1 - each**2)) / each), _WIDEST)


def weighted_mean(values: Array, weights: Array) -> tuple[Array, Array]:
    """Return the mean (n,) of values (n, N) under weights (n, N), and their deviations from it.

    A value with no weight may be NaN, and has no deviation. Equal values have exactly that mean, and no deviations.
    A row with no weight at all has a mean of zero.
    """
    counted = weights > 0
    heaviest = np.take_along_axis(values, weights.argmax(axis=1)[:, None], axis=1)
    reference = np.where(counted.any(axis=1, keepdims=True), heaviest, 0.0)
    offsets = np.where(counted, values - reference, 0.0)
    shift = np.einsum("nk,nk->n", weights, offsets)
    return reference[:, 0] + shift, (offsets - shift[:, None]) * counted


def weighted_quantiles(values: Array, weights: Array, probabilities: Array) -> Array:
    """Return quantiles (n, probabilities) of values (n, N) under weights (N,). NaN is left out of each row."""
    quantiles = np.full((len(values), len(probabilities)), np.nan)
    for row, (each, order) in enumerate(zip(values, np.argsort(values, axis=1), strict=True)):
        kept = order[: np.count_nonzero(~np.isnan(each))]  # NaN is sorted last
        if len(kept):
            cumulative = np.cumsum(weights[kept])
            quantiles[row] = np.interp(probabilities * cumulative[-1], cumulative - weights[kept] / 2, each[kept])
    return quantiles
