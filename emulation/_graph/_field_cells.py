"""The cells of an emulated field at n points, worked out from its coefficients and their sources.

`_propagated` says what a source, a part and a cell are.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._gp import Moments
from .._numerics import Array, Indices, Mask
from .._outputs import FieldModel
from .._variables import Encoding
from ._mixed_cells import MixedCells
from ._propagated import EVERY_CELL, Propagated
from ._source_covariance import SourceCovariance
from ._variance_terms import Fractions, covariance_of, mix, ratio, variance_terms

# The correlations that curvature adds take a cubature, so they are only found where it is over this fraction of the
# variance that a field's own parts add.
_CURVATURE_MATTERS = 0.01

Counted = Callable[[Propagated], Mapping[str, Array | float]]  # picks some of a source's fractions


def _all_fractions(source: Propagated) -> Fractions:
    return source.source_fractions


class _Curvature(NamedTuple):
    """What curvature in a field's uncertain inputs adds, at the points where that matters."""

    rows: Indices
    variance: Array  # (rows,) summed over the field's parts
    directions: Array  # (rows, r, k) in the coefficients


@dataclass(frozen=True, eq=False)
class Cells:
    """A field of k coefficients at n points, which stays small until it is spread over its cells."""

    model: str  # the name of its node
    field: FieldModel
    coefficients: Array  # (n, k) their means
    own: Sequence[Propagated]  # the sources of its own parts
    upstream: Sequence[tuple[Propagated, Array]]  # each other source, with the coefficients' slopes (n, k) by it
    inputs: Array  # (n, p) the means of its inputs
    law: Array  # their variances (n, p) or covariances (n, p, p)
    parts: Sequence[str]  # the names of its `own` sources
    sources: Sequence[str]  # the names of those `upstream`
    mixture: MixedCells | None = None  # at any points where its inputs' branch is in doubt

    @property
    def upstream_slopes(self) -> dict[str, Array]:
        """The coefficients' slopes (n, k) by each source upstream."""
        return {name: slopes for name, (_, slopes) in zip(self.sources, self.upstream, strict=True)}

    @property
    def upstream_sources(self) -> dict[str, Propagated]:
        """Each source upstream, by name."""
        return {name: source for name, (source, _) in zip(self.sources, self.upstream, strict=True)}

    def mean(self, at: slice = EVERY_CELL) -> Array:
        """Return the mean (n, cells) of these cells."""
        return self.field.expand(self.coefficients, at)

    def variance(self, at: slice = EVERY_CELL, counted: Counted = _all_fractions) -> Array:
        """Return the variance (n, cells) of these cells, from the fractions of each source that are `counted`."""
        total = self._own_variance(at, counted)
        sources = self.upstream_sources
        slopes = self.upstream_slopes
        for names in covariance_of(sources, sources).correlated:
            of_cells = {name: self.field.expand(slopes.pop(name), at, centred=True) for name in names}
            for term in variance_terms(of_cells, sources):
                total += (term.size.T * sum(counted(term.source).values())).T
        sizes = {name: sources[name].source * sum(counted(sources[name]).values()) for name in slopes}
        slopes = {name: each for name, each in slopes.items() if sizes[name].any()}
        for root in SourceCovariance(sizes).roots(slopes).values():
            total += np.square(self.field.expand(root, at, centred=True))
        return total

    def share(self, model: str | None, at: slice = EVERY_CELL) -> Array:
        """Return the fraction (n, cells) of each cell's variance that one model causes, or with None that is noise."""

        def counted(source: Propagated) -> Mapping[str, Array | float]:
            if model:
                return {model: source.source_fractions.get(model, 0.0)}
            return source.source_noise_fractions

        return ratio(self.variance(at, counted), self.variance(at))

    @property
    def span(self) -> float:
        """The range of its runs, over all cells."""
        return self.field.span

    def _own_variance(self, at: slice, counted: Counted) -> Array:
        """Spread its own parts' sources over the cells. They move apart, but for what curvature adds to them."""
        own = np.column_stack([part.source * sum(counted(part).values()) for part in self.own])
        from_own_model = np.column_stack([part.source * counted(part).get(self.model, 0.0) for part in self.own])
        rows, curved_variance, directions = self._curvature
        curved_fraction = (own - from_own_model)[rows].sum(axis=1) / curved_variance
        own[rows] = from_own_model[rows]
        total = own @ self.field.shares[:, at]
        for direction in directions.swapaxes(0, 1):
            total[rows] += curved_fraction[:, None] * np.square(self.field.expand(direction, at, centred=True))
        return total

    @cached_property
    def _curvature(self) -> _Curvature:
        nonlinear = np.column_stack([part.source - part.moments.from_emulator for part in self.own])
        rows = np.flatnonzero(nonlinear.sum(axis=1) > _CURVATURE_MATTERS * sum(part.source for part in self.own))
        directions = self.field.curvature(self.inputs[rows], self.law[rows], nonlinear[rows])
        if self.mixture:  # whose inputs are not normal
            sources = self.upstream_sources
            of_mixture = self.mixture.unexplained(self.upstream_slopes, covariance_of(sources, sources))
            is_mixed = np.isin(rows, self.mixture.rows)
            of_mixture = of_mixture[np.searchsorted(self.mixture.rows, rows[is_mixed])]
            directions = _replaced(directions, is_mixed, of_mixture)
        return _Curvature(rows, nonlinear[rows].sum(axis=1), directions)


