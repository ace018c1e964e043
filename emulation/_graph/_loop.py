"""Models that feed each other, and the fixed point of their GaSPs' means."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import EmulationError
from .._gp import GaSP
from .._numerics import Array, Indices, finite, numbers
from ._fixed_point import SINGULAR, Bounds, Flags, fixed_point, follow, gains_of
from ._node import Node

_WALLS = 2.0  # spans beyond all that the runs have read
_NEAR_THE_RUNS, _APART, _SURE = 0.1, 1e-3, 4.0  # for a second solution: in spans, and in standard deviations

Designs = dict[str, Array]  # each model's columns at n points
Offsets = Mapping[str, Array]  # added to the means of the GaSPs that are read


def _ends(values: Array) -> tuple[float, float]:
    return float(values.min()), float(values.max())


@dataclass(frozen=True, eq=False)
class Loop:
    """Its nodes are in the order of a sweep, which begins from the `guesses`."""

    nodes: tuple[Node, ...]
    guesses: Mapping[str, Any]

    @property
    def models(self) -> tuple[str, ...]:
        return tuple(node.name for node in self.nodes)

    @property
    def name(self) -> str:
        return ", ".join(self.models)

    @cached_property
    def links(self) -> dict[str, GaSP]:
        """The GaSPs whose values its models read."""
        read = {name for node in self.nodes for name in node.sources}
        return {name: gp for node in self.nodes for name, gp in node.gasps.items() if name in read}

    @cached_property
    def reads(self) -> dict[str, dict[int, str]]:
        """The links in each model's columns."""
        return {node.name: {k: v for k, v in enumerate(node.sources) if v in self.links} for node in self.nodes}

    @cached_property
    def fed_back(self) -> list[str]:
        """The links that a sweep reads before it makes them."""
        early = {
            name
            for k, node in enumerate(self.nodes)
            for name in node.sources
            if any(name in later.gasps for later in self.nodes[k:])
        }
        return [name for name in self.links if name in early]

    @cached_property
    def read_at(self) -> dict[str, Array]:
        """The values that the runs have read of each link."""
        values: dict[str, list[Array]] = {name: [] for name in self.links}
        for node in self.nodes:
            for k, name in self.reads[node.name].items():
                values[name] += [gp.x[:, k] for gp in node.gasps.values()]
        return {name: np.unique(np.concatenate(each)) for name, each in values.items()}

    @cached_property
    def read(self) -> dict[str, tuple[float, float]]:
        """The least and the most of those."""
        return {name: _ends(values) for name, values in self.read_at.items()}

    @cached_property
    def seen(self) -> dict[str, tuple[float, float]]:
        """The least and the most that any run has made or read of each of its scalar GaSPs."""
        made = {name: gp.y for node in self.nodes for name, gp in node.gasps.items() if gp.y.ndim == 1}
        return {name: _ends(np.append(y, self.read.get(name, ()))) for name, y in made.items()}

    @cached_property
    def spans(self) -> dict[str, float]:
        """Of what is `read`, where that has varied, and else of what is `seen`. A field's parts have their largest."""
        spans: dict[str, float] = {}
        for parts in (node.parts(output) for node in self.nodes for output in node.outputs):
            read, seen = ([ends[name] for name in parts if name in ends] for ends in (self.read, self.seen))
            size = max((high - low for low, high in read), default=0.0) or max(high - low for low, high in seen)
            spans |= dict.fromkeys(parts, size or max(abs(high) for _, high in seen) or 1.0)
        return spans

    @cached_property
    def _unit(self) -> Array:
        return np.array([self.spans[name] for name in self.fed_back])

    @cached_property
    def _bounds(self) -> Bounds:
        read = np.array([self.read[name] for name in self.fed_back]).T / self._unit
        return Bounds(read[0], read[1], read[0] - _WALLS, read[1] + _WALLS)

    @cached_property
    def start(self) -> Array:
        """The guesses, as the values that are fed back, and no further out than the runs."""
        columns: dict[str, Any] = {}
        for node, name in ((n, name) for n in self.nodes for name in n.outputs if name in self.guesses):
            what, encoding = f'The guess of "{name}"', node.encodings[name]
            guess = numbers(self.guesses[name], what)
            if field := node.fields.get(name):
                guess = field.grid.cells(guess if guess.ndim else np.full(field.grid.shape, guess), what)
            elif guess.ndim:
                raise EmulationError(f"{what} must be one number.")
            if objection := encoding.objection(finite(guess, what)):
                raise EmulationError(f"{what} {objection}.")
            encoded = encoding.encode(guess, name)
            columns |= dict(
                zip(node.parts(name), field.components.scores(encoded)[0] if field else [encoded], strict=False)
            )
        return np.clip(np.array([columns[v] for v in self.fed_back]) / self._unit, self._bounds.low, self._bounds.high)

    def _sweep(self, designs: Designs, offsets: Offsets, v: Array, rows: Indices) -> tuple[Array, Array, Designs]:
        """G and J at these rows, and the models' columns on the way."""
        values = dict(zip(self.fed_back, (v * self._unit).T, strict=True))
        slopes, used = dict(zip(self.fed_back, np.diag(self._unit), strict=True)), {}
        for node in self.nodes:
            x, reads = designs[node.name][rows], self.reads[node.name]
            for k, name in reads.items():
                x[:, k] = values[name]
            used[node.name], by = x, [slopes[name] for name in reads.values()]
            for name in (name for name in node.gasps if name in self.links):
                mean, own = self.links[name].tangent(x, list(reads))
                values[name] = mean + offsets[name][rows] if name in offsets else mean
                slopes[name] = sum(own[:, [j]] * each for j, each in enumerate(by))
        result, J = (np.stack([each[name] for name in self.fed_back], axis=1) for each in (values, slopes))
        return result / self._unit, J / self._unit[:, None], used

    def _map(self, designs: Designs, offsets: Offsets, v: Array, rows: Indices) -> tuple[Array, Array]:
        return self._sweep(designs, offsets, v, rows)[:2]

    def solve(self, designs: Designs, offsets: Offsets | None = None, near: "Solution | None" = None) -> "Solution":
        """At the points whose other columns are in `designs`, from the guesses or from a solution that is `near`."""
        rows, offsets = np.arange(len(designs[self.nodes[0].name])), offsets or {}
        start = near.v if near else np.tile(self.start, (len(rows), 1))
        v, found = fixed_point(partial(self._map, designs, offsets), start, self._bounds)
        _, J, used = self._sweep(designs, offsets, v, rows)
        gains = gains_of(J)
        found &= np.abs(gains - 1).min(axis=1) > SINGULAR
        values = {name: used[model][:, k] for model in self.models for k, name in self.reads[model].items()}
        for name, (low, high) in self.read.items():  # so far from the runs, the GaSPs that read it say nothing
            margin = _WALLS * self.spans[name]
            found &= (low - margin <= values[name]) & (values[name] <= high + margin)
        return Solution(self, v, found, gains, used, values | dict(zip(self.fed_back, (v * self._unit).T, strict=True)))

    def several(self, solution: "Solution", rows: Indices) -> Flags:
        """Whether paths from the ends of the runs find another solution at these rows, and the GaSPs are sure."""
        bounds, size = self._bounds, len(self.fed_back)
        corners = np.unique([[0] * size, [1] * size, np.arange(size) % 2, 1 - np.arange(size) % 2], axis=0)
        starts, at = (
            np.repeat(np.where(corners, bounds.high, bounds.low), len(rows), axis=0),
            np.tile(rows, len(corners)),
        )
        several = np.zeros(len(solution.v), dtype=bool)
        for any_kind in (False, True):
            v, found = follow(partial(self._map, solution.designs, {}), starts, at, bounds, any_kind=any_kind)
            apart = np.abs(v - solution.v[at]).max(axis=1)
            if (other := found & solution.found[at] & (apart > _APART) & (bounds.beyond(v) < _NEAR_THE_RUNS)).any():
                _, J, used = self._sweep(solution.designs, {}, v[other], at[other])
                variance = sum(
                    gp.predict(used[node.name]).variance / self.spans[name] ** 2
                    for node in self.nodes
                    for name, gp in node.gasps.items()
                    if name in self.links
                )
                sure = _SURE * np.sqrt(variance) < apart[other] * np.minimum(np.abs(gains_of(J) - 1).min(axis=1), 1)
                several[at[other][sure]] = True
        return several[rows]


@dataclass(frozen=True, slots=True, eq=False)
class Solution:
    """A loop at n points. Where no solution is `found`, the values are those at which the search ended."""

    loop: Loop
    v: Array
    found: Flags
    gains: NDArray[Any]  # (n, fed back) the eigenvalues of one sweep's slopes
    designs: Designs
    values: dict[str, Array]  # of the links, on their scales

    @property
    def gain(self) -> Array:
        """The size of the largest, with the sign of its real part."""
        largest = np.take_along_axis(self.gains, np.abs(self.gains).argmax(axis=1)[:, None], axis=1)[:, 0]
        return np.copysign(np.abs(largest), largest.real)

    @property
    def outside(self) -> Flags:
        """Whether it lies beyond what the runs have read of what is fed back."""
        return self.loop._bounds.beyond(self.v) > 0

    @property
    def margin(self) -> Array:
        """How far the nearest gain is from 1. Errors are multiplied by about its inverse."""
        return np.abs(self.gains - 1).min(axis=1)


def all_found(solutions: Sequence[Solution], count: int) -> Flags:
    return np.all([np.ones(count, dtype=bool), *(solution.found for solution in solutions)], axis=0)
