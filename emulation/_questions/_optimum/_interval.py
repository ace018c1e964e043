"""The distribution of the real system's optimum, from draws of the emulator's error as whole functions.

Each draw is one system that could be the real one. It goes through the objective and the constraints themselves, and
its optimum is its best value at a point where it meets them. So no value is given that the objective cannot take.

An *alternative* is one way to meet all the constraints. A *margin* is a formula that must not be negative.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._numerics import Array, Mask
from ..._sampling import MOST_ANCHORS, FunctionDraws, propagate_in_batches
from .._common import CENTRAL_95, TINY
from ._constraints import Alternative
from ._problem import TOLERANCE, Evaluations, Problem
from ._rivals import reserves
from ._search import ACCEPTED_VIOLATION, SearchResult

# A boundary is followed in each draw from at most this many local optima, which lie this far apart in the unit cube.
_MOST_FOLLOWED = 3
_APART = 1e-2
# It is followed for at most this many steps, none of which moves an input by more than this share of its range.
_MOST_STEPS = 8
_LONGEST_STEP = 0.25
# It has been reached within this share of the constraint's standard deviation.
_NEAR_ENOUGH = 0.01
# A scaled margin that is nearer than this to zero at an optimum is active.
_ACTIVE = 1e-4

# A unit column nearer than this to 0 or 1 is held by its bound.
_AT_BOUND = 1e-6
# It counts this little in a step, so that it leaves the bound only if no other column will serve.
_WEIGHT_AT_BOUND = 1e-3

# This share of the draws is searched further, which is twice the share that lies beyond the interval's better end.
# Each of those draws gets so many points at each of these distances in the unit cube.
_SHARE_REFINED = 0.05
_POINTS_EACH = 6
_REFINING_RADII = (0.1, 0.1, 0.03, 0.01, 1e-3, 1e-4, 1e-5, 1e-6)


class OptimumError(NamedTuple):
    """What the emulator's error leaves open about the real optimum."""

    low: float  # the ends of a 95% interval, which always holds the emulator's own optimum
    high: float
    variance: float


def optimum_error(
    found: SearchResult, candidates: Evaluations, rivals: Array, count: int, rng: np.random.Generator, *, refine: bool
) -> OptimumError:
    """Find the optimum of each of `count` draws, among the local optima, the `rivals`, and its own boundaries.

    A draw that meets the constraints at none of them has no optimum, and is left out. With `refine`, the draws that
    decide the interval's better end are searched further.
    """
    problem = found.scaled.problem
    others = np.unique(np.vstack([rivals, found.optima.unit, reserves(candidates)]), axis=0)
    draws = _DrawnSystems(found, np.vstack([found.optima.unit[:1], rng.permutation(others)]), count, rng)
    for row, alternative in _optima_to_follow(found):
        _follow_boundary(found, row, alternative, draws)
    if refine and problem.continuous:
        _refine_best(draws, problem, rng)

    optima = problem.sign * draws.optima[np.isfinite(draws.optima)]
    if not len(optima):
        optima = np.array([found.optimum])
    # With Weibull's positions, a further draw falls between the ends 95 times in 100, however few there are.
    low, high = np.quantile(optima, CENTRAL_95, method="weibull")
    return OptimumError(float(min(low, found.optimum)), float(max(high, found.optimum)), float(optima.var()))


class _DrawnSystems:
    """Draws of the whole system, each with its best feasible value among all the points that it has been tried at.

    They are first tried at the `unit` points that they are made with, of which the first is the emulator's optimum.
    """

    def __init__(self, found: SearchResult, unit: Array, count: int, rng: np.random.Generator) -> None:
        problem = found.scaled.problem
        self._problem = problem
        anchors = problem.points(unit[:MOST_ANCHORS])
        self._functions = FunctionDraws(problem.emulator, problem.variables, anchors, count, rng)
        # For each quantity: how near to zero counts as on the boundary, and how far beyond it is only rounding.
        self.rounding = TOLERANCE / 10 * found.scaled.scale
        self.near_enough = _NEAR_ENOUGH * np.nan_to_num(found.optima.sd[0]) + self.rounding
        self.optima = np.full(count, np.inf)
        self.where = np.tile(unit[0], (count, 1))  # the unit point of each draw's optimum
        limit = problem.success_limit
        self._works_down_to = limit.drawn_limits(count, rng) if limit else np.zeros(count)
        self.try_at(unit)

    def try_at(self, unit: Array) -> Array:
        """Evaluate every draw at these points, keep any better values, and return them all: (quantities, n, draws)."""
        problem = self._problem
        points = problem.points(unit)
        parts = []
        for batch, known in propagate_in_batches(problem.emulator, points, problem.variables):
            parts.append(problem.draws(batch, known, self._functions.source_errors(batch, known)))
        values = np.concatenate(parts, axis=1)
        values = np.broadcast_to(values, (*values.shape[:2], len(self.optima)))  # an exact model has no error to draw

        is_feasible = np.zeros(values.shape[1:], dtype=bool)
        for alternative, passes in zip(problem.alternatives, problem.passes(points).T, strict=True):
            slack = self.rounding.copy()
            slack[alternative.equalities] = self.near_enough[alternative.equalities]
            is_feasible |= passes[:, None] & alternative.holds(values, slack)
        if problem.success_limit:
            is_feasible &= problem.success_limit.works(points)[:, None] >= self._works_down_to
        objective = np.where(is_feasible & np.isfinite(values[0]), values[0], np.inf)
        is_better = objective.min(axis=0) < self.optima
        self.optima[is_better] = objective.min(axis=0)[is_better]
        self.where[is_better] = unit[objective.argmin(axis=0)[is_better]]
        return values


