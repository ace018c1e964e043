"""What predictions return, and how far rounding can move it.

V1 and V2 are the two parts of the linked variance in Theorem 3.1 of the paper.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..._numerics import EPS, Array, map_chunks, row_sums
from .._kriging import Kriging

# Rounding errors are bounded by these multiples of their estimates, so that only a real fault is refused.
_MARGIN_FOR_KERNEL = 1000
_MARGIN_FOR_TREND = 100


@dataclass(frozen=True, slots=True, eq=False)
class Prediction:
    """An emulator's output at n exact inputs.

    `mean` (n,) and `variance` (n,) are those of one more run at each point. `noise` is the part of that variance which
    more runs would not remove.
    """

    mean: Array
    variance: Array
    noise: Array | float = 0.0


@dataclass(frozen=True, slots=True, eq=False)
class Moments:
    """An emulator's output at n points, at each of which its p inputs W are normal."""

    mean: Array  # (n,)
    from_inputs: Array  # (n,) V1, the variance over W of the emulator's mean
    from_emulator: Array  # (n,) V2, the mean over W of the emulator's variance
    by_input: Array  # (n, p) V1({k}), the variance due to input k with the others averaged out
    slopes: Array  # (n, p) the expected derivative by each uncertain input, and zero for an exact one
    noise: Array | float = 0.0  # (n,) the part of V2 that is the model's own noise

    @property
    def variance(self) -> Array:
        """The whole variance (n,), which is V1 + V2."""
        return self.from_inputs + self.from_emulator


def rounding_bounds(kriging: Kriging, size_of_D: Array, by_trend: Array) -> tuple[Array, Array]:
    """Bound the rounding errors (n,) in V1 and in V2 / sigma^2, in the standardised units of the output.

    `size_of_D` (n,) is the size of the terms from which the covariance D of the correlations was built, and
    `by_trend` (n, d) is the linear trend's change over one standard deviation of each uncertain input.
    """
    A = kriging.solution.A
    in_D = _MARGIN_FOR_KERNEL * EPS * size_of_D
    in_v1 = in_D * (A @ A) + _MARGIN_FOR_TREND * EPS * row_sums(by_trend**2)
    in_v2 = kriging.rounding_bound + in_D * kriging.amplification
    return in_v1, in_v2


def gather_moments(
    work: Callable[[slice], Moments], shape: tuple[int, ...], chunks: Iterable[slice], threads: int = 1
) -> Moments:
    """Assemble the moments at points of this shape (n, p) from the work on each chunk. The noise is left at zero."""
    n = shape[0]
    whole = Moments(np.empty(n), np.empty(n), np.empty(n), by_input=np.empty(shape), slopes=np.empty(shape))

    def store(chunk: slice) -> None:
        moments = work(chunk)
        whole.mean[chunk] = moments.mean
        whole.from_inputs[chunk] = moments.from_inputs
        whole.from_emulator[chunk] = moments.from_emulator
        whole.by_input[chunk] = moments.by_input
        whole.slopes[chunk] = moments.slopes

    map_chunks(store, chunks, threads)
    return whole
