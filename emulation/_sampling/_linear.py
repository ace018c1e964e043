"""A number at some points, as its mean plus a sum over the GaSPs of a slope times that GaSP's own error."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._graph import Propagated, blanked
from .._numerics import Array
from .._outputs import FieldGaSP, SharedGaSP

Known = Mapping[str, Propagated]
Slopes = dict[str, Array]


def noise_of(source: Propagated) -> Array:
    return source.source * sum(source.source_noise_fractions.values())


def error_of(source: Propagated) -> Array:
    """The variance of its own error, which more runs would remove. It is zero but for rounding if all is noise."""
    return np.maximum(source.source - noise_of(source), 0.0)


@dataclass(frozen=True, slots=True, eq=False)
class Linear:
    """Each array is (n,), or (n, cells). The mean is NaN where a loop has no solution."""

    mean: Array
    slopes: Slopes
    known: Known

    def _total(self, sizes: Mapping[str, Array]) -> Array:
        return sum(((slope.T**2 * sizes[name]).T for name, slope in self.slopes.items()), np.zeros(self.mean.shape))

    @property
    def variance(self) -> Array:
        """Less the noise."""
        return self._total({name: error_of(self.known[name]) for name in self.slopes})

    @property
    def noise(self) -> Array:
        return self._total({name: noise_of(self.known[name]) for name in self.slopes})

    def times(self, factor: float, plus: float = 0.0) -> "Linear":
        return Linear(
            factor * self.mean + plus, {name: factor * slope for name, slope in self.slopes.items()}, self.known
        )


def scalar(known: Known, name: str) -> Linear:
    """On its scale."""
    return Linear(blanked(known[name].moments.mean, known[name].solved), dict(known[name].sensitivity), known)


def patterns_of(field: FieldGaSP) -> Array:
    """(coefficients, cells)."""
    return np.vstack([field.components.patterns, field.patterns]) if field.rest else field.components.patterns


def projected(known: Known, name: str, mean: Array, onto: Array) -> Linear:
    """Of sums over a field's cells. `onto` (n or 1, sums, coefficients) gives each one's slopes by the coefficients.

    The field's shared part counts as one source, with the right variance for each sum.
    """
    cells = known[name].cells
    assert cells
    count, shape = len(cells.field.leading), (len(mean), onto.shape[1])
    own = list(np.moveaxis(onto[..., :count], -1, 0))
    if isinstance(rest := cells.field.rest, SharedGaSP):
        own.append(np.linalg.norm(onto[..., count:] @ rest.mixing.T, axis=-1))
    slopes = {part: np.broadcast_to(each, shape) for part, each in zip(cells.parts, own, strict=True)}
    for source, (_, by_source) in zip(cells.sources, cells.upstream, strict=True):
        slopes[source] = (onto @ by_source[:, :, None])[..., 0]
    return Linear(blanked(mean, known[name].solved), slopes, known)


def of_cells(known: Known, name: str, at: Any) -> Linear:
    """These cells of a field at every point, on its scale."""
    cells = known[name].cells
    assert cells
    onto = patterns_of(cells.field)[:, at]
    return projected(known, name, cells.coefficients @ onto + cells.field.components.centre[at], onto.T[None])


def squeezed(linear: Linear) -> Linear:
    return Linear(linear.mean[:, 0], {name: slope[:, 0] for name, slope in linear.slopes.items()}, linear.known)


def extreme(known: Known, name: str, sign: float) -> Linear:
    """A scalar, or a field's highest cell at each point, or for a negative `sign` its lowest. It is on its scale."""
    if not (cells := known[name].cells):
        return scalar(known, name)
    at = np.argmax(sign * (means := cells.mean()), axis=1)
    onto = patterns_of(cells.field).T[at, None]
    return squeezed(projected(known, name, np.take_along_axis(means, at[:, None], axis=1), onto))
