"""An optimisation problem on an emulator, as functions of points in the unit cube.

The problem's *quantities* are the objective, and then the formulas of the constraints. Every array with a value for
each quantity is in that order. The objective is negated if it is to be maximised, so lower is always better.

A *margin* is a formula that must not be negative, such as 200 - stress. An *alternative* is one way to meet all the
constraints, of which there are several if they have "or". A *sign* is a latent GaSP at whose zero a variable jumps.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from ..._errors import EmulationError
from ..._graph import LinkedGaSP, SystemSuccess, require_linked
from ..._numerics import Array, Indices, Mask
from ..._sampling import (
    Known,
    Linearised,
    Points,
    StratifiedNormals,
    fixed_value,
    independent_errors,
    linearise_scalar,
    propagate_in_batches,
    signs_upstream,
    with_residues,
    with_summaries,
    worst_case_errors,
)
from ..._variables import Axis, Encoding
from .._common import TINY
from .._goal import Allowed
from ._constraints import Constraints
from ._quantities import Quantity, term_draws
from ._success_limit import MIN_SUCCESS, SuccessLimit

# A constraint counts as met within this share of its scale, since a search ends on its boundary only to rounding.
TOLERANCE = 1e-6

# An answer just past a jump is wholly wrong, so it keeps clear of one by at least this many standard deviations.
CLEARANCE = 2.0

# The chance that the constraints hold only ranks the points of a search, so it comes from this many draws at each.
_RANKING_DRAWS = 64

# A quantity's scale is its range, unless this share of the points lie so near its level that the range would hide them.
_NEAR_SHARE = 0.1
# The scale is then this many times their distance. For a quantity that is spread evenly, that is over its range.
_SCALE_OVER_NEAR = 100
# It is never below this share of the range, so that no scaled value overflows when it is squared.
_LEAST_SCALE = 1e-60


@dataclass(frozen=True, slots=True)
class Evaluations:
    """The problem's quantities at n points."""

    unit: Array  # (n, inputs that are not fixed)
    mean: Array  # (n, quantities), with each variable at its median
    safe: Array  # (n, quantities): the same, with the safety taken off each margin, and the worse side of a jump
    sd: Array  # (n, quantities), of the emulator's error, to first order
    is_open: Mask  # (n, alternatives): whether its quantities have values, the point passes its filters, and runs work
    chance: Array  # (n, alternatives): roughly, the probability that it can be run and its margins hold

    @property
    def admissible(self) -> Mask:
        """Whether any alternative is open at each point."""
        return np.asarray(self.is_open.any(axis=1))

    @classmethod
    def joined(cls, *parts: Evaluations) -> Evaluations:
        """Return the points of all the parts, in turn."""
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


