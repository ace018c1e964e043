"""What predictions return, and how far rounding can move it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields

import numpy as np

from ..._numerics import EPS, Array, across, each
from .._kriging import Kriging


@dataclass(frozen=True, slots=True, eq=False)
class Prediction:
    """Mean and variance of an emulator's output, each of shape (n,)."""

    mean: Array
    variance: Array  # of one more run
    noise: Array | float = 0.0  # the part of it that more runs would not remove


@dataclass(frozen=True, slots=True, eq=False)
class Moments:
    """An emulator's output under normal inputs W, at n points of p inputs."""

    mean: Array  # (n,)
    from_inputs: Array  # (n,) V1, the variance over W of the emulator's mean
    from_emulator: Array  # (n,) V2, the mean over W of the emulator's variance
    by_input: Array  # (n, p) V1({k})
    slopes: Array  # (n, p) the expected derivative by each uncertain input; zero for an exact one
    noise: Array | float = 0.0  # (n,) the part of V2 that is the model's own noise

    @property
    def variance(self) -> Array:
        return self.from_inputs + self.from_emulator


def rounding_bounds(kriging: Kriging, size_of_D: Array, by_trend: Array) -> tuple[Array, Array]:
    """Bounds on the rounding error in V1 and in V2 / sigma^2, in standardised units."""
    rounding, A = 1000 * EPS * size_of_D, kriging.solution.A
    in_v1 = rounding * (A @ A) + 100 * EPS * across(by_trend**2)
    return in_v1, kriging.rounding + rounding * kriging.amplification


def gather(
    work: Callable[[slice], Moments], shape: tuple[int, ...], parts: Iterable[slice], threads: int = 1
) -> Moments:
    """The moments at points of this shape, worked out part by part, before any noise is added."""
    n = shape[0]
    result = Moments(np.empty(n), np.empty(n), np.empty(n), np.empty(shape), np.empty(shape))

    def store(part: slice) -> None:
        moments = work(part)
        for field in fields(Moments)[:-1]:
            getattr(result, field.name)[part] = getattr(moments, field.name)

    each(store, parts, threads)
    return result
