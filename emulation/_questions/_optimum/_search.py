"""The search for an optimum of the emulator's mean.

It evaluates a pool of points over the domain, and runs SLSQP on the continuous inputs from the best few that lie apart.
It then steps among the neighbouring integers and choices for as long as that helps.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from ..._errors import EmulationError
from ..._numerics import Array
from ..._variables import Region
from ._problem import TOLERANCE, Evaluations, Problem, ScaledProblem

# The best point is accepted with this much violation, since a search that is cut short ends near its boundary.
_ACCEPTED_VIOLATION = 100 * TOLERANCE

# In choosing starts, a unit of violation counts as this many of the objective, so that a start may be just infeasible.
_PENALTY = 10
# The starts come from the best one in so many of the admissible points.
_PROMISING = 4
# Two starts differ by more than this share of some input's range, so that they may lead to different optima.
_LEAST_SEPARATION = 0.2

# One run of SLSQP may evaluate this many points, and so many more for each continuous input.
_TRIALS = 40
_TRIALS_PER_INPUT = 4
# Where a quantity has no value, SLSQP is given a scaled one that is this bad, so that it turns back.
_BAD_VALUE = 1e3

# The most rounds of steps among integers and choices.
_MOST_ROUNDS = 20
# In each round, the continuous inputs are searched again for this many of the best neighbours.
_NEIGHBOURS_SEARCHED = 3
# An integer steps by these amounts each way, so that a wide range is crossed in a few rounds.
_INTEGER_STEPS = (1, 4, 16, 64)
# The rounds end when the best point moves less than this in the unit cube.
_SETTLED = 1e-3


@dataclass(frozen=True, slots=True, eq=False)
class SearchResult:
    """What a search found."""

    scaled: ScaledProblem
    pool: Evaluations  # points over the whole domain
    optima: Evaluations  # local optima, best first

    @property
    def is_feasible(self) -> bool:
        """Whether the best point meets the constraints, by the emulator."""
        return bool(self.scaled.violation(self.optima)[0] <= _ACCEPTED_VIOLATION)

    @property
    def optimum(self) -> float:
        """The objective at the best point, with the user's sign."""
        return self.scaled.problem.sign * self.optima.mean[0, 0]

    @property
    def best_inputs(self) -> dict[str, NDArray[Any]]:
        """The best point, as a column of one value for each input."""
        return self.scaled.problem.points(self.optima.unit[:1])


def search(problem: Problem, samples: int, starts: int, precision: float, rng: np.random.Generator) -> SearchResult:
    """Search from a pool of so many `samples`. SLSQP stops when the scaled objective gains less than `precision`."""
    every_point = problem.region.every(samples)
    pool = problem.evaluate(problem.region.spread(samples, rng) if every_point is None else every_point)
    if not pool.admissible.any():
        raise EmulationError(
            f'No inputs were found at which "{problem.objective.text}" has a value and the constraints can hold.'
        )
    spread = np.ptp(pool.mean[pool.admissible], axis=0)
    scaled = ScaledProblem(problem, np.where(spread > 0, spread, 1.0))

    best_of_pool = pool.unit[scaled.ranked(pool)[0]]
    local_optima = [_local_optimum(scaled, start, precision) for start in _starts(scaled, pool, starts)]
    found = np.array([best_of_pool, *local_optima])
    if len(problem.continuous) < len(problem.region.axes):
        found = _with_discrete_steps(scaled, found, precision)
    return SearchResult(scaled, pool, problem.evaluate(_best_first(scaled, found)))


def _best_first(scaled: ScaledProblem, unit: Array) -> Array:
    return unit[scaled.ranked(scaled.problem.evaluate(unit))]