class Problem:
    """An objective and its constraints, checked against an emulator that need not be fitted yet.

    The arguments are those of `optimise`.
    """

    def __init__(
        self,
        emulator: LinkedGaSP,
        objective: str,
        *,
        maximise: bool = False,
        subject_to: Sequence[str] = (),
        fixed: Mapping[str, Any] | None = None,
        safety: float = 0.0,
        allowed: Allowed | None = None,
        min_success: float = MIN_SUCCESS,
        clearance: float = CLEARANCE,
    ) -> None:
        require_linked(emulator)
        self.sign = -1.0 if maximise else 1.0
        self.safety = safety
        self.clearance = max(safety, clearance)
        self._subject_to = subject_to
        self._allowed = allowed

        self._fixed = _checked_fixed(emulator, fixed or {})
        self.constraints = Constraints.of(emulator, subject_to, self._fixed)
        self.alternatives = self.constraints.alternatives
        self.objective = Quantity.of(emulator, objective)
        self.quantities = [self.objective, *self.constraints.quantities]
        # The positions of the quantities that are margins in any alternative.
        self.margins = sorted({k for alternative in self.alternatives for k in alternative.margins})

        read = dict.fromkeys(name for quantity in self.quantities for name in quantity.variables)
        self.variables = [name for name in read if name not in emulator.inputs]
        summaries = {each.name: each for quantity in self.quantities for each in quantity.summaries}
        self.emulator = with_summaries(emulator, summaries.values())
        # The variables as the user wrote them, with each field in place of its summaries.
        self.named = list(
            dict.fromkeys(summaries[each].field if each in summaries else each for each in self.variables)
        )
        if not self.variables:
            raise EmulationError(
                f'Neither "{objective}" nor a constraint names anything that a model makes, so there is nothing to '
                f"emulate. The models make {', '.join(emulator.variables)}."
            )

        self._signs_of = [quantity.signs(emulator) for quantity in self.quantities]
        self.signs = list(dict.fromkeys(sign for signs in self._signs_of for sign in signs))
        # The positions of the margins that are signs themselves, as those of a constraint on a class are.
        every_sign = set(signs_upstream(emulator, self.named))
        self.sign_margins = [k for k in self.margins if every_sign.intersection(self.quantities[k].latents)]

        success = SystemSuccess.of(emulator, self.named)
        self.success_limit = SuccessLimit(success, min_success, min_success) if success else None

        chosen = [name for name in emulator.inputs if name not in self._fixed]
        for name in chosen:
            emulator.law(name)  # which refuses an input with no domain
        self.region = emulator.region.only(chosen)
        if not self.region.axes:
            raise EmulationError("Every input is fixed, so there is nothing to vary. Use predict.")
        # The columns of a unit point that are neither integers nor choices.
        self.continuous = [k for k, axis in enumerate(self.region.axes) if not axis.values]

        middle = self.points(np.full((1, len(self.region.axes)), 0.5))
        for alternative in self.alternatives:
            alternative.passes(middle)  # which refuses a filter that is no condition

    def on(self, emulator: LinkedGaSP) -> Problem:
        """Return the same objective and constraints on another emulator, with no further test of the points."""
        return Problem(
            emulator,
            self.objective.text,
            maximise=self.sign < 0,
            subject_to=self._subject_to,
            fixed=self._fixed,
            safety=self.safety,
            min_success=self.success_limit.least if self.success_limit else MIN_SUCCESS,
            clearance=self.clearance,
        )

    @property
    def has_jumps(self) -> bool:
        """Whether the objective or any constraint may jump."""
        return bool(self.signs or self.sign_margins)

    def with_no_clearance(self) -> Problem:
        """Return the problem in which only the user's safety keeps an answer from a jump."""
        closer = copy.copy(self)
        closer.clearance = self.safety
        return closer

    def within_reach(self, unit: Array) -> Problem:
        """Return the problem with a chance of success that some of these points have, if they pass its filters."""
        points = self.points(unit)
        if not self.success_limit or not len(unit):
            return self
        lowered = copy.copy(self)
        lowered.success_limit = self.success_limit.within_reach(points, self.passes(points).sum(axis=1) > 0)
        return lowered

    def points(self, unit: Array) -> dict[str, NDArray[Any]]:
        """Return the natural values of all the inputs, the fixed ones too."""
        fixed = {name: np.full(len(unit), value) for name, value in self._fixed.items()}
        return self.region.at(unit) | fixed

    def passes(self, points: Points) -> Mask:
        """Say whether each point passes each alternative's filters, and any further test: (n, alternatives)."""
        passed = np.column_stack([alternative.passes(points) for alternative in self.alternatives])
        return passed & np.asarray(self._allowed(points), dtype=bool).reshape(-1, 1) if self._allowed else passed

    def linearised(self, points: Points, known: Known) -> list[Linearised]:
        """Return each quantity at the points, with its slopes by the error sources."""
        objective, *constraints = (quantity.linearised(points, known) for quantity in self.quantities)
        return [objective.times(self.sign), *constraints]

    def of_terms(self, terms: Mapping[str, Array]) -> Array:
        """Put draws of the numbers that the formulas read through those formulas: (quantities, ...)."""
        objective, *constraints = (quantity.of_terms(terms) for quantity in self.quantities)
        return np.array(np.broadcast_arrays(self.sign * objective, *constraints))

    def draws(self, points: Points, known: Known, errors: Mapping[str, Array]) -> Array:
        """Return the quantities (quantities, n, draws), given joint draws (n, draws) of the sources' errors."""
        return self.of_terms(term_draws(self.quantities, points, known, errors))

    def with_safety(
        self, points: Points, known: Known, quantities: Sequence[Linearised], sides: Mapping[str, float] | None = None
    ) -> Array:
        """Return the quantities (n, quantities), with each margin at the worst that `safety` deviations can make it.

        One that may jump is taken on the worst side that is within the clearance, or else on the given `sides`.
        """
        values = np.column_stack([quantity.mean for quantity in quantities])
        for k, signs in enumerate(self._signs_of):
            if signs:
                quantity = self.quantities[k]
                errors = _errors_to_sides(known, signs, sides) if sides else _errors_near(known, signs, self.clearance)
                drawn = quantity.of_terms(term_draws([quantity], points, known, with_residues(known, errors)))
                values[:, k] = drawn.min(axis=1) if k else (self.sign * drawn).max(axis=1)
        for k in self.margins:
            safety = self.clearance if k in self.sign_margins else self.safety
            if not safety:
                continue
            margin = self.quantities[k]
            errors = worst_case_errors(quantities[k], safety)
            worst = margin.of_terms(term_draws([margin], points, known, errors)).min(axis=1)
            values[:, k] = np.minimum(values[:, k], worst)
        return values

    def evaluate(self, unit: Array) -> Evaluations:
        """Evaluate the quantities at many points."""
        points = self.points(unit)
        parts = []
        for batch, known in propagate_in_batches(self.emulator, points, self.variables):
            quantities = self.linearised(batch, known)
            mean = np.column_stack([quantity.mean for quantity in quantities])
            sd = np.sqrt(np.column_stack([quantity.variance for quantity in quantities]))
            parts.append((mean, self.with_safety(batch, known, quantities), sd, self.chances(batch, known, quantities)))
        mean, safe, sd, chance = map(np.concatenate, zip(*parts, strict=True))
        has_values = [
            np.isfinite(safe[:, [0, *each.margins, *each.equalities]]).all(axis=1) for each in self.alternatives
        ]
        is_open = np.column_stack(has_values) & self.passes(points)
        chance = np.where(is_open, chance, 0.0)
        if self.success_limit:
            works = self.success_limit.works(points)[:, None]
            is_open &= works >= self.success_limit.least
            chance *= self.success_limit.hope(works)
        return Evaluations(unit, mean, safe, sd, is_open, chance)

    def chances(self, points: Points, known: Known, quantities: Sequence[Linearised]) -> Array:
        """Estimate the probability (n, alternatives) that all of an alternative's margins hold together."""
        margins = [self.quantities[k] for k in self.margins]
        errors = independent_errors(known, _RANKING_DRAWS, StratifiedNormals(0)) if margins else {}
        terms = term_draws(margins, points, known, errors)
        holds = {k: margin.of_terms(terms) >= 0 for k, margin in zip(self.margins, margins, strict=True)}
        each_alone = np.column_stack([_normal_chance(quantity) for quantity in quantities])
        chances = []
        for alternative in self.alternatives:
            together = np.ones((len(each_alone), 1), dtype=bool)
            for k in alternative.margins:
                together = together & holds[k]
            # A design must also rank chances that are too small for any draw to show, and takes those as normal.
            unseen = np.minimum(each_alone[:, alternative.margins].prod(axis=1), 1 / _RANKING_DRAWS)
            chances.append(np.maximum(together.mean(axis=1), unseen))
        return np.column_stack(chances)


