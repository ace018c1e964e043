"""A field as a simulator returned it, checked against what was declared."""

import math
from typing import Any

from .._errors import SimulatorError
from .._outputs import MOST_CELLS
from ._variables import Variable


def same_coordinates(a: Any, b: Any) -> bool:
    """To single precision and a quarter of a cell, or as text."""
    import numpy as np

    a, b = np.asarray(a), np.asarray(b)
    if a.dtype.kind in "iuf" and b.dtype.kind in "iuf":
        ordered = np.sort(b).astype(float)
        tolerance = min(2e-6 * np.abs(ordered).max(), np.diff(ordered).min(initial=np.inf) / 4)
        return a.shape == b.shape and bool(np.allclose(a, b, rtol=0, atol=tolerance))
    if a.dtype.kind == b.dtype.kind == "m":
        return bool(np.array_equal(a, b))
    if "M" in (a.dtype.kind, b.dtype.kind):
        try:
            return bool(np.array_equal(a.astype("datetime64[us]"), b.astype("datetime64[us]")))
        except ValueError:
            return False
    return a.astype(str).tolist() == b.astype(str).tolist()


def _floats(name: str, value: Any) -> Any:
    import numpy as np

    try:
        array = np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else np.asarray(value)
        if array.dtype.kind in "biufO" and array.size <= MOST_CELLS:
            return np.array(array, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise SimulatorError(f'"{name}" is {repr(value)[:60]}, not an array of real numbers.') from None
    if array.size > MOST_CELLS:
        raise SimulatorError(f'"{name}" has shape {array.shape}, over the {MOST_CELLS:,} values that a field may have.')
    raise SimulatorError(f'"{name}" is {repr(value)[:60]}, not an array of real numbers.')


def as_field(name: str, value: Any, variable: Variable) -> Any:
    """An array of floats in the order of its dimensions, as a DataArray if the value has coordinates."""
    import numpy as np

    dims, coords = tuple(variable.dims), {}
    if hasattr(value, "dims"):
        value = value.squeeze(
            [dim for dim in value.dims if dim not in dims and value.sizes[dim] == 1 and value.ndim > len(dims)]
        )
        if set(value.dims) == set(dims):
            value = value.transpose(*dims)
        elif len(value.dims) == len(dims) and any(
            own in dims and own != dim for own, dim in zip(value.dims, dims, strict=True)
        ):
            raise SimulatorError(f'"{name}" has the dimensions {value.dims}, and is declared over {dims}.')
        coords = {dim: value[own].values for dim, own in zip(dims, value.dims, strict=False) if own in value.coords}
    elif hasattr(value, "iloc") and value.ndim == 1 and type(value.index).__name__ != "RangeIndex":
        coords = {dims[0]: value.index.to_numpy()}
    array, declared = _floats(name, value), variable.coords or {}
    shape = tuple(len(declared[dim]) if dim in declared else None for dim in dims)
    if array.ndim == 1 < len(dims) and None not in shape and array.size == math.prod(shape):  # type: ignore[arg-type]
        array, coords = array.reshape(shape), {}
    if (
        array.ndim != len(dims)
        or not array.size
        or any(n not in (None, m) for n, m in zip(shape, array.shape, strict=True))
    ):
        wanted = ", ".join(str(n or dim) for n, dim in zip(shape, dims, strict=True)) + "," * (len(dims) == 1)
        raise SimulatorError(f'"{name}" has shape {array.shape}, and is declared with shape ({wanted}).')
    for dim in (dim for dim in coords if dim in declared and not same_coordinates(coords[dim], declared[dim])):
        own, wanted_order = coords[dim], declared[dim]
        order = own.argsort()[np.argsort(wanted_order).argsort()]
        if not same_coordinates(own[order], wanted_order):
            raise SimulatorError(f'"{name}" has other values of "{dim}" than are declared: {own[0]} to {own[-1]}.')
        array, coords[dim] = array.take(order, dims.index(dim)), own[order]
    if not coords:
        return array
    import xarray as xr

    return xr.DataArray(array, coords, dims)


def not_finite(name: str, value: Any) -> str | None:
    """Why a number or a field is no result, if it is not. NaN in some of a field's cells is its mask."""
    if isinstance(value, float):
        return None if math.isfinite(value) else f'"{name}" is {value}, which is not finite.'
    if not getattr(value, "ndim", 0):
        return None
    import numpy as np

    if np.isnan(array := np.asarray(value)).all():
        return f'"{name}" is nan in every cell, which is not finite.'
    return f'"{name}" holds {array[np.isinf(array)][0]}, which is not finite.' if np.isinf(array).any() else None
