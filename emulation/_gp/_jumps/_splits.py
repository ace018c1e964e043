"""First guesses at how a group of runs divides in two.

A guess is a side, s = 1 or -1, for each run. It is judged by the likelihood that one GP gains when a step c s is added
to its trend, less a price for each pair of neighbours that it parts. That is cheap enough to try thousands of cuts, and
to improve the best by moving one run at a time. A, P and S2 are as in `_kriging/_solve`.
"""

import numpy as np
import scipy

from ..._numerics import Array, Indices, Mask
from ._values import Values

# Runs are cut by planes in this many random directions and by spheres about as many runs, as well as by their values.
_RANDOM_CUTS = 24

# Each run has this many neighbours, and parting it from all of them costs this much log likelihood.
_NEIGHBOURS = 4
_PRICE_OF_PARTING = 2.0

# A step is never taken to explain more of S2 than this, since the rest would be rounding.
_MOST_EXPLAINED = 1 - 1e-9


def likely_splits(values: Values, fewest: int, count: int) -> list[Mask]:
    """Give up to `count` different splits that gain anything, best first, with at least `fewest` runs on each side."""
    if len(values.y) < 2 * fewest or not np.ptp(values.y):
        return []
    judge = _Judge(values, fewest)
    sides, gains = judge.improved(np.array([judge.best_cut(order) for order in _orders(values.x, values.y)]))
    best_first = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0)]
    splits = {(side == side[0]).tobytes(): side == side[0] for side in sides[best_first]}
    return list(splits.values())[:count]


def _orders(x: Array, y: Array) -> Indices:
    """Sort the runs in many ways, one to a row."""
    rng = np.random.default_rng(0)
    linear = np.column_stack([np.ones(len(x)), x])
    residuals = y - linear @ np.linalg.lstsq(linear, y)[0]
    planes = rng.standard_normal((_RANDOM_CUTS, x.shape[1])) @ x.T
    spheres = scipy.spatial.distance.cdist(x[rng.permutation(len(x))[:_RANDOM_CUTS]], x)
    return np.argsort(np.vstack([y, residuals, x.T, planes, spheres]), axis=1, kind="stable")


def _parting_prices(x: Array) -> Array:
    """Make the matrix Q for which s'Qs is the price of the neighbours that s parts."""
    distances = scipy.spatial.distance.cdist(x, x)
    np.fill_diagonal(distances, np.inf)
    nearest = np.argsort(distances, axis=1, kind="stable")[:, :_NEIGHBOURS]
    links = np.zeros(distances.shape)
    np.put_along_axis(links, nearest, _PRICE_OF_PARTING / _NEIGHBOURS / 2, axis=1)
    links += links.T
    return (np.diag(links.sum(axis=1)) - links) / 4


class _Judge:
    """The gain of any split of one group, from s'A, s'Ps and s'Qs."""

    def __init__(self, values: Values, fewest: int) -> None:
        self._solution = values.solution
        self._Q = _parting_prices(values.x)
        self._fewest = fewest

    def _gain(self, sA: Array, sPs: Array, sQs: Array, positives: Array | Indices) -> Array:
        solution = self._solution
        is_allowed = np.minimum(positives, len(solution.A) - positives) >= self._fewest
        explained = sA**2 / (solution.S2 * np.where(is_allowed, sPs, np.inf))
        gain = -solution.freedom / 2 * np.log1p(-np.minimum(explained, _MOST_EXPLAINED)) - sQs
        return np.where(is_allowed, gain, -np.inf)

    def best_cut(self, order: Indices) -> Array:
        """Give the sides (m,) that best part the first runs in this order from the rest."""

        def of_first(matrix: Array) -> Array:
            ordered = matrix[order][:, order]
            return 4 * np.cumsum(2 * np.tril(ordered).sum(axis=1) - ordered.diagonal())

        # A, P and Q all ignore a constant, so s may be taken as 2 for the first runs and 0 for the rest.
        sA = 2 * np.cumsum(self._solution.A[order])
        gains = self._gain(sA, of_first(self._solution.P), of_first(self._Q), np.arange(1, len(order) + 1))
        sides = np.full(len(order), -1.0)
        sides[order[: gains.argmax() + 1]] = 1.0
        return sides

    def improved(self, sides: Array) -> tuple[Array, Array]:
        """Move the run that gains most in each row of sides (k, m), until none gains. Also give the rows' gains."""
        A = self._solution.A
        gains = np.full(len(sides), -np.inf)
        active = np.arange(len(sides))
        for _ in range(len(A)):
            s = sides[active]
            sA = (s @ A)[:, None]
            sPs, sPs_after = _quadratic_form(self._solution.P, s)
            sQs, sQs_after = _quadratic_form(self._Q, s)
            positives = (s > 0).sum(axis=1, keepdims=True)
            gains[active] = self._gain(sA, sPs, sQs, positives)[:, 0]
            after = self._gain(sA - 2 * s * A, sPs_after, sQs_after, positives - s)
            is_better = after.max(axis=1) > gains[active]
            active = active[is_better]
            if not len(active):
                break
            sides[active, after.argmax(axis=1)[is_better]] *= -1
        return sides, gains


def _quadratic_form(matrix: Array, sides: Array) -> tuple[Array, Array]:
    """Compute s'Ms for each row of sides (k, 1), and what it would be if each run alone changed sides (k, m)."""
    pulls = sides * (sides @ matrix)
    now = pulls.sum(axis=1, keepdims=True)
    return now, now - 4 * pulls + 4 * matrix.diagonal()
