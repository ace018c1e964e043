"""Outputs that carry the unit which their program printed, so that a model can hold it against the declared one."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr
    from numpy.typing import NDArray

    Field = NDArray[np.float64] | xr.DataArray


class _Measured(float):
    """A number that states its unit, in the attribute that pint's quantities have."""

    units = ""


def number_in_unit(value: float, unit: str) -> float:
    if not unit:
        return value
    measured = _Measured(value)
    measured.units = unit
    return measured


def field_in_units(field: "Field", name: str, dims: Sequence[str], units: Mapping[str, str]) -> "Field":
    """A field with the unit that `units` has under its name, and with those of its dimensions on their numbers."""
    import xarray as xr

    if name in units and not isinstance(field, xr.DataArray) and field.ndim == len(dims):
        field = xr.DataArray(field, dims=dims)
    if not isinstance(field, xr.DataArray):
        return field
    if name in units:
        field.attrs["units"] = units[name]
        field.encoding["source"] = "the program's output"  # as xarray marks what it has read from a file
    for dim in dims:
        if dim in units and dim in field.coords and field[dim].dtype.kind in "iuf":
            field[dim].attrs["units"] = units[dim]
    return field
