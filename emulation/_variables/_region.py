"""Where the inputs may be: their ranges and choices, and the constraints among them."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from .._errors import EmulationError
from .._expressions import names_in, parse, shortfall
from .._numerics import Array
from . import _subset_sampling
from ._encoding import Encoding

_LEAST_SHARE = 1 / 32  # of the cube, for its points to be found by rejection

Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True, slots=True)
class Axis:
    """One input. `law` maps the unit interval to its values, where they are not to be uniform."""

    name: str
    encoding: Encoding
    low: float = 0.0  # a choice has no range
    high: float = 1.0
    law: Callable[[Array], NDArray[Any]] | None = field(default=None, kw_only=True)

    def at(self, fraction: Array) -> NDArray[Any]:
        return self.law(fraction) if self.law else self.encoding.at(fraction, self.low, self.high)

    @property
    def values(self) -> Sequence[Any] | None:
        """All of them, if it is discrete."""
        return range(int(self.low), int(self.high) + 1) if self.encoding.integer else self.encoding.choices or None


@dataclass(frozen=True, slots=True)
class Joint:
    """Inputs that are drawn together. `at` maps their columns of the unit cube to their values."""

    names: tuple[str, ...]
    at: Callable[[Array], Columns]
    rows: int = 0  # of a sample, among which the first column chooses


@lru_cache(maxsize=256)
def _inputs_of(constraint: str) -> frozenset[str]:
    return frozenset(names_in(parse(constraint, "constraint")))


def _shortfall_of(constraint: str, values: Mapping[str, ArrayLike]) -> Array:
    condition = parse(constraint, "constraint")
    try:
        return shortfall(condition, values)
    except ValueError:
        raise EmulationError(
            f"Cannot read the constraint {constraint[:80]!r}. Compare the inputs, as in a + b <= 1."
        ) from None


def _sobol(size: int, dimension: int, rng: np.random.Generator) -> Array:
    return scipy.stats.qmc.Sobol(dimension, rng=rng).random_base2(math.ceil(math.log2(size)))[:size]


@dataclass(frozen=True)
class Region:
    """Points of the unit cube stand for its points, with a column for each axis."""

    axes: tuple[Axis, ...]
    constraints: tuple[str, ...] = ()
    joints: tuple[Joint, ...] = ()

    def __post_init__(self) -> None:
        for text in self.constraints:
            if unknown := _inputs_of(text) - set(self.names):
                raise EmulationError(f'The constraint {text!r} names "{min(unknown)}", which has no domain.')
            _shortfall_of(text, self.at(np.full((1, len(self.axes)), 0.5)))

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    def at(self, unit: Array) -> Columns:
        """The natural values at points of the unit cube."""
        tied = {v: c for j in self.joints for v, c in j.at(unit[:, list(map(self.names.index, j.names))]).items()}
        return {a.name: tied[a.name] if a.name in tied else a.at(unit[:, k]) for k, a in enumerate(self.axes)}

    def unit(self, values: Mapping[str, Any]) -> Array:
        """The inverse of `at`."""
        return np.column_stack([a.encoding.fraction(values[a.name], a.low, a.high, a.name) for a in self.axes])

    def only(self, names: Sequence[str]) -> "Region":
        """These inputs, with the constraints that name no others."""
        return Region(
            tuple(a for a in self.axes if a.name in names),
            tuple(c for c in self.constraints if _inputs_of(c) <= set(names)),
            tuple(joint for joint in self.joints if set(joint.names) <= set(names)),
        )

    def broken(self, values: Mapping[str, Any]) -> dict[str, NDArray[np.bool_]]:
        """For each constraint whose inputs are among these columns, the points that break it."""
        return {text: _shortfall_of(text, values) > 0 for text in self.constraints if _inputs_of(text) <= values.keys()}

    def allows(self, values: Mapping[str, Any]) -> NDArray[np.bool_]:
        """Whether each point meets those constraints."""
        allowed = np.ones(np.shape(next(iter(values.values()))), dtype=bool)
        for broken in self.broken(values).values():
            allowed = allowed & ~broken
        return allowed

    def groups(self) -> list[tuple[str, ...]]:
        """The inputs, in sets that no constraint or joint law ties to each other."""
        groups = [{name} for name in self.names]
        for tied in (*map(_inputs_of, self.constraints), *(set(joint.names) for joint in self.joints)):
            groups = [group for group in groups if not group & tied] + [set().union(*(g for g in groups if g & tied))]
        ordered = (tuple(name for name in self.names if name in group) for group in groups if group)
        return sorted(ordered, key=lambda group: self.names.index(group[0]))

    def every(self, most: int) -> Array | None:
        """All its points, if its inputs are discrete and have no more than `most` combinations."""
        values = [axis.values for axis in self.axes if axis.values]
        if len(values) < len(self.axes) or math.prod(map(len, values)) > most:
            return None
        columns = dict(zip(self.names, map(np.array, zip(*itertools.product(*values), strict=True)), strict=True))
        return self.unit(columns)[self.allows(columns)]

    def spread(self, size: int, rng: np.random.Generator) -> Array:
        """Unit points, evenly over the part that meets the constraints. It is an error if none does."""
        unit = _sobol(size, len(self.axes), rng)
        for part in (part for part in map(self.only, self.groups()) if part.constraints):
            unit[:, [self.names.index(name) for name in part.names]] = part._tied(size, rng)
        return unit

    def centre(self) -> dict[str, Any]:
        """The middle of each range or, where that breaks a constraint, a point amid those that do not."""
        unit = np.full((1, len(self.axes)), 0.5)
        for part in (part for part in map(self.only, self.groups()) if not part.allows(self.at(unit)).all()):
            points = part._tied(1024, np.random.default_rng(0))
            nearest = np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()
            unit[0, [self.names.index(name) for name in part.names]] = points[nearest]
        return {name: column.tolist()[0] for name, column in self.at(unit).items()}

    def _tied(self, size: int, rng: np.random.Generator) -> Array:
        share, found = _survey(self)
        if found is not None:
            return _subset_sampling.stirred(
                found[rng.integers(len(found), size=size)], self._shortfall, 0.0, found, rng, 1 + size // len(found)
            )
        kept = np.empty((0, len(self.axes)))
        while len(kept) < size:
            unit = _sobol(math.ceil(1.2 * size / share), len(self.axes), rng)
            kept = np.vstack([kept, unit[self.allows(self.at(unit))]])
        return rng.permutation(kept[:size])  # in order, they would be correlated with the other inputs' Sobol points

    @cached_property
    def _weights(self) -> list[float]:
        """So that no constraint outweighs the others by its units alone."""
        values = self.at(np.random.default_rng(0).random((256, len(self.axes))))
        gaps = (_shortfall_of(text, values) for text in self.constraints)
        return [1 / np.median(telling) if len(telling := g[(g > 1e-200) & (g < 1e200)]) else 1.0 for g in gaps]

    def _shortfall(self, unit: Array) -> Array:
        values = self.at(unit)
        gaps = (_shortfall_of(text, values) for text in self.constraints)
        return sum(
            (np.where(g > 0, np.clip(g * w, 1e-300, 1e300), 0.0) for g, w in zip(gaps, self._weights, strict=True)),
            np.zeros(len(unit)),
        )


@lru_cache(maxsize=32)
def _survey(region: Region) -> tuple[float, Array | None]:
    """The share of the cube that is allowed and, if that is too small for rejection, points that are."""
    share = float(region.allows(region.at(np.random.default_rng(0).random((8192, len(region.axes))))).mean())
    if share >= _LEAST_SHARE:
        return share, None
    if (found := _subset_sampling.population(len(region.axes), region._shortfall)) is None:
        raise EmulationError(f"No inputs could be found that meet the constraints: {'; '.join(region.constraints)}.")
    return share, found
