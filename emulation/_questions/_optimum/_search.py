"""The search for an optimum of the emulator's mean.

It evaluates a pool of points over the domain, and runs SLSQP on the continuous inputs from the best few that lie apart.
It then steps among the neighbouring integers and choices for as long as that helps.

An *alternative* is one way to meet all the constraints, of which there are several if they have "or".
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import EmulationError
from ..._numerics import Array
from ..._variables import Region
from ._discrete import relaxed, rounded, wide_integers, with_discrete_steps
from ._local import local_optimum
from ._problem import TOLERANCE, Evaluations, Problem, ScaledProblem

# The best point is accepted with this much violation, since a search that is cut short ends near its boundary.
ACCEPTED_VIOLATION = 100 * TOLERANCE

# In choosing starts, a unit of violation counts as this many of the objective, so that a start may be just infeasible.
_PENALTY = 10
# The starts come from the best one in so many of the admissible points.
_PROMISING = 4
# Two starts differ by more than this share of some input's range, so that they may lead to different optima.
_LEAST_SEPARATION = 0.2
# Only so many of the most promising alternatives are searched from. The pool stands for the rest.
_MOST_ALTERNATIVES_SEARCHED = 16

# A point that has passed one of the system's own constraints by rounding is moved back by one of these shares of the
# way to one of so many of its nearest neighbours in the pool.
_STEPS_BACK = (1e-12, 1e-10, 1e-8, 1e-7, 1e-6, 1e-5)
_NEIGHBOURS_TRIED = 32


@dataclass(frozen=True, slots=True, eq=False)
class SearchResult:
    """What a search found."""

    scaled: ScaledProblem
    pool: Evaluations  # points over the whole domain
    optima: Evaluations  # local optima, best first

    @property
    def is_feasible(self) -> bool:
        """Whether the best point meets the constraints, by the emulator."""
        return bool(self.scaled.violations(self.optima)[0].min() <= ACCEPTED_VIOLATION)

    @property
    def optimum(self) -> float:
        """The objective at the best point, with the user's sign."""
        return self.scaled.problem.sign * self.optima.safe[0, 0]

    @property
    def best_inputs(self) -> dict[str, NDArray[Any]]:
        """The best point, as a column of one value for each input."""
        return self.scaled.problem.points(self.optima.unit[:1])


def search(problem: Problem, samples: int, starts: int, precision: float, rng: np.random.Generator) -> SearchResult:
    """Search from a pool of so many `samples`. SLSQP stops when the scaled objective gains less than `precision`."""
    every_point = problem.region.every(samples)
    unit = problem.region.spread(samples, rng) if every_point is None else every_point
    problem = problem.within_reach(unit)
    pool = problem.evaluate(unit) if len(unit) else None
    if pool is None or not pool.admissible.any():
        raise EmulationError(
            f'No inputs were found at which "{problem.objective.text}" has a value and the constraints can hold. '
            "Check the formulas, and the values of any fixed inputs."
        )
    scaled = ScaledProblem.of(problem, pool)
    found = _local_optima(scaled, pool, starts, precision)

    integers = wide_integers(problem.region)
    if integers and every_point is None:
        loose = problem.on(relaxed(problem.emulator, integers))
        loose_pool = loose.evaluate(loose.region.unit(problem.points(pool.unit[pool.admissible])))
        loose_optima = _local_optima(ScaledProblem.of(loose, loose_pool), loose_pool, starts, precision)
        found = np.vstack([found, rounded(problem, loose.points(loose_optima), integers)])
    if len(problem.continuous) < len(problem.region.axes):
        found = with_discrete_steps(scaled, found, precision)

    found = found[scaled.ranked(problem.evaluate(found))]
    found[0] = _within_system_constraints(problem, found[0], pool.unit)
    return SearchResult(scaled, pool, problem.evaluate(found))


def _local_optima(scaled: ScaledProblem, pool: Evaluations, starts: int, precision: float) -> Array:
    """Return the best unit point of the pool, and a local optimum from each start. The alternatives take turns."""
    alternatives = scaled.problem.alternatives
    best = scaled.ranked(pool)[0]
    # An objective that spans decades may be so much better where it is infeasible that no penalty would tell.
    objective = np.maximum(np.nan_to_num(pool.mean[:, 0] - pool.mean[best, 0]) / scaled.scale[0], -1.0)
    merits = objective[:, None] + _PENALTY * scaled.violations(pool)

    searched = np.argsort(merits.min(axis=0))[:_MOST_ALTERNATIVES_SEARCHED]
    region = scaled.problem.region
    queues = [[(start, k) for start in _starts(region, pool.unit, merits[:, k], starts)] for k in searched]
    in_turn = [each for turn in itertools.zip_longest(*queues) for each in turn if each]
    chosen = in_turn[: starts + len(searched) - 1]
    return np.array(
        [pool.unit[best], *(local_optimum(scaled, start, alternatives[k], precision) for start, k in chosen)]
    )


def _starts(region: Region, unit: Array, merit: Array, count: int) -> list[Array]:
    """Return up to `count` of the points of lowest merit that lie apart from each other. An infinite one has none."""
    admissible = int(np.isfinite(merit).sum())
    promising = min(max(admissible // _PROMISING, 1), admissible)
    remaining = unit[np.argsort(merit)[:promising]]
    starts: list[Array] = []
    while len(remaining) and len(starts) < count:
        start = remaining[0]
        starts.append(start)
        remaining = remaining[np.abs(region.offsets(remaining, start)).max(axis=1) > _LEAST_SEPARATION]
    return starts


def _within_system_constraints(problem: Problem, unit: Array, pool: Array) -> Array:
    """Return the point, moved by as little as makes it meet the system's own constraints exactly, if that is little.

    SLSQP ends on a boundary only to rounding, and a simulator may refuse a point on the wrong side.
    """
    towards = np.zeros(pool.shape)
    towards[:, problem.continuous] = (pool - unit)[:, problem.continuous]
    nearest = towards[np.argsort(np.linalg.norm(pool - unit, axis=1))[:_NEIGHBOURS_TRIED]]
    tried = np.vstack([unit, *(unit + step * nearest for step in _STEPS_BACK)])
    return tried[problem.emulator.region.allows(problem.points(tried)).argmax()]
