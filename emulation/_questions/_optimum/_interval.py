"""How far the emulator's own error could move an optimum: where the real one may be, and an interval for its value.

The *pool* is the search's points over the whole domain. A quantity's *spread* is its range over the pool.
"""

import numpy as np
from scipy.special import ndtr

from ..._numerics import Array
from ..._sampling import FunctionDraws, propagate_in_batches
from .._common import CENTRAL_95, FUNCTION_DRAWS
from ._problem import Evaluations, ScaledProblem
from ._search import SearchResult

# The pool is too coarse to show the neighbourhood of an optimum, so this many points are scattered about the optima.
_SCATTERED = 1024
# Each has its own standard deviation in the unit cube, log-uniform between these powers of ten, to suit any basin.
_LOG10_SCATTER = (-3.5, -0.7)
# The objective's standard deviation is at least this share of its spread, since it is divided by.
_LEAST_SD = 1e-12
# No scattered point meets an equality exactly, so each has a standard deviation of at least this share of its spread.
_EQUALITY_WIDTH = 1e-2
# The best point gets this share of the total weight besides its own, since it can hardly improve on itself.
_SHARE_OF_BEST = 0.05

# A unit column nearer than this to 0 or 1 is held by its bound.
_AT_BOUND = 1e-6
# A scaled constraint nearer than this to zero is active.
_ACTIVE = 1e-4


def likely_optima(found: SearchResult, size: int, rng: np.random.Generator) -> Array:
    """Draw `size` unit points at which the real optimum may be.

    Each is as likely as its expected improvement, times the chance that it meets the constraints. If no feasible point
    has been found there is nothing to improve on, and only that chance counts.
    """
    scaled = found.scaled
    candidates = Evaluations.joined(
        found.pool, found.optima, scaled.problem.evaluate(_scatter_about_optima(found, rng))
    )
    weight = scaled.chance_feasible(candidates) * _nearness_to_equalities(scaled, candidates)
    if found.is_feasible:
        sd = np.maximum(candidates.sd[:, 0], _LEAST_SD * scaled.spread[0])
        weight *= _expected_improvement(found.optima.mean[0, 0], candidates.mean[:, 0], sd)
    weight = np.where(weight > 0, weight, 0.0)  # far from the best, the two terms of the expected improvement cancel
    best = len(found.pool.unit)
    weight[best] += _SHARE_OF_BEST * weight.sum() or 1.0
    return candidates.unit[rng.choice(len(weight), size, p=weight / weight.sum())]


def _scatter_about_optima(found: SearchResult, rng: np.random.Generator) -> Array:
    """Draw unit points about the local optima. Half go to the best, and the others to any."""
    continuous = found.scaled.problem.continuous
    any_optimum = rng.integers(len(found.optima.unit), size=_SCATTERED)
    goes_to_any = rng.integers(2, size=_SCATTERED)
    unit = found.optima.unit[np.where(goes_to_any, any_optimum, 0)]
    direction = rng.normal(size=(_SCATTERED, len(continuous)))
    unit[:, continuous] += direction * 10 ** rng.uniform(*_LOG10_SCATTER, (_SCATTERED, 1))
    return np.clip(unit, 0, 1)


def _nearness_to_equalities(scaled: ScaledProblem, at: Evaluations) -> Array:
    """Return a weight (n,) that is one where the equalities hold, and falls away as a normal density does."""
    equalities = scaled.problem.equalities
    sd = np.maximum(at.sd, _EQUALITY_WIDTH * scaled.spread)[:, equalities]
    return np.exp(-np.square(np.nan_to_num(at.mean[:, equalities]) / sd).sum(axis=1) / 2)


def _expected_improvement(best: float, mean: Array, sd: Array) -> Array:
    z = np.nan_to_num(best - mean) / sd
    return sd * (z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))


def optimum_interval(found: SearchResult, rivals: Array, rng: np.random.Generator) -> tuple[float, float]:
    """Return a 95% interval for the real system's optimum, which always holds the emulator's own.

    In each draw of whole functions, the best point's value moves to first order, as its objective and its active
    constraints do. If one of the `rivals` is feasible and better in that draw, its value is taken instead.
    """
    problem = found.scaled.problem
    best = found.optima.unit[0]
    draws = _draws(found, np.vstack([best, np.unique(rivals, axis=0)]), rng)

    errors_at_best = draws[:, 0] - found.optima.mean[0, :, None]
    optima = found.optima.mean[0, 0] + _lagrange_multipliers(found.scaled, best) @ errors_at_best
    if not problem.constraints.equalities:  # which no rival would meet
        is_feasible = (draws[problem.margins] >= 0).all(axis=0) & np.isfinite(draws[0])
        optima = np.minimum(optima, np.where(is_feasible, draws[0], np.inf).min(axis=0))
    low, high = np.quantile(problem.sign * optima, CENTRAL_95)
    return float(min(low, found.optimum)), float(max(high, found.optimum))


def _draws(found: SearchResult, unit: Array, rng: np.random.Generator) -> Array:
    """Draw whole functions of the quantities at these points: (quantities, n, draws)."""
    problem = found.scaled.problem
    points = problem.points(unit)
    functions = FunctionDraws(problem.emulator, problem.variables, points, FUNCTION_DRAWS, rng)
    parts = []
    for batch, known in propagate_in_batches(problem.emulator, points, problem.variables):
        errors = functions.source_errors(batch, known)
        parts.append([functions.of_quantity(quantity, errors) for quantity in problem.linearised(batch, known)])
    return np.concatenate(parts, axis=1)


def _lagrange_multipliers(scaled: ScaledProblem, unit: Array) -> Array:
    """Return how far the optimum at this point moves for a unit shift in each quantity: (quantities,).

    They solve the conditions of Karush, Kuhn and Tucker, over the inputs that no bound holds.
    """
    problem = scaled.problem
    multipliers = np.zeros(len(problem.quantities))
    multipliers[0] = 1.0
    if problem.continuous and len(problem.quantities) > 1:
        values = scaled.values(unit)
        jacobian = scaled.jacobian(unit)
        x = unit[problem.continuous]
        inside = (x > _AT_BOUND) & (x < 1 - _AT_BOUND)
        active = 1 + np.flatnonzero(np.abs(values[1:]) < _ACTIVE)
        if len(active) and inside.any():
            multipliers[active] = -np.linalg.lstsq(jacobian[active][:, inside].T, jacobian[0, inside])[0]
    return multipliers * scaled.spread[0] / scaled.spread
