"""What a LinkedGaSP reports of an output at a chunk of n points, and under which names and units.

The *latent* scale is the one on which a GaSP sees a variable, such as its logarithm.
"""

import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from .._errors import EmulationError
from .._numerics import Array
from .._outputs import CELLS, OutputModel
from .._variables import LINEAR, Encoding
from ._propagated import Propagated


class Result(NamedTuple):
    """One array that `predict` gives."""

    output: str
    squared: bool  # whether it is in the square of the output's unit


@dataclass(frozen=True, slots=True)
class Statistics:
    """What `predict` has been asked for beside each mean. The fields are its arguments."""

    variance: bool
    noise: bool
    interval: float | None
    encoded: bool

    def __post_init__(self) -> None:
        if self.interval is not None and not 0 < self.interval < 1:
            raise EmulationError(f"interval is a probability between 0 and 1, such as 0.95, not {self.interval!r}.")

    @property
    def mean_only(self) -> bool:
        """Whether nothing but the mean is wanted."""
        return not (self.variance or self.noise or self.interval)

    def encoding(self, own: Encoding) -> Encoding:
        """Return the encoding that takes an output with its `own` from the latent scale to that of the results."""
        return LINEAR if self.encoded else own

    def results(self, outputs: Iterable[str]) -> dict[str, Result]:
        """Name the results, in the order in which `of` gives them for each output in turn."""
        squared_by_suffix = {"": False}
        if self.variance:
            squared_by_suffix["_variance"] = True
        if self.noise:
            squared_by_suffix["_noise"] = True
        if self.interval:
            squared_by_suffix |= {"_low": False, "_high": False}
        names = []
        results = {}
        for output in outputs:
            for suffix, squared in squared_by_suffix.items():
                names.append(output + suffix)
                results[output + suffix] = Result(output, squared)
        if len(results) < len(names):
            raise EmulationError(f'"{max(names, key=names.count)}" is both a variable and a part of the answer.')
        return results

    def of(self, variable: Propagated) -> list[Array]:
        """Return the results of one output."""
        encoding = self.encoding(variable.encoding)
        latent_mean, latent_variance = variable.pointwise()
        mean, variance = encoding.moments(latent_mean, latent_variance)
        results = [mean]
        if self.variance:
            results.append(variance)
        if self.noise:
            # The share of no model is that of the noise.
            results.append(variance * variable.share(model=None))
        if self.interval:
            half_width = ndtri((1 + self.interval) / 2) * np.sqrt(latent_variance)
            results += [encoding.decode(latent_mean - half_width), encoding.decode(latent_mean + half_width)]
        return results


def variance_by_model(variable: Propagated, models: Iterable[str]) -> Array:
    """Divide a variable's natural variance among the models, along a last axis."""
    _, variance = variable.encoding.moments(*variable.pointwise())
    return np.stack([variance * variable.share(model) for model in models], axis=-1)


def generator_for(columns: Mapping[str, NDArray[Any]], seed: int) -> np.random.Generator:
    """Seed a chunk's draws by its first point too, which keeps lazy blocks independent in whatever order they run."""
    first_point = [column[0] for column in columns.values()]
    as_numbers = [zlib.crc32(value.encode()) if isinstance(value, str) else value for value in first_point]
    return np.random.default_rng([seed, *np.array(as_numbers, dtype=float).view(np.uint64)])


def natural_draws(latent: Array, model: OutputModel, encoding: Encoding, draws: int) -> Array:
    """Turn an output's latent draws, which are `draws` rows for each point, into natural values (n, ..., draws)."""
    if CELLS.offered_by(model):
        latent = model.expand(latent)
    by_point = encoding.decode(latent).reshape(-1, draws, *latent.shape[1:])
    return np.moveaxis(by_point, 1, -1)


def unit_attrs(encoding: Encoding, *, squared: bool = False) -> dict[str, str]:
    """Return the attributes that give a Dataset's variable this encoding's unit, or its square."""
    unit = encoding.unit
    if not unit:
        return {}
    if squared:
        unit = f"{unit}^2" if unit.isalpha() else f"({unit})^2"
    return {"units": unit}
