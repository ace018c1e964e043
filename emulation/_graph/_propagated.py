"""What is known of an emulated variable at some points, with its variance traced to the models.

To first order every emulated variable is a sum of independent sources, one for each GaSP upstream of it:
that GaSP's own variance, and what its nonlinearity adds. The expected slopes weight the sources.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._gp import Moments
from .._numerics import Array, Indices
from .._outputs import FieldModel
from .._variables import LINEAR, Encoding
from ._fixed_point import Flags
from ._loop import Solution, all_found

_EVERY = slice(None)
_CURVED = 0.01  # of the variance that a field's own GaSPs add


@dataclass(frozen=True, slots=True, eq=False)
class Propagated:
    """An emulated variable at n points. For a field, it is the mean over the cells, and `cells` has each one."""

    moments: Moments
    fractions: dict[str, Array]  # of the variance, by model; they add up to one wherever it is not zero
    sensitivity: dict[str, Array]  # the expected derivative by itself and each emulated variable upstream
    source: Array  # the part of the variance that is not linear in the inputs
    source_fractions: dict[str, Array]
    encoding: Encoding = LINEAR  # `moments` and the rest are on its scale
    flat: bool = False  # it has never varied, so its readers know nothing of its effect and take it as exact
    noise_fractions: dict[str, Array] = field(default_factory=dict)  # the parts of `fractions` that are noise
    source_noise_fractions: dict[str, Array] = field(default_factory=dict)
    cells: "Cells | None" = None
    solutions: tuple[Solution, ...] = ()  # of the loops that it is in or after

    @property
    def solved(self) -> Flags:
        """Whether those loops all have a solution. Where not, the moments serve only to guide a design."""
        return all_found(self.solutions, len(self.source))

    def silenced(self) -> "Propagated":
        """With no variance of its own."""
        zero = np.zeros(len(self.source))
        return replace(
            self, moments=replace(self.moments, from_inputs=zero, from_emulator=zero, noise=zero), source=zero
        )

    @property
    def noise(self) -> Array:
        """The part of the variance that is the models' noise, which more runs would not remove."""
        return self.moments.variance * sum(self.noise_fractions.values())

    @property
    def reducible(self) -> dict[str, Array]:
        """The rest of the variance, by model."""
        noise = self.noise_fractions
        return {model: self.moments.variance * (part - noise.get(model, 0.0)) for model, part in self.fractions.items()}

    @property
    def median(self) -> Array:
        """In natural units. On a linear scale it is the mean."""
        return self.encoding.decode(self.moments.mean)

    def pointwise(self, at: slice = _EVERY) -> tuple[Array, Array]:
        """Its mean and variance on its scale: for a field, those of each of these cells. NaN where not `solved`."""
        cells, moments = self.cells, self.moments
        mean, variance = (cells.mean(at), cells.variance(at)) if cells else (moments.mean, moments.variance)
        return (blanked(mean, self.solved), blanked(variance, self.solved)) if self.solutions else (mean, variance)

    def share(self, model: str | None, at: slice = _EVERY) -> Array:
        """The fraction of its `pointwise` variance that is due to this model or, for None, to noise."""
        if not self.cells:
            return np.zeros(len(self.source)) + (
                self.fractions.get(model, 0.0) if model else sum(self.noise_fractions.values())
            )
        part = self.cells.variance(
            at, lambda v: {model: v.source_fractions.get(model, 0.0)} if model else v.source_noise_fractions
        )
        return part / np.where((whole := self.cells.variance(at)) > 0, whole, np.inf)


