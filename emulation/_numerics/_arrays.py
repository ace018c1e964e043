"""Array types, checks on the arrays that callers pass, and the cutting of many points into chunks.

Each check takes `what`, the name by which an error message refers to the values.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import EmulationError, NumericalError
from .._labels import in_named_order

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

EPS = float(np.finfo(np.float64).eps)

# The number of floats in one working array. That is 1 MB, which stays in the processor's cache.
CHUNK_VALUES = 2**17


def as_floats(values: ArrayLike, what: str) -> Array:
    """Convert to floats, and refuse whatever is not a number. A masked value becomes NaN."""
    try:
        if type(values) is not np.ndarray and hasattr(values, "recordmask"):
            return np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan)
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise EmulationError(f"{what} must be numbers: {error}") from None


def as_finite(values: ArrayLike, what: str) -> Array:
    """Convert to floats, and refuse NaN and infinity too."""
    array = as_floats(values, what)
    if not np.isfinite(array).all():
        rows = np.atleast_1d(array)
        first = tuple(np.argwhere(~np.isfinite(rows))[0])
        raise EmulationError(f"{what} must be finite, but row {first[0]} holds {rows[first]}.")
    return array


def as_points(values: ArrayLike, names: Sequence[str], what: str) -> Array:
    """Convert to finite points (n, p), with a column for each name.

    A flat array is n points if there is one name, and one point if there are several. Labelled columns go by name.
    """
    array = as_finite(in_named_order(values, names, what), what)
    if array.ndim < 2:
        array = array.reshape((-1, 1) if len(names) == 1 else (1, -1))
    if array.ndim != 2 or array.shape[1] != len(names):
        raise EmulationError(
            f"{what} has shape {np.shape(values)}; expected (n, {len(names)}), for {', '.join(names)}."
        )
    return array


def read_only_copy(values: ArrayLike) -> Array:
    """Make a read-only copy, as floats in C order."""
    array = np.array(values, dtype=np.float64, order="C")
    array.flags.writeable = False
    return array


def row_sums(values: ArrayLike) -> Array:
    """Sum each row of a matrix. This is a matrix product, since NumPy's own sum is slow where the rows are short."""
    return np.asarray(values, dtype=np.float64) @ np.ones(np.shape(values)[1])


def chunks(count: int, values_each: int, least: int = 64) -> Iterator[slice]:
    """Cut `count` points into slices, so that working arrays of `values_each` floats a point have a fixed size.

    Every slice but the last has at least `least` points. No points give one empty slice.
    """
    size = max(CHUNK_VALUES // max(values_each, 1), least)
    starts = range(0, max(count, 1), size)
    return (slice(start, min(start + size, count)) for start in starts)


def clip_variance(variance: Array, rounding: Array | float) -> Array:
    """Zero the variances that are negative by no more than their rounding error, and refuse any that are further."""
    if not np.all(variance >= -rounding):
        raise NumericalError(
            f"A variance came out as {np.min(variance):.3g}, which rounding does not explain. "
            "The correlation matrix is too close to singular: fit with a larger nugget."
        )
    return np.maximum(variance, 0.0)
