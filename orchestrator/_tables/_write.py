"""Writing a table in the format that its file's name asks for.

`emulation` is imported only where a file is written. Reading a campaign file imports this folder, and should not wait.

A field is a variable that is an array.
"""

import importlib.util
import os
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from .._errors import CampaignError
from ._write_columns import Column, Columns, print_text, write_parquet, write_text, write_workbook
from ._write_netcdf import write_netcdf
from ._write_wide import wide_columns

if TYPE_CHECKING:
    import xarray as xr

_COLUMN_WRITERS: dict[str, Callable[[Columns, Path], None]] = {
    ".csv": partial(write_text, delimiter=","),
    ".tsv": partial(write_text, delimiter="\t"),
    ".xlsx": write_workbook,
    ".parquet": write_parquet,
}


def check_destination(path: Path | None, suffixes: Sequence[str] = (*_COLUMN_WRITERS, ".nc")) -> None:
    """Refuse a file that could not be written, before any work is done for it. None stands for stdout."""
    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise CampaignError(f"{path} should end in {' or '.join(suffixes)}.")
    if path.suffix.lower() == ".parquet" and importlib.util.find_spec("pyarrow") is None:
        raise CampaignError(f'Writing {path} needs pyarrow. Install the "parquet" extra, or write a .csv or .nc file.')
    if not os.access(path.parent, os.W_OK):
        raise CampaignError(f"Cannot write {path}: its folder is missing or read-only.")


def write_table(dataset: "xr.Dataset", path: Path | None, variables: Collection[str] = ()) -> None:
    """Write a Dataset as NetCDF, or else with a column for each cell of a field. With no path, CSV goes to stdout.

    `variables` are the names that the table's reader will look for, by default those in the Dataset.
    """
    from emulation._support import replacing

    check_destination(path)
    if path is None or path.suffix.lower() != ".nc":
        _write(_columns_of(dataset, variables), path)
        return
    with replacing(path) as draft:
        write_netcdf(dataset, draft)


def write_columns(
    arrays: Mapping[str, NDArray[Any]], attrs: Mapping[str, Mapping[str, str]], path: Path | None
) -> None:
    """Write plain arrays in any format but NetCDF, just as `write_table` would write a Dataset of them."""
    _write({name: Column(array, attrs.get(name, {})) for name, array in arrays.items()}, path)


def _write(columns: Columns, path: Path | None) -> None:
    from emulation._support import replacing

    if path is None:
        print_text(columns, sys.stdout)
        return
    with replacing(path) as draft:
        _COLUMN_WRITERS[path.suffix.lower()](columns, draft)


def _columns_of(dataset: "xr.Dataset", sought: Collection[str]) -> Columns:
    """Flatten a Dataset into columns, whose rows run along the first dimension of its first variable."""
    rows = str(next(iter(dataset.data_vars.values())).dims[0])
    variables = {str(name): dataset[name] for name in (*dataset.coords, *dataset.data_vars)}
    variables = {name: variable for name, variable in variables.items() if rows in variable.dims}
    fields = {name: variable.transpose(rows, ...) for name, variable in variables.items() if variable.ndim > 1}
    cells = wide_columns(fields, variables.keys() - fields.keys(), sought or variables)

    columns: dict[str, Column] = {}
    for name, variable in variables.items():
        arrays = cells.get(name, {name: variable.values})
        columns |= {heading: Column(values, variable.attrs) for heading, values in arrays.items()}
    return columns
