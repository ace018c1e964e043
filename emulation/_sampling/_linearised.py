"""Emulated quantities, to first order in the emulator's errors.

A quantity is its mean plus a sum, over the error sources, of a slope times that source's own error. In this form it can
be drawn as a whole function, put through a formula, or traced back to the runs that would improve it.

An error *source* is the own error of one emulated scalar, or of one component of an array. A *field* is a variable that
is an array, such as a series or a map. Each of its values is a *cell*.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._graph import Propagated, SourceCovariance, covariance_of, nan_where_unsolved
from .._numerics import Array, Indices
from .._outputs import FieldModel

Known = Mapping[str, Propagated]  # what `LinkedGaSP.propagate` returns


def noise_variance(source: Propagated) -> Array:
    """Return the variance of a source's noise."""
    return source.source * sum(source.source_noise_fractions.values())


def error_variance(source: Propagated) -> Array:
    """Return the variance of a source's own error, which more runs would remove."""
    # If all of the source is noise, rounding can take the difference below zero.
    return np.maximum(source.source - noise_variance(source), 0.0)


@dataclass(frozen=True, slots=True, eq=False)
class Linearised:
    """A quantity at n points. Its arrays are all (n,), or all (n, values) if it has several values at a point."""

    mean: Array  # NaN where a loop has no solution
    slopes: dict[str, Array]  # by each source's error
    known: Known  # which has the variances of those sources

    @property
    def variance(self) -> Array:
        """The variance that more runs would remove, which leaves out the noise."""
        return covariance_of(self.slopes, self.known, error_variance).variance(self.slopes, self.mean.shape)

    @property
    def noise(self) -> Array:
        """The variance that comes of the simulators' noise."""
        noises = SourceCovariance({name: noise_variance(self.known[name]) for name in self.slopes})
        return noises.variance(self.slopes, self.mean.shape)

    def with_errors(self, errors: Mapping[str, Array]) -> Array:
        """Return its draws along a further last axis, given draws (n, draws) of the sources' errors.

        That axis has a length of one if no source has any, as with an exact model.
        """
        draws = self.mean[..., None]
        for name, slope in self.slopes.items():
            if name in errors:
                draws = draws + np.einsum("n...,nd->n...d", slope, errors[name])
        return draws

    def times(self, factor: float, plus: float = 0.0) -> Linearised:
        """Return factor * self + plus."""
        slopes = {name: factor * slope for name, slope in self.slopes.items()}
        return Linearised(factor * self.mean + plus, slopes, self.known)

    def squeezed(self) -> Linearised:
        """Turn arrays of shape (n, 1) into (n,)."""
        return Linearised(self.mean[:, 0], {name: slope[:, 0] for name, slope in self.slopes.items()}, self.known)

    def as_column(self) -> Linearised:
        """Turn arrays of shape (n,) into (n, 1)."""
        return Linearised(self.mean[:, None], {name: slope[:, None] for name, slope in self.slopes.items()}, self.known)


def linearise_scalar(known: Known, name: str) -> Linearised:
    """Return a scalar variable, on its scale."""
    variable = known[name]
    return Linearised(nan_where_unsolved(variable.moments.mean, variable.solved), dict(variable.sensitivity), known)


def patterns_of(field: FieldModel) -> Array:
    """Return the pattern of each of a field's coefficients: (k, cells)."""
    leading = field.components.patterns
    return np.vstack([leading, field.patterns]) if len(field.patterns) else leading


def linearise_sums(known: Known, name: str, mean: Array, by_coefficient: Array) -> Linearised:
    """Return some weighted sums over a field's cells, given their means (n, sums).

    `by_coefficient` (n or 1, sums, k) has each sum's slopes by the field's coefficients.
    """
    cells = known[name].cells
    assert cells
    shape = (len(mean), by_coefficient.shape[1])
    by_part = cells.field.slopes_by_part(by_coefficient)
    slopes = {part: np.broadcast_to(slope, shape) for part, slope in zip(cells.parts, by_part, strict=True)}
    for source, coefficient_slopes in cells.upstream_slopes.items():
        slopes[source] = (by_coefficient @ coefficient_slopes[:, :, None])[..., 0]
    return Linearised(nan_where_unsolved(mean, known[name].solved), slopes, known)


def linearise_cells(known: Known, name: str, at: slice | Indices) -> Linearised:
    """Return these cells of a field at every point, on its scale."""
    variable = known[name]
    if variable.formula_cells:
        mean, slopes = variable.formula_cells.linearised(at)
        return Linearised(nan_where_unsolved(mean, variable.solved), slopes, known)
    cells = variable.cells
    assert cells
    patterns = patterns_of(cells.field)[:, at]
    mean = cells.coefficients @ patterns + cells.field.components.centre[at]
    return linearise_sums(known, name, mean, patterns.T[None])


def linearise_extreme(known: Known, name: str, sign: float) -> Linearised:
    """Return a field's highest cell at each point, or its lowest for a negative `sign`. A scalar is its own extreme.

    The result is on the variable's scale.
    """
    cells = known[name].cells
    if not cells:
        return linearise_scalar(known, name)
    means = cells.mean()
    extreme = np.argmax(sign * means, axis=1)
    mean = np.take_along_axis(means, extreme[:, None], axis=1)
    return linearise_sums(known, name, mean, patterns_of(cells.field).T[extreme, None]).squeezed()
