"""xarray and pandas, imported on first use: they take longer to load than a small prediction takes."""

import sys

from _linkgasp_common.lazy import pd, xr

__all__ = ["is_data_array", "pd", "xr"]


def is_data_array(values: object) -> bool:
    """Say whether this is a DataArray, without importing xarray: there can be none until something else has."""
    return "xarray" in sys.modules and isinstance(values, xr.DataArray)