def _errors_near(known: Known, signs: Sequence[str], sds: float) -> dict[str, Array]:
    """Return errors (n, draws) that move each sign in turn by so many of its standard deviations, each way."""
    alone = np.eye(len(signs))
    return {
        sign: np.sqrt(linearise_scalar(known, sign).variance)[:, None] * sds * np.append(alone[k], -alone[k])
        for k, sign in enumerate(signs)
    }


def _errors_to_sides(known: Known, signs: Sequence[str], sides: Mapping[str, float]) -> dict[str, Array]:
    """Return errors (n, 2) that reflect each sign where it is not on its side. One column would count as no draws."""
    means = {sign: known[sign].moments.mean[:, None] for sign in signs}
    return {sign: np.repeat(sides[sign] * np.abs(mean) - mean, 2, axis=1) for sign, mean in means.items()}


def _normal_chance(margin: Linearised) -> Array:
    """Return the chance (n,) that a margin is positive, if it is normal."""
    with np.errstate(over="ignore"):  # an exact margin is infinitely many deviations from zero
        return ndtr(np.nan_to_num(margin.mean) / (np.sqrt(margin.variance) + TINY))


def _checked_fixed(emulator: LinkedGaSP, fixed: Mapping[str, Any]) -> dict[str, Any]:
    for name in fixed:
        if name not in emulator.inputs:
            raise EmulationError(f'There is no input "{name}". The inputs are {", ".join(emulator.inputs)}.')
    checked = {name: fixed_value(name, emulator.encoding(name), value) for name, value in fixed.items()}
    return dict(emulator.region.wrapped(checked))