def _starts(scaled: ScaledProblem, pool: Evaluations, count: int) -> list[Array]:
    """Return up to `count` of the most promising points that lie apart from each other."""
    merit = np.nan_to_num(pool.mean[:, 0]) / scaled.spread[0] + _PENALTY * scaled.violation(pool)
    promising = max(int(pool.admissible.sum()) // _PROMISING, 1)
    remaining = pool.unit[np.argsort(merit)[:promising]]
    starts: list[Array] = []
    while len(remaining) and len(starts) < count:
        start = remaining[0]
        starts.append(start)
        remaining = remaining[np.abs(remaining - start).max(axis=1) > _LEAST_SEPARATION]
    return starts


def _with_discrete_steps(scaled: ScaledProblem, found: Array, precision: float) -> Array:
    """Add to the points `found` those that come of changing the best one's integers and choices, one at a time."""
    best = _best_first(scaled, found)[0]
    for _ in range(_MOST_ROUNDS):
        neighbours = _best_first(scaled, np.array([best, *_neighbours(scaled.problem.region, best)]))
        local_optima = [_local_optimum(scaled, start, precision) for start in neighbours[:_NEIGHBOURS_SEARCHED]]
        found = np.array([*found, *local_optima])
        previous = best
        best = _best_first(scaled, found)[0]
        if np.allclose(best, previous, atol=_SETTLED):
            break
    return found


def _neighbours(region: Region, unit: Array) -> Iterator[Array]:
    """Yield the unit points that differ from this one in one choice or one integer."""
    point = region.at(unit[None])
    for k, axis in enumerate(region.axes):
        if not axis.values:
            continue
        value = point[axis.name][0]
        others = axis.encoding.choices or [value + side * step for step in _INTEGER_STEPS for side in (-1, 1)]
        for other in others:
            if other != value and other in axis.values:
                moved = unit.copy()
                moved[k] = axis.encoding.fraction([other], axis.low, axis.high, axis.name)[0]
                yield moved


class _OutOfTrials(Exception):
    """This ends a run of SLSQP, which has no limit of its own on evaluations."""


class _Trials:
    """A problem as SLSQP sees it, which is as functions of the continuous columns x of one start.

    SLSQP asks for the objective and for each kind of constraint separately, so the results are kept.
    """

    def __init__(self, scaled: ScaledProblem, start: Array) -> None:
        self._scaled = scaled
        self._start = start
        self._values: dict[tuple[float, ...], Array] = {}
        self._last_jacobian: dict[tuple[float, ...], Array] = {}

    def values(self, x: Array) -> Array:
        key = tuple(x)
        if key not in self._values:
            if len(self._values) >= _TRIALS + _TRIALS_PER_INPUT * len(x):
                raise _OutOfTrials
            values = self._scaled.values(self._unit(x))
            bad = np.full(len(values), -_BAD_VALUE)
            bad[0] = _BAD_VALUE
            self._values[key] = np.where(np.isfinite(values), values, bad)
        return self._values[key]

    def jacobian(self, x: Array) -> Array:
        key = tuple(x)
        if key not in self._last_jacobian:
            self._last_jacobian = {key: np.nan_to_num(self._scaled.jacobian(self._unit(x)), posinf=0, neginf=0)}
        return self._last_jacobian[key]

    def constraint(self, kind: str, quantities: slice) -> dict[str, object]:
        """Describe some of the quantities as one of SciPy's constraints."""
        return {
            "type": kind,
            "fun": lambda x: self.values(x)[quantities],
            "jac": lambda x: self.jacobian(x)[quantities],
        }

    def best(self) -> Array:
        """Return the best unit point that was tried: by its violation, and then by its objective."""
        problem = self._scaled.problem

        def rank(key: tuple[float, ...]) -> tuple[float, float]:
            values = self._values[key]
            violation = np.maximum(-values[problem.margins], 0).sum() + np.abs(values[problem.equalities]).sum()
            # The tolerance is tighter here, so that the point is well within that of the final ranking.
            return max(violation, TOLERANCE / 10), values[0]

        return self._unit(min(self._values, key=rank))

    def _unit(self, x: ArrayLike) -> Array:
        unit = self._start.copy()
        unit[self._scaled.problem.continuous] = np.clip(x, 0, 1)  # SLSQP can pass a bound by rounding
        return unit


def _local_optimum(scaled: ScaledProblem, start: Array, precision: float) -> Array:
    """Run SLSQP over the continuous inputs, and return the best point that it tried, however it ended."""
    problem = scaled.problem
    if not problem.continuous:
        return start
    trials = _Trials(scaled, start)
    constraints = []
    if problem.constraints.margins:
        constraints.append(trials.constraint("ineq", problem.margins))
    if problem.constraints.equalities:
        constraints.append(trials.constraint("eq", problem.equalities))
    with contextlib.suppress(_OutOfTrials):
        scipy.optimize.minimize(
            lambda x: trials.values(x)[0],
            start[problem.continuous],
            jac=lambda x: trials.jacobian(x)[0].copy(),
            method="SLSQP",
            bounds=[(0, 1)] * len(problem.continuous),
            constraints=constraints,
            options={"ftol": precision},
        )
    return trials.best()
