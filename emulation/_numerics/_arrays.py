"""Array types, and checks on the arrays that callers pass."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import EmulationError, NumericalError

Array = NDArray[np.float64]
Indices = NDArray[np.int64]

EPS = float(np.finfo(np.float64).eps)
CHUNK_VALUES = 2**17  # floats in one working array: 1 MB, which stays in cache


def numbers(values: ArrayLike, what: str) -> Array:
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise EmulationError(f"{what} must be numbers: {error}") from None


def finite(values: ArrayLike, what: str) -> Array:
    array = numbers(values, what)
    if not np.isfinite(array).all():
        where = tuple(int(i) for i in np.argwhere(~np.isfinite(np.atleast_1d(array)))[0])
        value = np.atleast_1d(array)[where]
        raise EmulationError(f"{what} must be finite, but row {where[0]} holds {value}.")
    return array


def table(values: ArrayLike, names: Sequence[str], what: str) -> Array:
    """Points as shape (n, p). A flat array is n points of one input, or one point of several."""
    array = finite(values, what)
    if array.ndim < 2:
        array = array.reshape((-1, 1) if len(names) == 1 else (1, -1))
    if array.ndim != 2 or array.shape[1] != len(names):
        raise EmulationError(
            f"{what} has shape {np.shape(values)}; expected (n, {len(names)}), for {', '.join(names)}."
        )
    return array


def frozen(values: ArrayLike) -> Array:
    array = np.array(values, dtype=np.float64, order="C")
    array.flags.writeable = False
    return array


def across(values: ArrayLike) -> Array:
    """The sum of each row. NumPy's own is slow where the rows are short."""
    return np.asarray(values, dtype=np.float64) @ np.ones(np.shape(values)[1])


def chunks(count: int, values_each: int, least: int = 64) -> Iterator[slice]:
    """Slices of `count` points, each small enough that its working arrays have a fixed size."""
    size = max(CHUNK_VALUES // max(values_each, 1), least)
    return (slice(start, min(start + size, count)) for start in range(0, max(count, 1), size))


def nonnegative(variance: Array, rounding: Array | float) -> Array:
    """Zero the variances that are negative by no more than their rounding error, and refuse the rest."""
    if not np.all(variance >= -rounding):
        raise NumericalError(
            f"A variance came out as {np.min(variance):.3g}, which rounding does not explain. "
            "The correlation matrix is too close to singular: fit with a larger nugget."
        )
    return np.maximum(variance, 0.0)
