"""A field as a simulator returned it, checked against what was declared. NumPy is imported only when there is one.

A *field* is a variable that is an array, such as a series or a map. Each of its values is a *cell*. Its *mask* is the
cells that are NaN.
"""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..._errors import SimulatorError
from ..._outputs import MOST_CELLS, require_few_cells
from ._declared import Variable
from ._values import Value

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike, NDArray

    Floats = NDArray[np.float64]
    Coords = dict[str, NDArray[Any]]  # the numbers, dates or labels along each dimension that has any

# Coordinates may have been stored in single precision, so they can differ by this fraction of the largest.
_COORDINATE_TOLERANCE = 2e-6


def same_coordinates(a: "ArrayLike", b: "ArrayLike") -> bool:
    """Whether two lists of coordinates agree. Numbers must do so to single precision and to a quarter of a cell."""
    import numpy as np

    first = np.asarray(a)
    second = np.asarray(b)
    kinds = {first.dtype.kind, second.dtype.kind}
    if kinds <= set("iuf"):
        ordered = np.sort(second).astype(float)
        narrowest_cell = np.diff(ordered).min(initial=np.inf)
        tolerance = min(_COORDINATE_TOLERANCE * np.abs(ordered).max(), narrowest_cell / 4)
        return first.shape == second.shape and bool(np.allclose(first, second, rtol=0, atol=tolerance))
    if kinds == {"m"}:  # both are durations
        return bool(np.array_equal(first, second))
    if "M" in kinds:  # one is dates, and the other may be their text
        try:
            return bool(np.array_equal(first.astype("datetime64[us]"), second.astype("datetime64[us]")))
        except ValueError:
            return False
    return first.astype(str).tolist() == second.astype(str).tolist()


def as_field(name: str, value: Value, variable: Variable) -> Value:
    """A field's floats, in the order of its declared dimensions and coordinates.

    The result is a DataArray if the value has coordinates of its own, and otherwise an array. A value that does not
    fit the declaration is a SimulatorError.
    """
    dims = tuple(variable.dims)
    declared = variable.coords or {}
    coords: Coords = {}
    if hasattr(value, "dims"):  # a DataArray
        value = _in_declared_dims(name, value, dims)
        coords = {dim: value[own].values for dim, own in zip(dims, value.dims, strict=False) if own in value.coords}
    elif hasattr(value, "iloc") and value.ndim == 1 and type(value.index).__name__ != "RangeIndex":  # a pandas Series
        coords = {dims[0]: value.index.to_numpy()}

    array = _floats(name, value)
    sizes = {dim: len(declared[dim]) for dim in dims if dim in declared}
    is_flattened = array.ndim == 1 and len(sizes) == len(dims) > 1 and array.size == math.prod(sizes.values())
    if is_flattened:
        return array.reshape(tuple(sizes.values()))
    _check_shape(name, array.shape, dims, sizes)
    if not coords:
        return array

    for dim, own in list(coords.items()):
        if dim in declared and not same_coordinates(own, declared[dim]):
            order = _declared_order(name, dim, own, declared[dim])
            array = array.take(order, dims.index(dim))
            coords[dim] = own[order]
    import xarray as xr

    return xr.DataArray(array, coords, dims)


def _in_declared_dims(name: str, value: Value, dims: tuple[str, ...]) -> Value:
    """A DataArray without its spare dimensions of length 1, and transposed if it names the declared ones."""
    spare = [dim for dim in value.dims if dim not in dims and value.sizes[dim] == 1]
    value = value.squeeze(spare if value.ndim > len(dims) else [])
    if set(value.dims) == set(dims):
        return value.transpose(*dims)
    # Dimensions of other names are matched by position, so a declared name must not stand in another's place.
    if value.ndim == len(dims) and any(own in dims and own != dim for own, dim in zip(value.dims, dims, strict=True)):
        raise SimulatorError(f'"{name}" has the dimensions {value.dims}, and is declared over {dims}.')
    return value


def _floats(name: str, value: Value) -> "Floats":
    """A new array of the value's floats, with NaN where it is masked."""
    import numpy as np

    try:
        array = np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else np.asarray(value)
        if array.dtype.kind in "biufO" and array.size <= MOST_CELLS:
            return np.array(array, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        pass
    else:
        require_few_cells(name, array.shape)
    raise SimulatorError(f'"{name}" is {repr(value)[:60]}, not an array of real numbers.')


def _check_shape(name: str, shape: tuple[int, ...], dims: Sequence[str], sizes: Mapping[str, int]) -> None:
    """Refuse an empty field, or one of another shape. `sizes` has the dimensions whose lengths are declared."""
    fits = len(shape) == len(dims) and all(sizes.get(dim, size) == size for dim, size in zip(dims, shape, strict=True))
    if not fits or 0 in shape:
        wanted = ", ".join(str(sizes.get(dim, dim)) for dim in dims)
        if len(dims) == 1:
            wanted += ","
        raise SimulatorError(f'"{name}" has shape {shape}, and is declared with shape ({wanted}).')


def _declared_order(name: str, dim: str, own: "NDArray[Any]", declared: Sequence[Value]) -> "NDArray[np.intp]":
    """The permutation that turns a field's own coordinates along `dim` into the declared ones."""
    import numpy as np

    declared_ranks = np.argsort(declared).argsort()
    order = own.argsort()[declared_ranks]
    if not same_coordinates(own[order], declared):
        raise SimulatorError(f'"{name}" has other values of "{dim}" than are declared: {own[0]} to {own[-1]}.')
    return order


def not_finite(name: str, value: Value) -> str | None:
    """Return a message if a value is not finite, and otherwise None. A field may be NaN in some cells, but not all."""
    if isinstance(value, float):
        return None if math.isfinite(value) else f'"{name}" is {value}, which is not finite.'
    if not getattr(value, "ndim", 0):
        return None
    import numpy as np

    array = np.asarray(value)
    if np.isnan(array).all():
        return f'"{name}" is nan in every cell, which is not finite.'
    infinite = array[np.isinf(array)]
    return f'"{name}" holds {infinite[0]}, which is not finite.' if len(infinite) else None
