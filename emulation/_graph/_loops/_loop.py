"""Models that feed each other, and the fixed point of their means.

A *link* is a part that one of the loop's models makes and one of them reads. A *sweep* evaluates the models in turn.
The links that a sweep reads before it makes them are *fed back*, and are the v of `_fixed_point.py`.

A *part* is one piece of an output as the graph passes it on: a scalar output itself, or "T[0]" or "T[rest]" of an array
T. A link's *span* is the width of the values that the runs have read of it. The *gains* are the eigenvalues of a
sweep's slopes.

A formula reads the whole of a field. The coefficients of the field's *remainder*, "T[rest]", are therefore further
columns of the formula's design, after those that its node names. A remainder is not a link: it follows from them.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from _linkgasp_common.turns import shortest_way

from ..._errors import EmulationError
from ..._numerics import Array, Indices, as_finite
from ..._outputs import DIFFERENTIATE, Differentiable, NodeFormula
from .._node import Node
from ._fixed_point import SINGULAR, Bounds, Flags, Gains, Sweep, fixed_point, follow, gains_of, margin_of

# No solution counts that lies more than this many spans beyond all that the runs have read, where a GaSP says nothing.
_WALLS = 2.0

# A second solution must lie within this many spans of the runs,
_NEAR_THE_RUNS = 0.1
# and this many spans from the first, or it is the same one,
_APART = 1e-3
# and this many of its standard deviations from the first, or it may be no more than the emulators' error.
_STANDARD_DEVIATIONS_APART = 4.0

# A remainder that is read before it is made is found by repeating the sweep, up to this many times,
_MOST_REPEATS = 30
# until it changes by under this many of its field's spans.
_SETTLED = 1e-11

# An angle's span is this fraction of a turn, so that the searches a span to each side of its guess cover the circle.
_SPANS_IN_A_TURN = 3.0

Designs = dict[str, Array]  # each model's input columns (n, p)
Offsets = Mapping[str, Array]  # added to the means of some links and remainders


class _Swept(NamedTuple):
    """The result of one sweep."""

    G: Array
    J: Array
    designs: Designs  # with the links' values filled in
    valid: Flags  # where every formula was defined, and every remainder has settled


class Remainder(NamedTuple):
    """The remainder of a field that a formula reads."""

    field: str
    part: str
    columns: slice  # of the formula's design


@dataclass(frozen=True, eq=False)
class Loop:
    """Models that feed each other. Its nodes are in the order of a sweep, which begins from the `guesses`."""

    nodes: tuple[Node, ...]
    guesses: Mapping[str, Array]  # in natural units

    @property
    def models(self) -> tuple[str, ...]:
        """The names of its models. A readout, or the waves of an angle, is a node of its own here, and is no model."""
        return tuple(node.name for node in self.nodes if not (node.kind.is_readout or _is_waves(node)))

    @property
    def name(self) -> str:
        """Its models' names, as messages show them."""
        return ", ".join(self.models)

    @cached_property
    def links(self) -> dict[str, Differentiable]:
        """The parts whose values its models read. Newton's method needs their slopes."""
        read = {name for node in self.nodes for name in node.sources}
        links: dict[str, Differentiable] = {}
        for node in self.nodes:
            links |= {name: DIFFERENTIATE.of(part, name) for name, part in node.all_parts.items() if name in read}
        return links

    @cached_property
    def reads(self) -> dict[str, dict[int, str]]:
        """For each model, the link in each of its columns that holds one."""
        return {
            node.name: {k: name for k, name in enumerate(node.sources) if name in self.links} for node in self.nodes
        }

    @cached_property
    def remainders(self) -> dict[str, list[Remainder]]:
        """For each model, the remainders that it reads."""
        remainders: dict[str, list[Remainder]] = {node.name: [] for node in self.nodes}
        for node in self.nodes:
            start = len(node.sources)
            for name, field in node.kind.whole_fields.items():
                stop = start + len(field.patterns)
                if stop > start:
                    remainders[node.name].append(Remainder(name, list(field.parts(name))[-1], slice(start, stop)))
                start = stop
        return remainders

    @cached_property
    def own_remainders(self) -> dict[str, Differentiable]:
        """The remainders that its models both make and read."""
        read = {remainder.part for each in self.remainders.values() for remainder in each}
        parts = {name: part for node in self.nodes for name, part in node.all_parts.items() if name in read}
        return {name: DIFFERENTIATE.of(part, name) for name, part in parts.items()}

    @cached_property
    def fed_back(self) -> list[str]:
        """The links that a sweep reads before it makes them."""
        read_so_far: set[str] = set()
        early: set[str] = set()
        for node in self.nodes:
            read_so_far.update(node.sources)
            early |= read_so_far.intersection(node.all_parts)
        return [name for name in self.links if name in early]

    @cached_property
    def read_at(self) -> dict[str, Array]:
        """The values that the runs have read of each link, in order.

        Formulas have no runs. A link that only they read has the values that runs have made, and is left out if it has
        none of those either. So is a latent, which may lie any distance beyond the values that its runs show.
        """
        values: dict[str, list[Array]] = {name: [] for name in self.links}
        for node in self.nodes:
            for k, name in self.reads[node.name].items():
                values[name] += [part.x[:, k] for part in node.all_parts.values()]
        read = {name: np.concatenate(columns) for name, columns in values.items()}
        latents = {name for node in self.nodes if node.kind.is_readout for name in node.inputs}
        read = {name: each if len(each) or name in latents else self.links[name].y for name, each in read.items()}
        return {name: np.unique(each) for name, each in read.items() if len(each)}

    @cached_property
    def read(self) -> dict[str, tuple[float, float]]:
        """The least and the most that the runs have read of each link."""
        return {name: _least_and_most(values) for name, values in self.read_at.items()}

    @cached_property
    def seen(self) -> dict[str, tuple[float, float]]:
        """The least and the most that any run has made or read of each of its scalar parts."""
        seen = {}
        for node in self.nodes:
            for name, part in node.all_parts.items():
                if part.scalar and (len(part.y) or name in self.read):
                    seen[name] = _least_and_most(np.append(part.y, self.read.get(name, ())))
        return seen

    @cached_property
    def spans(self) -> dict[str, float]:
        """The unit in which each part is measured. The parts of a field share the largest of theirs."""
        spans: dict[str, float] = {}
        for node in self.nodes:
            for output in node.outputs:
                parts = list(node.parts(output))
                if parts:  # a formula's field has none unless a GP reads it
                    spans |= dict.fromkeys(parts, self._span_of(parts))
        return spans | {name: period / _SPANS_IN_A_TURN for name, period in self.periods.items()}

    @cached_property
    def _angles(self) -> dict[str, NodeFormula]:
        """The formula or the readout that makes each of its angles."""
        formulas = [node.formula for node in self.nodes if node.formula]
        return {name: each for each in formulas for name in each.outputs if each.encodings[name].period}

    @cached_property
    def periods(self) -> dict[str, float]:
        """The period of each of its angles."""
        return {name: formula.encodings[name].period or 0.0 for name, formula in self._angles.items()}

    def _turned_towards(self, v: Array, other: Array) -> Array:
        """Move each angle in v by whole turns to lie nearest the other's, so that no step goes the long way round."""
        is_angle = [name in self.periods for name in self.fed_back]
        return np.where(is_angle, other + shortest_way(v - other, _SPANS_IN_A_TURN), v) if any(is_angle) else v

    def _span_of(self, parts: Sequence[str]) -> float:
        """Return the span of what is `read`, or else of what is `seen`, or its size, or that of its guess, or 1."""
        read = [self.read[name] for name in parts if name in self.read]
        seen = [self.seen[name] for name in parts if name in self.seen]
        return (
            max((high - low for low, high in read), default=0.0)
            or max((high - low for low, high in seen), default=0.0)
            or max((abs(high) for _, high in seen), default=0.0)
            or (0.0 if seen else abs(float(self._guessed.get(parts[0], 0.0))))
            or 1.0
        )

    @cached_property
    def _units(self) -> Array:
        """The span of each link that is fed back."""
        return np.array([self.spans[name] for name in self.fed_back])

    @cached_property
    def _bounds(self) -> Bounds:
        low, high = np.array([self.read.get(name, (-np.inf, np.inf)) for name in self.fed_back]).T / self._units
        return Bounds(low, high, floor=low - _WALLS, ceiling=high + _WALLS)

    @cached_property
    def _guessed(self) -> dict[str, Array]:
        """The guess of each part that has one, on its scale."""
        guessed: dict[str, Array] = {}
        for node in self.nodes:
            for name in node.outputs:
                if name in self.guesses:
                    guessed |= _latent_guess(node, name, self.guesses[name])
        return guessed

    @cached_property
    def start(self) -> Array:
        """The guesses as v, and no further out than the runs."""
        v = np.array([self._guessed[name] for name in self.fed_back]) / self._units
        return np.clip(v, self._bounds.low, self._bounds.high)

    def solve(self, designs: Designs, offsets: Offsets | None = None, near: "Solution | None" = None) -> "Solution":
        """Solve at the points whose other columns are in `designs`, from the guesses or from a solution `near` by."""
        offsets = offsets or {}
        rows = np.arange(len(designs[self.nodes[0].name]))
        start = near.v if near else np.tile(self.start, (len(rows), 1))
        v, found = fixed_point(self._sweeper(designs, offsets), start, self._bounds)
        swept = self._sweep(designs, offsets, v, rows)
        gains = gains_of(swept.J)
        found &= swept.valid & (margin_of(gains) > SINGULAR)

        values: dict[str, Array] = {}
        for model, reads in self.reads.items():
            values |= {name: swept.designs[model][:, k] for k, name in reads.items()}
        for name, (low, high) in self.read.items():
            walls = _WALLS * self.spans[name]
            found &= (low - walls <= values[name]) & (values[name] <= high + walls)
        return Solution(self, v, found, gains, swept.designs, values | self._by_name(v))

    def several(self, solution: "Solution", rows: Indices) -> Flags:
        """Say of these rows whether paths from the ends of the runs find another solution, which is beyond doubt."""
        size = len(self.fed_back)
        alternate = np.arange(size) % 2
        corners = np.unique([[0] * size, [1] * size, alternate, 1 - alternate], axis=0)
        ends = np.where(corners, self._bounds.high, self._bounds.low)
        ends = np.where(np.isinf(ends), self.start + np.sign(ends), ends)  # with no runs, a span from the guess
        starts = np.repeat(ends, len(rows), axis=0)
        at = np.tile(rows, len(corners))
        sweep = self._sweeper(solution.designs, {})
        several = np.zeros(len(solution.v), dtype=bool)
        for may_repel in (False, True):
            v, found = follow(sweep, starts, at, self._bounds, may_repel=may_repel)
            distance = np.abs(self._turned_towards(v, solution.v[at]) - solution.v[at]).max(axis=1)
            other = found & solution.found[at] & (distance > _APART) & (self._bounds.beyond(v) < _NEAR_THE_RUNS)
            if other.any():
                swept = self._sweep(solution.designs, {}, v[other], at[other])
                several[at[other][swept.valid & self._is_beyond_doubt(swept, distance[other])]] = True
        return several[rows]

    def _is_beyond_doubt(self, swept: _Swept, distance: Array) -> Flags:
        """Say whether a solution's error, as the loop multiplies it, is small beside its distance from another."""
        variance = np.zeros(len(distance))
        for node in self.nodes:
            for name, part in node.all_parts.items():
                if name in self.links:
                    variance += part.predict(swept.designs[node.name]).variance / self.spans[name] ** 2
        margin = np.minimum(margin_of(gains_of(swept.J)), 1)
        return _STANDARD_DEVIATIONS_APART * np.sqrt(variance) < distance * margin

    def _by_name(self, v: Array) -> dict[str, Array]:
        """Turn v into the values of the links that are fed back, on their own scales."""
        values = dict(zip(self.fed_back, (v * self._units).T, strict=True))
        return values | {
            name: each.in_turn(name, values[name]) for name, each in self._angles.items() if name in values
        }

    def _sweeper(self, designs: Designs, offsets: Offsets) -> Sweep:
        """Return the sweep at these points, as the solver calls it."""

        def sweep(v: Array, rows: Indices) -> tuple[Array, Array]:
            swept = self._sweep(designs, offsets, v, rows)
            return swept.G, swept.J

        return sweep

    def _sweep(self, designs: Designs, offsets: Offsets, v: Array, rows: Indices) -> _Swept:
        """Evaluate the links in turn from v, at these rows of the designs, with their slopes by v."""
        values: dict[str, Array] = {}
        slopes: dict[str, Array] = {}
        for _ in range(_MOST_REPEATS):
            before = {name: values.get(name, 0.0) for name in self._early_remainders}
            values |= self._by_name(v)
            slopes |= dict(zip(self.fed_back, np.diag(self._units), strict=True))
            filled = {}
            valid = np.ones(len(rows), dtype=bool)
            for node in self.nodes:
                filled[node.name] = designs[node.name][rows]
                own_offsets = {name: offsets[name][rows] for name in node.all_parts if name in offsets}
                valid &= self._evaluate(node, filled[node.name], own_offsets, values, slopes)
            settled = np.ones(len(rows), dtype=bool)
            for name, earlier in before.items():
                settled &= np.abs(values[name] - earlier).max(axis=1) <= _SETTLED * self.spans[name]
            if settled.all():
                break
        G = np.stack([values[name] for name in self.fed_back], axis=1)
        J = np.stack([slopes[name] for name in self.fed_back], axis=1)
        return _Swept(self._turned_towards(G / self._units, v), J / self._units[:, None], filled, valid & settled)

    def _evaluate(
        self, node: Node, x: Array, offsets: Offsets, values: dict[str, Array], slopes: dict[str, Array]
    ) -> Flags:
        """Fill in a node's columns x, add what it makes to the values and slopes, and say where that is defined."""
        reads = self.reads[node.name]
        for k, name in reads.items():
            x[:, k] = values[name]
        columns = list(reads)
        slopes_of_read = [slopes[name] for name in reads.values()]
        for _, name, at in self.remainders[node.name]:
            if name in values:
                x[:, at] = values[name]
                columns += range(at.start, at.stop)
                slopes_of_read += list(slopes[name])
        defined = np.ones(len(x), dtype=bool)
        for name in node.all_parts:
            if name in self.links:
                mean, by_read = self.links[name].tangent(x, columns)
                if node.kind.may_be_undefined:  # the search then goes on from a value that its readers know
                    defined &= ~np.isnan(mean)
                    mean = np.where(np.isnan(mean), np.mean(self.read.get(name, self._guessed.get(name, 0.0))), mean)
                values[name] = mean + offsets[name] if name in offsets else mean
                slopes[name] = sum((by_read[:, [j]] * each for j, each in enumerate(slopes_of_read)), np.zeros(()))
            elif name in self.own_remainders:
                mean, by_read = self.own_remainders[name].tangent(x, columns)
                values[name] = mean + offsets.get(name, 0.0)
                terms = [by_read[:, j].T[:, :, None] * each for j, each in enumerate(slopes_of_read)]
                slopes[name] = np.sum(terms, axis=0)
        return defined

    @cached_property
    def _early_remainders(self) -> list[str]:
        """The remainders that a sweep reads before it makes them."""
        read_so_far: set[str] = set()
        early = []
        for node in self.nodes:
            early += [name for name in node.all_parts if name in read_so_far]
            read_so_far.update(remainder.part for remainder in self.remainders[node.name])
        return early


