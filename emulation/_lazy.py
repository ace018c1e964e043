"""xarray, pandas and cftime, imported on first use: they take longer to load than a small prediction takes."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["cftime", "is_data_array", "pd", "xr"]


class _LazyModule:
    """A stand-in for a module, which imports it when one of its attributes is read."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> object:
        # Pickling and inspection probe for special names, and must not cause the import.
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        return getattr(import_module(self._name), attribute)


if TYPE_CHECKING:
    import cftime
    import pandas as pd
    import xarray as xr
else:
    cftime = _LazyModule("cftime")
    pd = _LazyModule("pandas")
    xr = _LazyModule("xarray")


def is_data_array(values: object) -> bool:
    """Say whether this is a DataArray, without importing xarray: there can be none until something else has."""
    return "xarray" in sys.modules and isinstance(values, xr.DataArray)
