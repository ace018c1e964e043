"""Where the inputs may be: their ranges and choices, and the constraints among them.

A point is *feasible* if it meets every constraint. A constraint's *shortfall* is how far a point is from meeting it:
for `a + b <= 1` it is 0.5 where a + b is 1.5, and zero wherever the constraint holds.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from _linkgasp_common.turns import shortest_way, wrapped

from .._errors import EmulationError
from .._expressions import names_in, parse, shortfall
from .._numerics import Array
from ._encoding import Encoding
from ._subset_sampling import feasible_population, slice_sample

# A region that fills at least this share of the cube is sampled by rejection, and a smaller one by subset simulation.
_LEAST_SHARE_FOR_REJECTION = 1 / 32

# The random points that estimate that share.
_SURVEY_POINTS = 8192

# Rejection draws this many times the points that it expects to need, so that one round is usually enough.
_OVERDRAW = 1.2

# The feasible points among which a centre is chosen, when the middle of the ranges breaks a constraint.
_CENTRE_POINTS = 1024

# The random points that give each constraint's typical shortfall.
_WEIGHING_POINTS = 256

# Only a shortfall in this range is a distance in its constraint's units. That leaves out the two stand-ins that
# `shortfall` gives: 1e-300 where the sides are equal and yet the constraint is broken, as on the boundary of `a < b`,
# and infinity where a side is NaN.
_MEASURED_SHORTFALLS = (1e-200, 1e200)

# A weighted shortfall is clipped to this range, so that it neither rounds to zero nor makes a sum infinite.
_WEIGHTED_SHORTFALLS = (1e-300, 1e300)

Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True, slots=True)
class Axis:
    """One input. `law` is its quantile function, if its values are not to be uniform on its scale."""

    name: str
    encoding: Encoding
    low: float = 0.0  # a choice has no range
    high: float = 1.0
    law: Callable[[Array], NDArray[Any]] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        period = self.encoding.period
        if period and self.high - self.low > period and not self.is_circle:
            raise EmulationError(
                f'The domain of "{self.name}", {self.low:g} to {self.high:g}, is longer than its period of {period:g}. '
                "Give it at most one turn."
            )

    @property
    def is_circle(self) -> bool:
        """Whether the range is a whole turn, so that the two ends of its unit interval meet at a *seam*."""
        return self.encoding.is_whole_turn(self.low, self.high)

    def at(self, fraction: Array) -> NDArray[Any]:
        """The natural values at these points of the unit interval."""
        return self.wrapped(self.law(fraction) if self.law else self.encoding.at(fraction, self.low, self.high))

    def wrapped(self, values: Any) -> Any:
        """An angle's values, moved by whole turns into its range or as near as can be. Any others are unchanged."""
        period = self.encoding.period
        if not period:
            return values
        if self.is_circle:
            whole = int if self.encoding.integer else float
            return wrapped(np.asarray(values), whole(self.low), whole(self.high))
        middle = (self.low + self.high) / 2
        return wrapped(np.asarray(values), middle - period / 2, middle + period / 2)

    def gathered(self, sample: NDArray[Any]) -> NDArray[Any]:
        """A sample of an angle, moved by whole turns to lie about its mean direction. Any other is unchanged."""
        period = self.encoding.period
        if not (period and self.is_circle):
            return sample
        resultant = self.encoding.encode(sample, self.name).mean(axis=0, keepdims=True)
        direction = self.wrapped(self.encoding.from_columns(resultant))
        return np.asarray(direction + shortest_way(sample - direction, period))

    @property
    def values(self) -> Sequence[Any] | None:
        """Every value that the input can take, or None if it is continuous."""
        if self.encoding.integer:
            return range(int(self.low), int(self.high) + (0 if self.is_circle else 1))
        return self.encoding.choices or None


@dataclass(frozen=True, slots=True)
class Joint:
    """Inputs that are drawn together. `at` maps their columns of the unit cube to their values."""

    names: tuple[str, ...]
    at: Callable[[Array], Columns]
    # The number of rows in the sample that they are drawn from, or 0 if there is no sample. The unit column u of
    # `names[0]` alone picks the row, as int(u * rows). `exceedance` relies on that for the error of a finite sample.
    rows: int = 0