@dataclass(frozen=True, slots=True, eq=False)
class ScaledProblem:
    """A problem with each quantity in units of its own scale, so that one tolerance serves them all."""

    problem: Problem
    scale: Array  # (quantities,)
    objective_range: float  # over the domain

    @classmethod
    def of(cls, problem: Problem, pool: Evaluations) -> ScaledProblem:
        """Take the scales from points over the whole domain, some of which are admissible."""
        values = pool.mean[pool.admissible].T
        scale = np.array([_scale_about(each, level=0.0) for each in values])
        objective_range = float(np.ptp(values[0])) or 1.0
        # The objective matters about its best value, which only the constraints' scales are needed to find.
        best = cls(problem, scale, objective_range).ranked(pool)[0]
        return cls(problem, np.array([_scale_about(values[0], pool.mean[best, 0]), *scale[1:]]), objective_range)

    def violations(self, at: Evaluations) -> Array:
        """Return how far each point is from meeting each alternative with its safety: (n, alternatives), or inf."""
        shortfall = np.maximum(-at.safe / self.scale, 0)
        imbalance = np.abs(at.mean / self.scale)
        totals = [
            shortfall[:, each.margins].sum(axis=1) + imbalance[:, each.equalities].sum(axis=1)
            for each in self.problem.alternatives
        ]
        return np.where(at.is_open, np.column_stack(totals), np.inf)

    def ranked(self, at: Evaluations) -> Indices:
        """Order the points from the best: by their least violation, and then by their objective."""
        return np.lexsort((np.nan_to_num(at.safe[:, 0]), np.maximum(self.violations(at).min(axis=1), TOLERANCE)))

    def values(self, unit: Array) -> Array:
        """Return the scaled quantities at one point, with the safety taken off each margin."""
        problem = self.problem
        point = problem.points(unit[None])
        known = problem.emulator.propagate(point, outputs=problem.variables)
        return problem.with_safety(point, known, problem.linearised(point, known))[0] / self.scale

    def jacobian(self, unit: Array) -> Array:
        """Return the derivatives (quantities, continuous) of the scaled means at one point, by its unit columns.

        One that is not finite counts as zero.
        """
        problem = self.problem
        point = problem.points(unit[None])
        axes = [problem.region.axes[k] for k in problem.continuous]
        inputs = [axis.name for axis in axes]
        gradients = problem.emulator.gradients(point, problem.variables, inputs)
        by_natural = [quantity.gradient(problem.emulator, point, gradients, inputs) for quantity in problem.quantities]
        jacobian = np.vstack(by_natural) * [_natural_per_unit(axis, point[axis.name][0]) for axis in axes]
        jacobian[0] *= problem.sign
        return np.nan_to_num(jacobian / self.scale[:, None], posinf=0, neginf=0)


def _scale_about(values: Array, level: float) -> float:
    """Return the size of a change that matters near a level. If values span decades, it is far below their range."""
    values = values[np.isfinite(values)]
    spread = float(np.ptp(values)) if len(values) else 0.0
    if not spread:
        return 1.0
    distances = np.abs(values - level)
    near = np.quantile(distances[distances > 0], _NEAR_SHARE)
    return float(np.clip(_SCALE_OVER_NEAR * near, _LEAST_SCALE * spread, spread))


def _natural_per_unit(axis: Axis, value: float) -> Array:
    """Return the derivative of a continuous input's natural value by its unit column, at this value."""
    ends = Encoding(axis.encoding.scale).encode([axis.low, axis.high], axis.name)
    return np.ptp(ends) / axis.encoding.slope(value)
