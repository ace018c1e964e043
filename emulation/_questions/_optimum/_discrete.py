"""The search among integers and choices: treating wide integers as continuous, and stepping to neighbours."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._graph import LinkedGaSP
from ..._numerics import Array
from ..._sampling import Points
from ..._variables import Encoding, Region
from ._local import local_optimum
from ._problem import Problem, ScaledProblem

# An integer with more values than this is first searched as if it were continuous.
_WIDE = 16
# Up to this many such integers are then rounded both ways, in every combination. Any more go to the nearest.
_MOST_ROUNDED_BOTH_WAYS = 6

# The most rounds of steps among integers and choices.
_MOST_ROUNDS = 20
# In each round, the continuous inputs are searched again for this many of the best neighbours.
_NEIGHBOURS_SEARCHED = 3
# An integer steps each way by the powers of this, so that any range is crossed in a few rounds.
_STEP_RATIO = 4


def wide_integers(region: Region) -> list[str]:
    """Return the integer inputs that have too many values for steps alone to find the best."""
    return [axis.name for axis in region.axes if axis.encoding.integer and axis.high - axis.low >= _WIDE]


def relaxed(emulator: LinkedGaSP, integers: Sequence[str]) -> LinkedGaSP:
    """Return the same emulator, with these inputs free to lie between whole numbers."""

    def continuous(encodings: dict[str, Encoding]) -> dict[str, Encoding]:
        return {name: replace(each, integer=False) if name in integers else each for name, each in encodings.items()}

    return LinkedGaSP(
        [replace(node, encodings=continuous(dict(node.encodings))) for node in emulator.nodes.values()],
        emulator.outputs,
        domain=emulator.domain,
        covariances=emulator.covariances,
        encodings=continuous({name: emulator.encoding(name) for name in emulator.inputs}),
        constraints=emulator.constraints,
        guesses=emulator.guesses,
    )


def rounded(problem: Problem, points: Points, integers: Sequence[str]) -> Array:
    """Return the unit points that come of rounding these inputs up and down."""
    both_ways = integers[:_MOST_ROUNDED_BOTH_WAYS]
    nearest = {**points, **{name: np.round(points[name]) for name in integers}}
    found = []
    for roundings in itertools.product((np.floor, np.ceil), repeat=len(both_ways)):
        whole = {name: rounding(points[name]) for name, rounding in zip(both_ways, roundings, strict=True)}
        found.append(problem.region.unit(nearest | whole))
    return np.vstack(found)


def with_discrete_steps(scaled: ScaledProblem, found: Array, precision: float) -> Array:
    """Add to the points `found` those that come of changing the best one's integers and choices, one at a time."""
    problem = scaled.problem
    best = found[scaled.ranked(problem.evaluate(found))[0]]
    for _ in range(_MOST_ROUNDS):
        neighbours = problem.evaluate(np.array([best, *_neighbours(problem.region, best)]))
        nearest_alternative = scaled.violations(neighbours).argmin(axis=1)
        local_optima = [
            local_optimum(scaled, neighbours.unit[row], problem.alternatives[nearest_alternative[row]], precision)
            for row in scaled.ranked(neighbours)[:_NEIGHBOURS_SEARCHED]
        ]
        found = np.array([*found, *local_optima])
        previous = problem.points(best[None])
        best = found[scaled.ranked(problem.evaluate(found))[0]]
        present = problem.points(best[None])
        if all(present[axis.name] == previous[axis.name] for axis in problem.region.axes if axis.values):
            break
    return found


def _neighbours(region: Region, unit: Array) -> Iterator[Array]:
    """Yield the unit points that differ from this one in one choice or one integer."""
    point = region.at(unit[None])
    for k, axis in enumerate(region.axes):
        if not axis.values:
            continue
        value = point[axis.name][0].item()
        others = axis.encoding.choices or [value + step for step in _steps(axis.high - axis.low)]
        for other in axis.wrapped(others):
            if other != value and (axis.is_circle or other in axis.values):
                moved = unit.copy()
                moved[k] = axis.encoding.fraction([other], axis.low, axis.high, axis.name)[0]
                yield moved


def _steps(span: float) -> Iterator[int]:
    step = 1
    while step <= span:
        yield -step
        yield step
        step *= _STEP_RATIO
