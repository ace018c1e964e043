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
    """An emulator's normal prediction at n points whose inputs are known exactly.

    `GaSP.predict` and `GaSP.leave_one_out` return one. The prediction is for one more run of the simulator, so its
    variance includes any noise. A 95% interval is ``mean ± 1.96 * sqrt(variance)``.

    Parameters
    ----------
    mean
        The predicted mean, of shape (n,). A `FieldGaSP` gives each of these arrays a column for each cell.
    variance
        The predicted variance, of shape (n,).
    noise
        The part of ``variance`` that is the simulator's own noise, which more runs would not remove. It has shape (n,),
        or is the number 0 if there is no noise.
    """

    mean: Array
    variance: Array
    noise: Array | float = 0.0


@dataclass(frozen=True, slots=True, eq=False)
class Moments:
    """The mean and variance of a Gaussian process's output at n points, at each of which its p inputs are uncertain.

    `GaSP.propagate` returns one. Below, W is the normally distributed input, and ``m(W)`` and ``v(W)`` are the mean and
    variance that the Gaussian process (GP) predicts at an exact value of W. The manual's page "Linking" derives the
    formulas.

    Parameters
    ----------
    mean
        The output's mean, ``E[m(W)]``, of shape (n,).
    from_inputs
        The variance that comes from the uncertain inputs, ``V1 = Var[m(W)]``, of shape (n,).
    from_emulator
        The variance that comes from the GP itself, ``V2 = E[v(W)]``, of shape (n,). It includes any noise.
    by_input
        The variance that each input k causes alone, ``Var[E[m(W) | W_k]]``, of shape (n, p). A row adds up to less than
        ``from_inputs`` when inputs interact. Correlations between the inputs are ignored here.
    slopes
        The expected derivative of ``m(W)`` by each uncertain input, of shape (n, p). It is zero for an exact input.
    noise
        The part of ``from_emulator`` that is the simulator's own noise. It has shape (n,), or is the number 0 if there
        is no noise.
    """

    mean: Array  # (n,)
    from_inputs: Array  # (n,) V1, the variance over W of the emulator's mean
    from_emulator: Array  # (n,) V2, the mean over W of the emulator's variance
    by_input: Array  # (n, p) V1({k}), the variance due to input k with the others averaged out
    slopes: Array  # (n, p) the expected derivative by each uncertain input, and zero for an exact one
    noise: Array | float = 0.0  # (n,) the part of V2 that is the model's own noise

    @property
    def variance(self) -> Array:
        """The output's whole variance, ``from_inputs + from_emulator``, of shape (n,)."""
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
