"""Where the real system's optimum may be, given the emulator's own error.

The *pool* is the search's points over the whole domain. An *alternative* is one way to meet all the constraints.
"""

import numpy as np
from scipy.special import ndtr

from ..._numerics import Array
from ._problem import Evaluations, ScaledProblem
from ._search import SearchResult

# The pool is too coarse to show the neighbourhood of an optimum, so this many points are scattered about the optima.
_SCATTERED = 1024
# Each has its own standard deviation in the unit cube, log-uniform between these powers of ten, to suit any basin.
_LOG10_SCATTER = (-3.5, -0.7)
# The objective's standard deviation is at least this share of its scale, since it is divided by.
_LEAST_SD = 1e-12
# No scattered point meets an equality exactly, so each has a standard deviation of at least this share of its scale.
_EQUALITY_WIDTH = 1e-2
# The best point gets this share of the total weight besides its own, since it can hardly improve on itself.
_SHARE_OF_BEST = 0.05

# For each of these chances of meeting the constraints, so many of the best points that have it are kept in reserve.
_RESERVE_CHANCES = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.93, 0.96, 0.98, 1.0)
_RESERVES_EACH = 6


def candidates_of(found: SearchResult, rng: np.random.Generator) -> Evaluations:
    """Return the pool, the local optima, and points scattered about those. Half go to the best, and the rest to any."""
    problem = found.scaled.problem
    any_optimum = rng.integers(len(found.optima.unit), size=_SCATTERED)
    goes_to_any = rng.integers(2, size=_SCATTERED)
    unit = found.optima.unit[np.where(goes_to_any, any_optimum, 0)]
    direction = rng.normal(size=(_SCATTERED, len(problem.continuous)))
    unit[:, problem.continuous] += direction * 10 ** rng.uniform(*_LOG10_SCATTER, (_SCATTERED, 1))
    return Evaluations.joined(found.pool, found.optima, problem.evaluate(problem.region.folded(unit)))


def likely_optima(found: SearchResult, candidates: Evaluations, size: int, rng: np.random.Generator) -> Array:
    """Draw `size` unit points at which the real optimum may be.

    Each is as likely as its expected improvement, times the chance that it meets the constraints. If no feasible point
    has been found there is nothing to improve on, and only that chance counts.
    """
    scaled = found.scaled
    weight = (candidates.chance * _nearness_to_equalities(scaled, candidates)).max(axis=1)
    if found.is_feasible:
        sd = np.maximum(candidates.sd[:, 0], _LEAST_SD * scaled.scale[0])
        weight *= _expected_improvement(found.optima.mean[0, 0], candidates.mean[:, 0], sd)
    weight = np.where(weight > 0, weight, 0.0)  # far from the best, the two terms of the expected improvement cancel
    best = len(found.pool.unit)
    weight[best] += _SHARE_OF_BEST * weight.sum() or 1.0
    return candidates.unit[rng.choice(len(weight), size, p=weight / weight.sum())]


def reserves(candidates: Evaluations) -> Array:
    """Return unit points that are worse than the best and safer, one of which is the optimum if the best fails."""
    order = np.argsort(candidates.mean[:, 0])
    chance = candidates.chance.max(axis=1)[order]
    rows = np.concatenate([order[chance >= least][:_RESERVES_EACH] for least in _RESERVE_CHANCES])
    return candidates.unit[rows]


def _nearness_to_equalities(scaled: ScaledProblem, at: Evaluations) -> Array:
    """Return a weight (n, alternatives) that is one where the equalities hold, and falls as a normal density does."""
    squares = np.square(np.nan_to_num(at.mean) / np.maximum(at.sd, _EQUALITY_WIDTH * scaled.scale))
    return np.column_stack(
        [np.exp(-squares[:, each.equalities].sum(axis=1) / 2) for each in scaled.problem.alternatives]
    )


def _expected_improvement(best: float, mean: Array, sd: Array) -> Array:
    z = np.nan_to_num(best - mean) / sd
    return sd * (z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))
