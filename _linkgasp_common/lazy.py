"""NumPy, pandas, xarray and cftime, imported on first use. They take longer to load than a small run takes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["cftime", "np", "pd", "xr"]


class _OnFirstUse:
    """A stand-in for a module, which imports it when one of its attributes is read."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # pickling and inspection probe for such names
            raise AttributeError(name)
        return getattr(import_module(self._module), name)


if TYPE_CHECKING:
    import cftime
    import numpy as np
    import pandas as pd
    import xarray as xr
else:
    cftime = _OnFirstUse("cftime")
    np = _OnFirstUse("numpy")
    pd = _OnFirstUse("pandas")
    xr = _OnFirstUse("xarray")
