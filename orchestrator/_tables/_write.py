"""Write tables as CSV or NetCDF."""

import csv
import math
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from .._errors import CampaignError, printable
from ._fields import widened

if TYPE_CHECKING:
    import xarray as xr


def _cell(value: Any) -> Any:
    if isinstance(value, str):  # a spreadsheet would run text that starts like a formula
        value = printable(value)
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return value.isoformat() if hasattr(value, "isoformat") else value


def _values(array: Any, attrs: Mapping[Any, Any]) -> list[Any]:
    """Integers and booleans as such, even where gaps have made their column floats."""
    values = (array.astype("datetime64[ms]") if array.dtype.kind == "M" else array).tolist()
    if kind := attrs.get("kind"):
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


def _flat(dataset: "xr.Dataset") -> dict[str, list[Any]]:
    """Its columns, along the dimension of its first variable."""
    rows, columns = str(next(iter(dataset.data_vars.values())).dims[0]), {}
    for name in (str(name) for name in (*dataset.coords, *dataset.data_vars) if rows in dataset[name].dims):
        if dataset[name].ndim == 1:
            columns[name] = _values(dataset[name].values, dataset[name].attrs)
        else:
            columns |= {heading: cells.tolist() for heading, cells in widened(name, dataset[name], rows).items()}
    return columns


def write_table(dataset: "xr.Dataset", path: Path | None) -> None:
    """Write a Dataset as NetCDF, or as CSV with a column for each cell of a field: to stdout if there is no path."""
    from emulation._support import (
        replacing,
    )  # reading a campaign file imports this folder, and should not wait for NumPy

    check_destination(path)
    if path and path.suffix.lower() == ".nc":
        with replacing(path) as partial:
            if dataset.chunks:  # too large for memory
                dataset.to_netcdf(partial, engine="h5netcdf")
            else:
                partial.write_bytes(dataset.to_netcdf(engine="h5netcdf"))
        return
    _write_flat(_flat(dataset), path)


def write_columns(arrays: Mapping[str, Any], attrs: Mapping[str, Mapping[str, str]], path: Path | None) -> None:
    """As `write_table` would write a Dataset of these as CSV."""
    _write_flat({name: _values(array, attrs.get(name, {})) for name, array in arrays.items()}, path)


def _write_flat(columns: Mapping[str, list[Any]], path: Path | None) -> None:
    from emulation._support import replacing

    if path is None:
        _write_csv(sys.stdout, list(columns), columns.values())
        return
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        _write_csv(file, list(columns), columns.values())
