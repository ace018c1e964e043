"""The entrances to the rules for missing values, which load NumPy only when they are called."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import NDArray


def cf_values(array: "xr.DataArray") -> "xr.DataArray":
    """The array unpacked, with NaN in each cell that the CF conventions call missing. Text and dates are left alone.

    The result has none of the attributes that were applied, so a second call changes nothing. Attributes that make no
    sense are a TableError.
    """
    from ._cf import masked_and_unpacked

    return masked_and_unpacked(array)


def is_default_fill(values: "NDArray[Any]") -> "NDArray[Any]":
    """Which numbers are fill values so far out that they mean "never written" in any array, even with no attributes."""
    from ._cf import is_far_fill

    return is_far_fill(values)
