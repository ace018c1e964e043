"""What a LinkedGaSP reports of an output at a chunk of n points, and under which names and units.

The *latent* scale is the one on which a GaSP sees a variable, such as its logarithm.
"""

import zlib
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from .._arguments import as_flag, as_probability
from .._numerics import Array
from .._outputs import CELLS, OutputModel
from .._result_names import part_names
from .._variables import LINEAR, Encoding
from ._propagated import Propagated


class Result(NamedTuple):
    """One array that `predict` gives."""

    output: str
    statistic: str  # such as "variance", or empty for the mean

    @property
    def squared(self) -> bool:
        """Whether it is in the square of the output's unit."""
        return self.statistic in ("variance", "noise")


@dataclass(frozen=True, slots=True)
class Statistics:
    """What `predict` has been asked for beside each mean. The fields are its arguments."""

    variance: bool
    noise: bool
    interval: float | None
    encoded: bool

    @classmethod
    def read(cls, *, variance: object, noise: object, interval: object, encoded: object) -> "Statistics":
        """Check the user's arguments."""
        return cls(
            variance=as_flag("variance", variance),
            noise=as_flag("noise", noise),
            interval=None if interval is None else as_probability("interval", interval),
            encoded=as_flag("encoded", encoded),
        )

    @property
    def mean_only(self) -> bool:
        """Whether nothing but the mean is wanted."""
        return not (self.variance or self.noise or self.interval)

    def encoding(self, own: Encoding) -> Encoding:
        """Return the encoding that takes an output with its `own` from the latent scale to that of the results."""
        return LINEAR if self.encoded else own

    def results(self, outputs: Sequence[str], taken: Container[object]) -> dict[str, Result]:
        """Name the results, in the order in which `of` gives them for each output in turn.

        `taken` has the user's names that will be in the result, the outputs among them.
        """
        statistics = []
        if self.variance:
            statistics.append("variance")
        if self.noise:
            statistics.append("noise")
        if self.interval:
            statistics += ["low", "high"]
        names = part_names([Result(output, statistic) for output in outputs for statistic in statistics], taken)
        in_order = [Result(output, statistic) for output in outputs for statistic in ("", *statistics)]
        return {names.get(result, result.output): result for result in in_order}

    def of(self, variable: Propagated) -> list[Array]:
        """Return the results of one output."""
        encoding = self.encoding(variable.encoding)
        if variable.spread and not self.encoded:
            mean, variance = variable.natural()
        else:
            latent_mean, latent_variance = variable.pointwise()
            mean, variance = encoding.moments(latent_mean, latent_variance)
        results = [mean]
        if self.variance:
            results.append(infinite_at_poles(variance, variable))
        if self.noise:
            # The share of no model is that of the noise.
            results.append(infinite_at_poles(variance * variable.share(model=None), variable))
        if self.interval and variable.spread:
            ends = variable.quantiles([(1 - self.interval) / 2, (1 + self.interval) / 2])
            results += list(np.moveaxis(variable.encoding.output_law.encode(ends) if self.encoded else ends, -1, 0))
        elif self.interval:
            half_width = ndtri((1 + self.interval) / 2) * np.sqrt(latent_variance)
            results += [encoding.decode(latent_mean - half_width), encoding.decode(latent_mean + half_width)]
        return results


def infinite_at_poles(variance: Array, variable: Propagated) -> Array:
    """Make a variance, or a part of one, infinite where the variable is a ratio whose denominator may be zero."""
    if not variable.spread:
        return variance
    return np.where(variable.spread.unbounded & (variance.T > 0), np.inf, variance.T).T


def variance_by_model(variable: Propagated, models: Iterable[str]) -> Array:
    """Divide a variable's natural variance among the models, along a last axis."""
    _, variance = variable.natural()
    return np.stack([infinite_at_poles(variance * variable.share(model), variable) for model in models], axis=-1)


def generator_for(columns: Mapping[str, NDArray[Any]], position: Sequence[int], seed: int) -> np.random.Generator:
    """Seed a chunk's draws by its first point too, and by that point's `position` along each dimension of the points.

    That keeps chunks independent, even of equal points, in whatever order they run.
    """
    first_point = [column[0] for column in columns.values()]
    as_numbers = [zlib.crc32(value.encode()) if isinstance(value, str) else value for value in first_point]
    entropy = [seed, *np.array(as_numbers, dtype=float).view(np.uint64)]
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=position if any(position) else ()))


def natural_draws(latent: Array, model: OutputModel, encoding: Encoding) -> Array:
    """Turn an output's latent draws, which for a field are its coefficients, into natural values."""
    return encoding.decode(model.expand(latent) if CELLS.offered_by(model) else latent)


def unit_attrs(encoding: Encoding, *, squared: bool = False) -> dict[str, str]:
    """Return the attributes that give a Dataset's variable this encoding's unit, or its square."""
    unit = encoding.unit
    if not unit:
        return {}
    if squared:
        unit = f"{unit}^2" if unit.isalpha() else f"({unit})^2"
    return {"units": unit}
