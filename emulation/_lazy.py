"""xarray and pandas, imported on first use: they take longer to load than a small prediction does to make."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any


class _Module:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("__"):  # as when it is pickled or inspected
            raise AttributeError(attribute)
        return getattr(import_module(self._name), attribute)


if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
else:
    pd, xr = _Module("pandas"), _Module("xarray")

__all__ = ["is_data_array", "pd", "xr"]


def is_data_array(values: object) -> bool:
    return "xarray" in sys.modules and isinstance(values, xr.DataArray)