def _replaced(directions: Array, at: Mask, others: Array) -> Array:
    """Put other directions at some of the points. Either set may have fewer, or may span fewer coefficients."""
    joined = np.zeros((len(directions), *np.maximum(directions.shape[1:], others.shape[1:])))
    joined[~at, : directions.shape[1], : directions.shape[2]] = directions[~at]
    joined[at, : others.shape[1], : others.shape[2]] = others
    return joined


def whole_field(cells: Cells, encoding: Encoding) -> Propagated:
    """Return the mean over a field's cells. Its patterns are orthogonal, so its coefficients' variances add up."""
    cells = _with_correlated_parts_upstream(cells)
    zero = np.zeros(len(cells.coefficients))
    slopes = cells.upstream_slopes
    inherited = variance_terms(slopes, cells.upstream_sources, SourceCovariance.summed_terms)
    terms = [(term.size, term.source) for term in inherited]
    terms += [(part.source, part) for part in cells.own]

    own = [part.moments for part in cells.own]
    nonlinear = sum((part.source - part.moments.from_emulator for part in cells.own), zero)
    moments = Moments(
        mean=cells.field.average(cells.coefficients),
        from_inputs=sum((term.size for term in inherited), nonlinear),
        from_emulator=sum((each.from_emulator for each in own), zero),
        by_input=np.sum([each.by_input for each in own], axis=0),
        slopes=np.zeros(own[0].slopes.shape),
        noise=sum((each.noise for each in own), zero),
    )
    sensitivity = dict.fromkeys(cells.parts, zero + 1)
    sensitivity |= {name: np.sqrt(np.square(each).sum(axis=1)) for name, each in slopes.items()}
    return Propagated(
        moments=moments,
        fractions=mix([(size, source.source_fractions) for size, source in terms]),
        sensitivity=sensitivity,
        source=zero,  # it is only the sum of its parts
        source_fractions={},
        encoding=encoding,
        flat=cells.field.flat,
        noise_fractions=mix([(size, source.source_noise_fractions) for size, source in terms]),
        cells=cells,
    )


def _with_correlated_parts_upstream(cells: Cells) -> Cells:
    """Count a leading part among the sources upstream, if its error is correlated with one of those."""
    processes = {source.shared.process for source, _ in cells.upstream if source.shared}
    if not processes:
        return cells
    own = list(cells.own)
    upstream = list(cells.upstream)
    sources = list(cells.sources)
    for k, part in enumerate(cells.own[: len(cells.field.leading)]):
        if part.shared and part.shared.process in processes and cells.parts[k] not in sources:
            slopes = np.zeros(cells.coefficients.shape)
            slopes[:, k] = 1.0
            own[k] = part.silenced()
            upstream.append((part, slopes))
            sources.append(cells.parts[k])
    return replace(cells, own=own, upstream=upstream, sources=sources)
