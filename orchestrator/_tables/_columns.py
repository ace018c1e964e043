"""Tables that are in memory: a DataFrame, a Dataset or a mapping of columns."""

import math
from collections.abc import Container, Sequence
from typing import Any

import numpy as np

from .._errors import CampaignError
from ._fields import Dims, gathered, put_back, set_apart, wide_headings
from ._numbers import MISSING, to_numbers
from ._summaries import is_summary_label, without_summaries
from ._table import Table, check_size, clean, positions_of

_UNWRITTEN = (
    9.969209968386869e36,
    -2147483647,
    -9223372036854775806,
)  # NetCDF's marks, which xarray leaves in a Dataset


def _dims(columns: dict[str, Any]) -> dict[str, dict[str, int]]:
    """Each column's dimensions that have more than one value. Plain arrays count their axes as broadcasting does."""
    labelled = all(hasattr(column, "dims") for column in columns.values())
    shapes = {name: np.shape(column) for name, column in columns.items()}
    axes = [f"axis {k}" for k in range(max(map(len, shapes.values()), default=0))]
    return {
        name: {
            str(dim): size
            for dim, size in zip(columns[name].dims if labelled else axes[len(axes) - len(shape) :], shape, strict=True)
            if size != 1
        }
        for name, shape in shapes.items()
    }


def _unmasked(column: Any) -> Any:
    """What lies under a mask is no value."""
    masked = np.ma.isMaskedArray(column) and column.dtype.kind in "biuf"
    return column.astype(float).filled(np.nan) if masked else np.asarray(column)


def _labels(data: Any, spare: Sequence[Any], size: int) -> list[tuple[int, str]]:
    """The rows that are named like a total, in a DataFrame's index or a spare column of text."""
    columns = [data.index] if hasattr(data, "iloc") else []
    columns += [
        data[key] for key in spare if hasattr(data[key], "__len__") and len(getattr(data[key], "shape", (0,))) == 1
    ]
    texts = (
        column
        for column in columns
        if len(column) == size and getattr(getattr(column, "dtype", None), "kind", "O") in "OUT"
    )
    found = {
        index: cell
        for column in texts
        for index, cell in enumerate(getattr(column, "values", column))
        if isinstance(cell, str) and is_summary_label(cell)
    }
    return sorted(found.items())


def from_columns(
    data: Any,
    source: str,
    numbers: Sequence[str],
    texts: Sequence[str],
    verbatim: Container[str] = (),
    fields: Dims | None = None,
) -> Table:
    if not hasattr(data, "keys"):
        raise CampaignError(f"A table is a file, a DataFrame, a Dataset or a mapping, not a {type(data).__name__}.")
    keys = list(data.variables if hasattr(data, "data_vars") else data.keys())
    headings = [clean(key) for key in keys]
    wide = wide_headings(headings, fields := fields or {}, [*numbers, *texts], source)
    numbers = [*numbers, *(heading for own in wide.values() for heading in own)]
    positions = positions_of(headings, [*numbers, *texts], source)
    columns = {name: data[keys[k]] for name, k in positions.items()}
    stacks = set_apart(columns, fields, source)
    try:
        dims = _dims(columns)
    except ValueError:
        raise CampaignError(f"{source} has a column whose cells hold lists of different lengths.") from None
    check_size(
        source, math.prod({dim: size for own in dims.values() for dim, size in own.items()}.values()), len(columns)
    )
    if columns and all(hasattr(column, "dims") for column in columns.values()):
        import xarray as xr

        columns = dict(zip(columns, xr.broadcast(*columns.values()), strict=True))
    try:
        flat = dict(
            zip(columns, (a.ravel() for a in np.broadcast_arrays(*map(_unmasked, columns.values()))), strict=True)
        )
    except ValueError:
        lengths = ", ".join(f"{name} has {np.size(column)}" for name, column in columns.items())
        raise CampaignError(f"{source} has columns of different lengths: {lengths}.") from None
    table = Table(source, headings, {}, {}, range(1, 1 + len(next(iter(flat.values()), ()))), dims=dims)
    of_numbers = set(numbers)
    for name, values in flat.items():
        if name in of_numbers and values.dtype.kind in "biuf":
            table.numbers[name] = column = values.astype(float)
            column[np.isin(values, _UNWRITTEN)] = np.nan
            continue
        cells = [value.decode(errors="replace") if isinstance(value, bytes) else str(value) for value in values]
        if name in of_numbers:
            table.numbers.update(to_numbers(table, {name: cells}, ","))
        else:
            table.texts[name] = ["" if cell.lower() in MISSING and name not in verbatim else cell for cell in cells]
    spare = [keys[k] for k in set(range(len(keys))) - set(positions.values())]
    return gathered(put_back(without_summaries(table, _labels(data, spare, len(table.rows))), stacks), wide, fields)
