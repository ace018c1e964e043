"""Writing tables as CSV or NetCDF.

`emulation` is imported only where a file is written. Reading a campaign file imports this folder, and should not wait.

A field is a variable that is an array.
"""

import csv
import math
import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from numpy.typing import NDArray

from .._errors import CampaignError, printable
from ._wide import wide_columns

if TYPE_CHECKING:
    import xarray as xr

Cells = list[object]


def check_destination(path: Path | None, suffixes: Sequence[str] = (".csv", ".nc")) -> None:
    """Refuse a file that could not be written, before any work is done for it. None stands for stdout."""
    if path and path.suffix.lower() not in suffixes:
        raise CampaignError(f"{path} should end in {' or '.join(suffixes)}.")
    if path and not os.access(path.parent, os.W_OK):
        raise CampaignError(f"Cannot write {path}: its folder is missing or read-only.")


def write_table(dataset: "xr.Dataset", path: Path | None) -> None:
    """Write a Dataset as NetCDF, or as CSV with a column for each cell of a field. With no path, CSV goes to stdout."""
    from emulation._support import replacing

    check_destination(path)
    if path is None or path.suffix.lower() != ".nc":
        _write_csv(_columns_of(dataset), path)
        return
    with replacing(path) as partial:
        if dataset.chunks:  # it is too large for the memory, and is worked out as it is written
            dataset.to_netcdf(partial, engine="h5netcdf")
        else:
            partial.write_bytes(dataset.to_netcdf(engine="h5netcdf"))


def write_columns(
    arrays: Mapping[str, NDArray[Any]], attrs: Mapping[str, Mapping[str, str]], path: Path | None
) -> None:
    """Write plain arrays as CSV, just as `write_table` would write a Dataset of them."""
    _write_csv({name: _cells_of(array, attrs.get(name, {}).get("kind")) for name, array in arrays.items()}, path)


def _columns_of(dataset: "xr.Dataset") -> dict[str, Cells]:
    """Flatten a Dataset into columns, whose rows run along the first dimension of its first variable."""
    rows = str(next(iter(dataset.data_vars.values())).dims[0])
    columns = {}
    for name in map(str, (*dataset.coords, *dataset.data_vars)):
        variable = dataset[name]
        if rows not in variable.dims:
            continue
        if variable.ndim == 1:
            columns[name] = _cells_of(variable.values, variable.attrs.get("kind"))
        else:
            columns |= {heading: cells.tolist() for heading, cells in wide_columns(name, variable, rows).items()}
    return columns


def _cells_of(array: NDArray[Any], kind: str | None) -> Cells:
    """A column's values. Its `kind` restores integers and booleans, where gaps have made them floats."""
    if array.dtype.kind == "M":
        array = array.astype("datetime64[ms]")  # finer dates would come out as plain numbers
    values = array.tolist()
    if not kind:
        return values
    if kind == "integer":
        return [None if math.isnan(value) else int(value) for value in values]
    return [None if math.isnan(value) else str(bool(value)).lower() for value in values]


def _write_csv(columns: Mapping[str, Cells], path: Path | None) -> None:
    from emulation._support import replacing

    if path is None:
        _write_rows(sys.stdout, columns)
        return
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        _write_rows(file, columns)


def _write_rows(file: IO[str], columns: Mapping[str, Cells]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_as_csv_cell, columns))
    writer.writerows(map(_as_csv_cell, row) for row in zip(*columns.values(), strict=True))


def _as_csv_cell(value: object) -> object:
    if isinstance(value, str):
        text = printable(value)
        # A spreadsheet would run text that starts like a formula, unless a quote comes first.
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return value.isoformat() if hasattr(value, "isoformat") else value