def _refine_best(draws: _DrawnSystems, problem: Problem, rng: np.random.Generator) -> None:
    """Try random points ever nearer to the optima of the best draws, which the other points locate only roughly."""
    columns = problem.continuous
    for radius in _REFINING_RADII:
        best = np.argsort(draws.optima)[: math.ceil(_SHARE_REFINED * len(draws.optima))]
        unit = np.repeat(draws.where[best], _POINTS_EACH, axis=0)
        unit[:, columns] += radius / math.sqrt(len(columns)) * rng.normal(size=(len(unit), len(columns)))
        draws.try_at(problem.region.folded(unit))


def _optima_to_follow(found: SearchResult) -> list[tuple[int, Alternative]]:
    """Return the rows of the best local optima that lie apart and are under constraints, each with its alternative."""
    problem = found.scaled.problem
    unit = found.optima.unit
    chosen: list[tuple[int, Alternative]] = []
    for row, violations in enumerate(found.scaled.violations(found.optima)):
        alternative = problem.alternatives[violations.argmin()]
        is_constrained = problem.continuous and (alternative.margins or alternative.equalities)
        is_new = all(np.abs(problem.region.offsets(unit[row], unit[other])).max() > _APART for other, _ in chosen)
        is_on_boundary = row == 0 or _active(found, row, alternative).any()
        if is_constrained and is_new and is_on_boundary and violations.min() <= ACCEPTED_VIOLATION:
            chosen.append((row, alternative))
    return chosen[:_MOST_FOLLOWED]


def _active(found: SearchResult, row: int, alternative: Alternative) -> Mask:
    """Say which of an alternative's margins, and then of its equalities, hold a local optimum where it is."""
    margins = (found.optima.safe[row] / found.scaled.scale)[alternative.margins]
    return np.concatenate([margins < _ACTIVE, np.ones(len(alternative.equalities), dtype=bool)])


def _follow_boundary(found: SearchResult, row: int, alternative: Alternative, draws: _DrawnSystems) -> None:
    """Move a local optimum, for each draw, to where that draw's active constraints lie, and try the draws on the way.

    The steps are Broyden's, from the slopes of the emulator's mean. To first order they change the objective as the
    Lagrange multipliers would, but they stay within the domain.
    """
    scaled = found.scaled
    columns = scaled.problem.continuous
    region = scaled.problem.region
    is_circle = np.isin(columns, region.circles)
    start = found.optima.unit[row]
    constraints = [*alternative.margins, *alternative.equalities]
    scale = scaled.scale[constraints]
    is_active = _active(found, row, alternative)
    # A margin is aimed just inside its boundary, so that a point which is near enough is feasible.
    tolerance = draws.near_enough[constraints] / 2
    aim = np.where(np.isin(constraints, alternative.margins), tolerance - draws.rounding[constraints] / 2, 0.0)

    moving = np.arange(len(draws.optima))
    unit = np.tile(start, (len(moving), 1))
    residual = (draws.try_at(start[None])[constraints, 0].T - aim) / scale  # (moving, constraints)
    jacobian = np.tile(scaled.jacobian(start)[constraints], (len(moving), 1, 1))
    for _ in range(_MOST_STEPS):
        is_enforced = is_active | (residual < 0)
        is_far = (is_enforced & (np.abs(residual) > tolerance / scale)).any(axis=1) & np.isfinite(residual).all(axis=1)
        moving, unit, residual, jacobian, is_enforced = (
            each[is_far] for each in (moving, unit, residual, jacobian, is_enforced)
        )
        if not len(moving):
            return
        x = np.where(is_circle, 0.5, unit[:, columns])  # no point of a circle is near a bound
        step = _newton_step(x, residual * is_enforced, jacobian * is_enforced[:, :, None])
        unit[:, columns] += step
        unit = region.folded(unit) if region.circles else unit
        own_draws = draws.try_at(unit)[constraints][:, np.arange(len(moving)), moving]
        new_residual = (own_draws.T - aim) / scale
        surprise = np.nan_to_num(new_residual - residual - np.einsum("ncd,nd->nc", jacobian, step))
        direction = step / np.maximum(np.square(step).sum(axis=1, keepdims=True), TINY)
        jacobian = jacobian + surprise[:, :, None] * direction[:, None, :]
        residual = new_residual


def _newton_step(x: Array, residual: Array, jacobian: Array) -> Array:
    """Return the shortest steps (n, d) from unit columns x that would cancel the residuals (n, c), cut to the cube."""

    def solved(weights: Array) -> Array:
        return -weights * np.einsum("ndc,nc->nd", np.linalg.pinv(jacobian * weights[:, None, :]), residual)

    outwards = (x > 1 - _AT_BOUND).astype(float) - (x < _AT_BOUND)
    weights = np.where(outwards, _WEIGHT_AT_BOUND, 1.0)
    step = solved(np.where(solved(weights) * outwards > 0, 0.0, weights))
    step *= _LONGEST_STEP / np.maximum(np.abs(step).max(axis=1, keepdims=True), _LONGEST_STEP)
    return np.clip(x + step, 0, 1) - x
