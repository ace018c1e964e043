"""The search for a local optimum over the continuous inputs, by SLSQP."""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..._numerics import Array
from ._constraints import Alternative
from ._one_side import OneSide
from ._problem import TOLERANCE, ScaledProblem

# One run of SLSQP may evaluate this many points, and so many more for each continuous input.
_TRIALS = 40
_TRIALS_PER_INPUT = 4
# Where a quantity has no value, SLSQP is given a scaled one that is this much worse than at the start, so that it
# turns back.
_BAD_VALUE = 1e3
# The end of a circle's unit interval is its start again, where a constraint or a formula may jump. A search stops this
# far short of it.
_SHORT_OF_SEAM = 1e-12
# A search that ends within this of a seam goes on from the other side.
_AT_SEAM = 1e-6
# The slope of the margin on the chance of success is differenced over this share of an input's range.
_DIFFERENCE = 1e-5


class _OutOfTrials(Exception):
    """This ends a run of SLSQP, which has no limit of its own on evaluations."""


class _SuccessMargin(NamedTuple):
    value: float
    slopes: Array  # by each continuous column
    is_met: bool


class _Trials:
    """A problem as SLSQP sees it, which is as functions of the continuous columns x of one start.

    SLSQP asks for the objective and for each kind of constraint separately, so the results are kept.
    """

    def __init__(self, scaled: ScaledProblem | OneSide, start: Array) -> None:
        self._scaled = scaled
        self._start = start
        problem = scaled.problem
        self.upper = [1 - _SHORT_OF_SEAM if k in problem.region.circles else 1 for k in problem.continuous]
        self._values: dict[tuple[float, ...], Array] = {}
        self._last_jacobian: dict[tuple[float, ...], Array] = {}
        self._of_success: dict[tuple[float, ...], _SuccessMargin] = {}

    def values(self, x: Array) -> Array:
        key = tuple(x)
        if key not in self._values:
            if len(self._values) >= _TRIALS + _TRIALS_PER_INPUT * len(x):
                raise _OutOfTrials
            values = self._scaled.values(self._unit(x))
            at_start = next(iter(self._values.values()), np.zeros(len(values)))
            bad = -np.abs(at_start) - _BAD_VALUE
            bad[0] = at_start[0] + _BAD_VALUE
            self._values[key] = np.where(np.isfinite(values), values, bad)
        return self._values[key]

    def jacobian(self, x: Array) -> Array:
        key = tuple(x)
        if key not in self._last_jacobian:
            self._last_jacobian = {key: self._scaled.jacobian(self._unit(x))}
        return self._last_jacobian[key]

    def constraint(self, kind: str, quantities: list[int]) -> dict[str, object]:
        """Describe some of the quantities as one of SciPy's constraints."""
        return {
            "type": kind,
            "fun": lambda x: self.values(x)[quantities],
            "jac": lambda x: self.jacobian(x)[quantities],
        }

    def success(self, x: Array) -> _SuccessMargin:
        """Return the margin on the chance of success, which is always met if no run has failed."""
        key = tuple(x)
        problem = self._scaled.problem
        if not problem.success_limit:
            return _SuccessMargin(0.0, np.zeros(len(x)), is_met=True)
        if key not in self._of_success:
            steps = np.where(x > 0.5, -_DIFFERENCE, _DIFFERENCE)
            unit = np.array([self._unit(each) for each in (x, *(x + np.diag(steps)))])
            margins, is_met = problem.success_limit.margin(problem.points(unit))
            self._of_success[key] = _SuccessMargin(margins[0], (margins[1:] - margins[0]) / steps, is_met[0])
        return self._of_success[key]

    def best(self, alternative: Alternative) -> Array:
        """Return the best unit point that was tried: by its violation, and then by its objective."""

        def rank(key: tuple[float, ...]) -> tuple[float, float]:
            values = self._values[key]
            violation = np.maximum(-values[alternative.margins], 0).sum() + np.abs(values[alternative.equalities]).sum()
            if not self.success(np.array(key)).is_met:
                violation = np.inf
            # The tolerance is tighter here, so that the point is well within that of the final ranking.
            return max(violation, TOLERANCE / 10), values[0]

        return self._unit(min(self._values, key=rank))

    def _unit(self, x: ArrayLike) -> Array:
        unit = self._start.copy()
        unit[self._scaled.problem.continuous] = np.clip(x, 0, self.upper)  # SLSQP can pass a bound by rounding
        return unit


def local_optimum(scaled: ScaledProblem, start: Array, alternative: Alternative, precision: float) -> Array:
    """Search under one alternative's constraints. A search that an angle's seam stops goes on from its other side."""
    problem = scaled.problem
    if not problem.continuous:
        return start
    best = _within_cube(scaled, start, alternative, precision)
    circles = [k for k in problem.region.circles if k in problem.continuous]
    for k in circles * len(circles):  # crossing one seam may lead to another that was clear before
        if _AT_SEAM < best[k] < 1 - _AT_SEAM:
            continue
        across = best.copy()
        across[k] = 0.0 if best[k] > 0.5 else 1 - _SHORT_OF_SEAM
        both = np.array([best, _within_cube(scaled, across, alternative, precision)])
        best = both[scaled.ranked(problem.evaluate(both))[0]]
    return best


def _within_cube(scaled: ScaledProblem, start: Array, alternative: Alternative, precision: float) -> Array:
    """Search on the start's side of every jump, and then on the other side of any that stops the search."""
    if not scaled.problem.has_jumps:
        return _by_slsqp(scaled, start, alternative, precision)
    side = OneSide.at(scaled, start)
    best = _by_slsqp(side, start, side.within(alternative), precision)
    others = [_by_slsqp(other, best, other.within(alternative), precision) for other in side.beyond(best)]
    found = np.array([best, *others])
    return found[scaled.ranked(scaled.problem.evaluate(found))[0]]


def _by_slsqp(scaled: ScaledProblem | OneSide, start: Array, alternative: Alternative, precision: float) -> Array:
    """Run SLSQP, and return the best point that it tried, however it ended."""
    problem = scaled.problem
    trials = _Trials(scaled, start)
    constraints = []
    if alternative.margins:
        constraints.append(trials.constraint("ineq", alternative.margins))
    if alternative.equalities:
        constraints.append(trials.constraint("eq", alternative.equalities))
    if problem.success_limit:
        margin = {"fun": lambda x: trials.success(x).value, "jac": lambda x: trials.success(x).slopes}
        constraints.append({"type": "ineq", **margin})
    with contextlib.suppress(_OutOfTrials):
        scipy.optimize.minimize(
            lambda x: trials.values(x)[0],
            start[problem.continuous],
            jac=lambda x: trials.jacobian(x)[0].copy(),
            method="SLSQP",
            bounds=[(0, upper) for upper in trials.upper],
            constraints=constraints,
            options={"ftol": precision},
        )
    return trials.best(alternative)