@dataclass(frozen=True, eq=False)
class Cells:
    """A field at n points, small until it is spread over its cells."""

    model: str
    field: FieldModel
    coefficients: Array  # (n, k)
    own: Sequence[Propagated]  # the sources of its own GaSPs
    upstream: Sequence[tuple[Propagated, Array]]  # each other source, with the coefficients' slopes (n, k) by it
    inputs: Array  # (n, p) their means
    law: Array  # and their variances (n, p) or covariances (n, p, p)
    parts: Sequence[str]  # the names of its `own`
    sources: Sequence[str]  # and of those `upstream`

    def mean(self, at: slice = _EVERY) -> Array:
        return self.field.expand(self.coefficients, at)

    @cached_property
    def _curvature(self) -> tuple[Indices, Array, Array]:
        """The points where it matters, with its size and its directions there."""
        nonlinear = np.column_stack([part.source - part.moments.from_emulator for part in self.own])
        rows = np.flatnonzero(nonlinear.sum(axis=1) > _CURVED * sum(part.source for part in self.own))
        return (
            rows,
            nonlinear[rows].sum(axis=1),
            self.field.curvature(self.inputs[rows], self.law[rows], nonlinear[rows]),
        )

    def variance(
        self, at: slice = _EVERY, counted: Callable[[Propagated], Mapping[str, Any]] = lambda v: v.source_fractions
    ) -> Array:
        """Of each cell, from the fractions of each source that are `counted`.

        The sources are independent, except that curvature in the uncertain inputs moves all the components together.
        """
        own = np.column_stack([part.source * sum(counted(part).values()) for part in self.own])
        direct = np.column_stack([part.source * counted(part).get(self.model, 0.0) for part in self.own])
        rows, size, directions = self._curvature
        curved, own[rows] = (own - direct)[rows].sum(axis=1) / size, direct[rows]
        total = own @ self.field.shares[:, at]
        for direction in directions.swapaxes(0, 1):
            total[rows] += curved[:, None] * np.square(self.field.expand(direction, at, centred=True))
        for variable, slopes in self.upstream:
            if (size := variable.source * sum(counted(variable).values())).any():
                total += np.square(self.field.expand(np.sqrt(size)[:, None] * slopes, at, centred=True))
        return total


def blanked(values: Array, solved: Flags) -> Array:
    return np.where(solved, values.T, np.nan).T


def inherited_solutions(inputs: Iterable[str], known: Mapping[str, Propagated]) -> tuple[Solution, ...]:
    return tuple(dict.fromkeys(solution for name in inputs if name in known for solution in known[name].solutions))


def mix(parts: Sequence[tuple[Array, Mapping[str, Array]]]) -> dict[str, Array]:
    """The weighted mean of several sets of fractions."""
    total = sum(weight for weight, _ in parts)
    mixed: dict[str, Array] = {}
    for weight, fractions in parts:
        share = weight / np.where(total > 0, total, np.inf)
        for model, fraction in fractions.items():
            mixed[model] = mixed.get(model, 0.0) + share * fraction
    return mixed


def whole_field(cells: Cells, encoding: Encoding) -> Propagated:
    """The mean over a field's cells. Its patterns are orthogonal, so the variances of its coefficients add up."""
    own, zero = [part.moments for part in cells.own], np.zeros(len(cells.coefficients))
    squares = [np.square(slopes).sum(axis=1) for _, slopes in cells.upstream]
    inherited = [
        (size * variable.source, variable) for size, (variable, _) in zip(squares, cells.upstream, strict=True)
    ]
    terms = [*inherited, *((part.source, part) for part in cells.own)]
    from_emulator = sum((moments.from_emulator for moments in own), zero)
    nonlinear = sum((part.source - part.moments.from_emulator for part in cells.own), zero)
    moments = Moments(
        cells.field.average(cells.coefficients),
        sum((size for size, _ in inherited), nonlinear),
        from_emulator,
        np.sum([moments.by_input for moments in own], axis=0),
        np.zeros(own[0].slopes.shape),
        sum((moments.noise for moments in own), zero),
    )
    return Propagated(
        moments,
        mix([(size, variable.source_fractions) for size, variable in terms]),
        dict.fromkeys(cells.parts, zero + 1) | dict(zip(cells.sources, map(np.sqrt, squares), strict=True)),
        zero,
        {},
        encoding,
        cells.field.flat,
        mix([(size, variable.source_noise_fractions) for size, variable in terms]),
        cells=cells,
    )