@dataclass(frozen=True)
class Region:
    """The feasible region of some inputs.

    A point of the unit cube, with a column for each axis, stands for a point of the inputs.
    """

    axes: tuple[Axis, ...]
    constraints: tuple[str, ...] = ()
    joints: tuple[Joint, ...] = ()

    def __post_init__(self) -> None:
        for text in self.constraints:
            unknown = self._inputs_of(text) - set(self.names)
            if unknown:
                raise EmulationError(
                    f'The constraint {text!r} names "{min(unknown)}", which has no domain. '
                    "A constraint may name only inputs that have a range or choices."
                )
            self._shortfall_of(text, self.at(self._middle()))  # which refuses a text that is no condition

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    def _positions(self, names: Iterable[str]) -> list[int]:
        return [self.names.index(name) for name in names]

    def _middle(self) -> Array:
        return np.full((1, len(self.axes)), 0.5)

    def at(self, unit: Array) -> Columns:
        """The natural values at points (n, axes) of the unit cube."""
        drawn_jointly: Columns = {}
        for joint in self.joints:
            drawn_jointly |= joint.at(unit[:, self._positions(joint.names)])
        return {
            axis.name: axis.wrapped(drawn_jointly[axis.name]) if axis.name in drawn_jointly else axis.at(unit[:, k])
            for k, axis in enumerate(self.axes)
        }

    def unit(self, values: Mapping[str, ArrayLike]) -> Array:
        """The points (n, axes) of the unit cube at these natural values. It inverts `at` where axes are uniform."""
        values = self.wrapped(values)
        fractions = [axis.encoding.fraction(values[axis.name], axis.low, axis.high, axis.name) for axis in self.axes]
        return np.column_stack(fractions)

    @cached_property
    def categories(self) -> dict[str, Sequence[Any]]:
        """The values of each choice that has none in between, which is any but one of ordered numbers."""
        return {axis.name: axis.encoding.choices for axis in self.axes if axis.encoding.categorical}

    @cached_property
    def circles(self) -> list[int]:
        """The positions of the axes that are whole turns."""
        return [k for k, axis in enumerate(self.axes) if axis.is_circle]

    def wrapped(self, values: Mapping[str, Any]) -> Mapping[str, Any]:
        """These columns, with any angles among them moved by whole turns into their ranges."""
        angles = [axis for axis in self.axes if axis.encoding.period and axis.name in values]
        if not angles:
            return values
        return {**values, **{axis.name: axis.wrapped(values[axis.name]) for axis in angles}}

    def gathered(self, name: str, sample: NDArray[Any]) -> NDArray[Any]:
        """A sample of one variable, in one piece if it is of an angle and lies across the seam."""
        return self.axes[self.names.index(name)].gathered(sample) if name in self.names else sample

    def folded(self, unit: Array) -> Array:
        """Bring points (..., axes) back into the unit cube: across the seam of a circle, and otherwise to a face."""
        inside = np.clip(unit, 0, 1)
        inside[..., self.circles] = wrapped(unit[..., self.circles], 0, 1)
        return inside

    def offsets(self, unit: Array, origin: Array) -> Array:
        """The steps (..., axes) from a unit point to others, which go the shorter way round each circle."""
        steps = unit - origin
        steps[..., self.circles] = shortest_way(steps[..., self.circles], 1)
        return steps

    def only(self, names: Sequence[str]) -> "Region":
        """The region of these inputs, with the constraints and joint laws that name no others."""
        return Region(
            axes=tuple(axis for axis in self.axes if axis.name in names),
            constraints=tuple(text for text in self.constraints if self._inputs_of(text) <= set(names)),
            joints=tuple(joint for joint in self.joints if set(joint.names) <= set(names)),
        )

    def broken(self, values: Mapping[str, ArrayLike]) -> dict[str, NDArray[np.bool_]]:
        """For each constraint whose inputs are all among these columns, which points break it."""
        values = self.wrapped(values)
        return {
            text: self._shortfall_of(text, values) > 0
            for text in self.constraints
            if self._inputs_of(text) <= values.keys()
        }

    def allows(self, values: Mapping[str, ArrayLike]) -> NDArray[np.bool_]:
        """Whether each point meets every constraint whose inputs are all among these columns."""
        first_column = next(iter(values.values()))
        allowed = np.ones(np.shape(first_column), dtype=bool)
        for broken in self.broken(values).values():
            allowed = allowed & ~broken
        return allowed

    def groups(self) -> list[tuple[str, ...]]:
        """The inputs, in the smallest groups such that no constraint or joint law ties one group to another."""
        groups = [{name} for name in self.names]
        ties = [*map(self._inputs_of, self.constraints), *(frozenset(joint.names) for joint in self.joints)]
        for tie in ties:
            merged = {name for group in groups if group & tie for name in group}
            groups = [group for group in groups if not group & tie] + [merged]
        ordered = [tuple(name for name in self.names if name in group) for group in groups if group]
        return sorted(ordered, key=lambda group: self.names.index(group[0]))

    def every(self, most: int) -> Array | None:
        """List every feasible combination of integers and choices, as points (n, axes) of the unit cube.

        It is None if an input is continuous, or if there are over `most` combinations before the constraints are
        applied. A caller can then sample with `spread`.
        """
        values = [axis.values for axis in self.axes if axis.values]
        if len(values) < len(self.axes) or math.prod(map(len, values)) > most:
            return None
        by_input = zip(*itertools.product(*values), strict=True)
        columns = {name: np.array(column) for name, column in zip(self.names, by_input, strict=True)}
        return self.unit(columns)[self.allows(columns)]

    def spread(self, size: int, rng: np.random.Generator) -> Array:
        """Draw feasible points (size, axes) of the unit cube. It is an EmulationError if none can be found.

        They are uniform over the feasible part of the cube. So the natural values that `at` gives for them follow each
        axis's `law` and each joint law, and are uniform on an input's scale only where it has neither.
        """
        unit = _sobol(size, len(self.axes), rng)
        for names in self.groups():
            group = self.only(names)
            if group.constraints:
                unit[:, self._positions(names)] = group._feasible_points(size, rng)
        return unit

    def centre(self) -> dict[str, Any]:
        """The middle of each range or, for inputs whose middles break a constraint, a point amid those that do not."""
        unit = self._middle()
        for names in self.groups():
            group = self.only(names)
            if not group.allows(self.at(unit)).all():
                points = group._feasible_points(_CENTRE_POINTS, np.random.default_rng(0))
                nearest = np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()
                unit[0, self._positions(names)] = points[nearest]
        return {name: column.tolist()[0] for name, column in self.at(unit).items()}

    def _feasible_points(self, size: int, rng: np.random.Generator) -> Array:
        """Uniform unit points that meet the constraints, in a random order."""
        share, population = _survey(self)
        if population is not None:
            copies = population[rng.integers(len(population), size=size)]
            # The region is too small for rejection, so copies of known feasible points are moved apart. A sweep moves
            # each once along every axis. The more copies there are of each point, the more sweeps they get.
            sweeps = 1 + size // len(population)
            # A `level` of zero allows no shortfall, so the points stay feasible. Further moves follow the differences
            # between the `guide` points, which lie along the region however it slants.
            return slice_sample(copies, self._total_shortfall, level=0.0, guide=population, rng=rng, sweeps=sweeps)
        kept = np.empty((0, len(self.axes)))
        while len(kept) < size:
            unit = _sobol(math.ceil(_OVERDRAW * size / share), len(self.axes), rng)
            kept = np.vstack([kept, unit[self.allows(self.at(unit))]])
        return rng.permutation(kept[:size])  # in order, they would be correlated with the other inputs' Sobol points

    @cached_property
    def _weights(self) -> list[float]:
        """One over each constraint's typical shortfall, so that none outweighs the others by its units alone."""
        values = self.at(np.random.default_rng(0).random((_WEIGHING_POINTS, len(self.axes))))
        least, most = _MEASURED_SHORTFALLS
        weights = []
        for text in self.constraints:
            gaps = self._shortfall_of(text, values)
            measured = gaps[(gaps > least) & (gaps < most)]
            weights.append(float(1 / np.median(measured)) if len(measured) else 1.0)
        return weights

    def _total_shortfall(self, unit: Array) -> Array:
        """The weighted sum of the constraints' shortfalls at each unit point."""
        values = self.at(unit)
        total = np.zeros(len(unit))
        for text, weight in zip(self.constraints, self._weights, strict=True):
            gaps = self._shortfall_of(text, values)
            total += np.where(gaps > 0, np.clip(gaps * weight, *_WEIGHTED_SHORTFALLS), 0.0)
        return total

    def _inputs_of(self, constraint: str) -> frozenset[str]:
        return frozenset(names_in(parse(constraint, "constraint", self.names)))

    def _shortfall_of(self, constraint: str, values: Mapping[str, ArrayLike]) -> Array:
        condition = parse(constraint, "constraint", self.names)
        try:
            return shortfall(condition, values)
        except ValueError:
            raise EmulationError(
                f"Cannot read the constraint {constraint[:80]!r}. Compare the inputs, as in a + b <= 1."
            ) from None


def _sobol(size: int, dimension: int, rng: np.random.Generator) -> Array:
    return scipy.stats.qmc.Sobol(dimension, rng=rng).random_base2(math.ceil(math.log2(size)))[:size]


class _Survey(NamedTuple):
    share: float  # of the unit cube that is feasible
    population: Array | None  # feasible unit points, if the share is too small for rejection


@lru_cache(maxsize=32)
def _survey(region: Region) -> _Survey:
    """Find out how a region can be sampled. It is an error if it seems to be empty."""
    unit = np.random.default_rng(0).random((_SURVEY_POINTS, len(region.axes)))
    share = float(region.allows(region.at(unit)).mean())
    if share >= _LEAST_SHARE_FOR_REJECTION:
        return _Survey(share, None)
    population = feasible_population(len(region.axes), region._total_shortfall)
    if population is None:
        raise EmulationError(
            f"No inputs could be found that meet the constraints: {'; '.join(region.constraints)}. "
            "Check that they can all hold together within the inputs' ranges."
        )
    return _Survey(share, population)