def _is_waves(node: Node) -> bool:
    return bool(node.formula and node.formula.waves_of)


def _least_and_most(values: Array) -> tuple[float, float]:
    return float(values.min()), float(values.max())


def _latent_guess(node: Node, output: str, guess: Array) -> dict[str, Array]:
    """Check an output's guess, and return it on its scale for each scalar part. One number may fill a field."""
    what = f'The guess of "{output}"'
    field = node.fields.get(output)
    if field:
        guess = field.grid.cells(guess if guess.ndim else np.full(field.grid.shape, guess), what)
    elif guess.ndim:
        raise EmulationError(f"{what} must be one number.")
    encoding = node.encodings[output]
    objection = encoding.objection(as_finite(guess, what))
    if objection:
        raise EmulationError(f"{what} {objection}.")
    latent = guess if encoding.period else encoding.encode(guess, output)
    if field:
        return dict(zip(node.parts(output), field.components.scores(latent)[0], strict=False))
    return {output: latent}


@dataclass(frozen=True, slots=True, eq=False)
class Solution:
    """A loop at n points. Where no solution is `found`, the values are those at which the search ended."""

    loop: Loop
    v: Array  # (n, fed back) in spans
    found: Flags
    gains: Gains  # (n, fed back) the eigenvalues of one sweep's slopes
    designs: Designs
    values: dict[str, Array]  # of the links, on their scales

    @property
    def gain(self) -> Array:
        """The size of the largest gain, with the sign of its real part."""
        position = np.abs(self.gains).argmax(axis=1)
        largest = np.take_along_axis(self.gains, position[:, None], axis=1)[:, 0]
        return np.copysign(np.abs(largest), largest.real)

    @property
    def outside(self) -> Flags:
        """Whether it lies beyond what the runs have read of what is fed back."""
        return self.loop._bounds.beyond(self.v) > 0

    @property
    def margin(self) -> Array:
        """How far the nearest gain is from 1. Errors are multiplied by about its inverse."""
        return margin_of(self.gains)


class AfterLoops(Protocol):
    """A propagated variable, as far as loops are concerned."""

    @property
    def solutions(self) -> tuple[Solution, ...]:
        """Those of the loops that it is in or after, upstream first."""


def inherited_solutions(names: Iterable[str], known: Mapping[str, AfterLoops]) -> tuple[Solution, ...]:
    """Return the solution of each loop behind any of these variables, once."""
    solutions = [solution for name in names if name in known for solution in known[name].solutions]
    return tuple(dict.fromkeys(solutions))


def all_found(solutions: Sequence[Solution], count: int) -> Flags:
    """Say of each of `count` points whether every one of these loops has a solution there."""
    found = np.ones(count, dtype=bool)
    for solution in solutions:
        found &= solution.found
    return found
