"""Write tables as CSV or NetCDF."""

import csv
import math
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from .._errors import CampaignError, printable

if TYPE_CHECKING:
    import xarray as xr


def _cell(value: Any) -> Any:
    if isinstance(value, str):  # a spreadsheet would run text that starts like a formula
        value = printable(value)
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return value.isoformat() if hasattr(value, "isoformat") else value


def _values(variable: "xr.DataArray") -> list[Any]:
    """Integers and booleans as such, even where gaps have made their column floats."""
    values = (variable.values.astype("datetime64[ms]") if variable.dtype.kind == "M" else variable.values).tolist()
    if kind := variable.attrs.get("kind"):
        return [None if math.isnan(v) else int(v) if kind == "integer" else str(bool(v)).lower() for v in values]
    return values


def _write_csv(file: IO[str], headings: Sequence[str], values: Iterable[list[Any]]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_cell, headings))
    writer.writerows(map(_cell, row) for row in zip(*values, strict=True))


def check_destination(path: Path | None, suffixes: Sequence[str] = (".csv", ".nc")) -> None:
    if path and path.suffix.lower() not in suffixes:
        raise CampaignError(f"{path} should end in {' or '.join(suffixes)}.")
    if path and not os.access(path.parent, os.W_OK):
        raise CampaignError(f"Cannot write {path}: its folder is missing or read-only.")


def write_table(dataset: "xr.Dataset", path: Path | None) -> None:
    """Write a Dataset of one dimension as CSV, to stdout if there is no path, or as NetCDF."""
    from emulation import replacing  # reading a campaign file imports this folder, and should not wait for numba

    check_destination(path)
    names = [str(name) for name in (*dataset.coords, *dataset.data_vars)]
    values = (_values(dataset[name]) for name in names)
    if path is None:
        _write_csv(sys.stdout, names, values)
        return
    with replacing(path) as partial:
        if path.suffix.lower() == ".nc":
            partial.write_bytes(dataset.to_netcdf(engine="h5netcdf"))
        else:
            with partial.open("w", encoding="utf-8", newline="") as file:
                _write_csv(file, names, values)
