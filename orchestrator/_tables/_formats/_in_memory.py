"""Tables that are in memory: a DataFrame, a Dataset or a mapping of columns.

They are told apart by their attributes, so that neither pandas nor xarray has to be imported for a plain mapping.
"""

import math
from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simulators._support import WantedNames, check_size, clean

from ..._errors import CampaignError
from .._numbers import MISSING, to_numbers
from .._summaries import Labels, is_summary_label, without_summaries
from .._table import Dims, Table
from .._wide import wide_headings, with_cells_gathered
from ._stacks import set_fields_apart, with_fields_put_back

# NetCDF's marks for a float, int32 or int64 cell that was never written. xarray leaves them in a Dataset.
_UNWRITTEN = (9.969209968386869e36, -2147483647, -9223372036854775806)

Columns = Mapping[str, Any]  # each is a list, an array, a pandas Series or a DataArray


def from_columns(
    data: Any, source: str, numbers: Sequence[str], texts: Sequence[str], verbatim: Container[str], fields: Dims
) -> Table:
    """Read those of the columns `numbers` and `texts` that `data` has, broadcast against each other.

    In a column of text, a word such as "NA" counts as a blank, unless the column is among the `verbatim` ones.
    """
    if not hasattr(data, "keys"):
        raise CampaignError(f"A table is a file, a DataFrame, a Dataset or a mapping, not a {type(data).__name__}.")
    keys = list(data.variables if hasattr(data, "data_vars") else data.keys())
    headings = [clean(key) for key in keys]
    cell_headings = wide_headings(headings, fields, [*numbers, *texts], source)
    numbers = [*numbers, *(heading for cells in cell_headings.values() for heading in cells)]
    positions = WantedNames([*numbers, *texts]).positions(headings, source)
    columns = {name: data[keys[position]] for name, position in positions.items()}
    stacks = set_fields_apart(columns, fields, source)

    dims = _dims_of(columns, source)
    sizes = {dim: size for column_dims in dims.values() for dim, size in column_dims.items()}
    check_size(source, math.prod(sizes.values()), len(columns))
    flat = _flattened(columns, source)
    row_count = len(next(iter(flat.values()), ()))
    table = Table(source, headings, numbers={}, texts={}, rows=range(1, row_count + 1), dims=dims)
    _fill(table, flat, set(numbers), verbatim)

    unwanted = [data[keys[position]] for position in sorted(set(range(len(keys))) - set(positions.values()))]
    index = [data.index] if hasattr(data, "iloc") else []
    table = without_summaries(table, _summary_labels(index, unwanted, row_count))
    return with_cells_gathered(with_fields_put_back(table, stacks), cell_headings, fields)


def _are_labelled(columns: Columns) -> bool:
    return all(hasattr(column, "dims") for column in columns.values())


def _dims_of(columns: Columns, source: str) -> dict[str, dict[str, int]]:
    """The size of each column's dimensions that have more than one value."""
    try:
        shapes = {name: np.shape(column) for name, column in columns.items()}
    except ValueError:
        raise CampaignError(f"{source} has a column whose cells hold lists of different lengths.") from None
    are_labelled = _are_labelled(columns)
    most_axes = max(map(len, shapes.values()), default=0)
    found = {}
    for name, shape in shapes.items():
        # Plain arrays line up by their last axes, as in broadcasting.
        dims = columns[name].dims if are_labelled else [f"axis {k}" for k in range(most_axes - len(shape), most_axes)]
        found[name] = {str(dim): size for dim, size in zip(dims, shape, strict=True) if size != 1}
    return found


def _flattened(columns: Columns, source: str) -> dict[str, NDArray[Any]]:
    if columns and _are_labelled(columns):
        import xarray as xr

        columns = dict(zip(columns, xr.broadcast(*columns.values()), strict=True))
    try:
        arrays = np.broadcast_arrays(*(_unmasked(column) for column in columns.values()))
    except ValueError:
        lengths = ", ".join(f"{name} has {np.size(column)}" for name, column in columns.items())
        raise CampaignError(f"{source} has columns of different lengths: {lengths}.") from None
    return {name: array.ravel() for name, array in zip(columns, arrays, strict=True)}


def _unmasked(column: Any) -> NDArray[Any]:
    """The column as an array, with NaN for each number that lies under a mask."""
    if np.ma.isMaskedArray(column) and column.dtype.kind in "biuf":
        return np.ma.filled(column.astype(float), np.nan)
    return np.asarray(column)


def _fill(table: Table, columns: Mapping[str, NDArray[Any]], numbers: Container[str], verbatim: Container[str]) -> None:
    for name, values in columns.items():
        if name in numbers and values.dtype.kind in "biuf":
            table.numbers[name] = values.astype(float)
            table.numbers[name][np.isin(values, _UNWRITTEN)] = np.nan
            continue
        cells = [value.decode(errors="replace") if isinstance(value, bytes) else str(value) for value in values]
        if name in numbers:
            table.numbers.update(to_numbers(table, {name: cells}, ","))
        elif name in verbatim:
            table.texts[name] = cells
        else:
            table.texts[name] = ["" if cell.lower() in MISSING else cell for cell in cells]


def _summary_labels(index: Sequence[Any], unwanted: Sequence[Any], row_count: int) -> Labels:
    """The rows that are named like a total, in a DataFrame's index or in a column of text that is not wanted."""
    one_dimensional = [
        column for column in unwanted if hasattr(column, "__len__") and len(getattr(column, "shape", [0])) == 1
    ]
    found = {}
    for column in (*index, *one_dimensional):
        may_hold_text = getattr(getattr(column, "dtype", None), "kind", "O") in "OUT"
        if len(column) != row_count or not may_hold_text:
            continue
        for row, cell in enumerate(getattr(column, "values", column)):
            if isinstance(cell, str) and is_summary_label(cell):
                found[row] = cell
    return sorted(found.items())
