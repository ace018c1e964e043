"""From a table's arrays, as memory or a typed file holds them, to its columns of numbers and of text."""

import datetime
import decimal
import math
from collections.abc import Container, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simulators import SimulatorError
from simulators._support import (
    MISSING,
    Axes,
    Cell,
    RawTable,
    Unread,
    WantedNames,
    aligned,
    cf_values,
    check_size,
    is_default_fill,
)

from ..._errors import CampaignError
from .._numbers import to_numbers
from .._summaries import Labels, is_summary_label, without_summaries
from .._table import Dims, Table
from .._wide import wide_headings, with_cells_gathered
from ._stacks import set_fields_apart, with_fields_put_back

Columns = Mapping[str, Any]  # each is a list, an array, a pandas Series or a DataArray

# NumPy would turn these into floats with no error. They are listed by its letter for each.
_NOT_REAL = {"M": "dates", "m": "durations", "c": "complex numbers"}


def from_arrays(
    raw: RawTable, numbers: Sequence[str], texts: Sequence[str], verbatim: Container[str], fields: Dims, axes: Axes
) -> Table:
    """Read those of the columns `numbers` and `texts` that the table has, broadcast against each other.

    In a column of text, a word such as "NA" counts as a blank, unless the column is among the `verbatim` ones.
    """
    source = raw.source
    cell_headings = wide_headings(raw.headings, fields, [*numbers, *texts], source)
    numbers = [*numbers, *(heading for cells in cell_headings.values() for heading in cells)]
    positions = WantedNames([*numbers, *texts]).positions(raw.headings, source)
    columns = {name: raw.columns[position] for name, position in positions.items()}
    for name in set(numbers) & columns.keys():
        _require_real(columns[name], name, source)
    for column in columns.values():  # a Dataset that was opened lazily is not loaded yet
        check_size(source, 1, math.prod(getattr(column, "shape", ())))
    columns = {name: cf_values(column) if hasattr(column, "dims") else column for name, column in columns.items()}
    try:
        columns = aligned(columns, fields)
    except SimulatorError as error:
        raise CampaignError(f"{source}: {error}") from None
    first = next(iter(columns.values()), None)
    columns |= {name: _with_gaps_filled(columns[name]) for name in fields if name in columns}
    stacks = set_fields_apart(columns, fields, source)

    dims = _dims_of(columns, source)
    sizes = {dim: size for column_dims in dims.values() for dim, size in column_dims.items()}
    check_size(source, math.prod(sizes.values()), len(columns))
    flat = _flattened(columns, source)
    row_count = len(next(iter(flat.values()), ()))
    rows = range(1, row_count + 1)
    table = Table(source, raw.headings, {}, {}, rows, dims=dims, units=raw.units_of(positions), attrs=raw.attrs)
    _fill(table, flat, set(numbers), verbatim)

    unwanted = [raw.columns[k] for k in sorted(set(range(len(raw.columns))) - set(positions.values()))]
    table = without_summaries(table, _summary_labels(unwanted, row_count, first))
    return with_cells_gathered(with_fields_put_back(table, stacks), cell_headings, fields, axes)


def _require_real(column: Any, name: str, source: str) -> None:
    """Refuse a column whose type is not that of real numbers. In a column of arrays, the first stands for them all."""
    first = next(iter(column), None) if isinstance(column, list | tuple) or hasattr(column, "iloc") else None
    for holder in (column, first):
        kind = getattr(getattr(holder, "dtype", None), "kind", "")
        if kind in _NOT_REAL:
            raise CampaignError(f'{source}: "{name}" holds {_NOT_REAL[kind]}. Convert them to real numbers.')


def _with_gaps_filled(column: Any) -> Any:
    """In a Series that holds a field in each cell, a run that has none gets one that is missing throughout."""
    if not (hasattr(column, "iloc") and column.ndim == 1 and column.dtype == object):
        return column
    gaps = column.isna().to_numpy()
    if not gaps.any() or gaps.all():
        return column
    first = column[~gaps].iloc[0]
    try:
        missing = first * np.nan if hasattr(first, "ndim") else np.full(np.shape(first), np.nan)  # with its labels
    except (TypeError, ValueError):  # it is no array of numbers, which is refused later
        return column
    return [missing if is_gap else cell for cell, is_gap in zip(column, gaps, strict=True)]


def _are_labelled(columns: Columns) -> bool:
    """Whether the columns name their dimensions. A single value has none to name."""
    named = [hasattr(column, "dims") for column in columns.values() if hasattr(column, "dims") or np.ndim(column)]
    return bool(named) and all(named)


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
        axes = [f"axis {k}" for k in range(most_axes - len(shape), most_axes)]
        dims = getattr(columns[name], "dims", ()) if are_labelled else axes
        found[name] = {str(dim): size for dim, size in zip(dims, shape, strict=True) if size != 1}
    return found


def _flattened(columns: Columns, source: str) -> dict[str, NDArray[Any]]:
    try:
        arrays = np.broadcast_arrays(*map(_as_array, _broadcast_by_name(columns).values()))
    except ValueError:
        lengths = ", ".join(f"{name} has {np.size(column)}" for name, column in columns.items())
        raise CampaignError(f"{source} has columns of different lengths: {lengths}.") from None
    return {name: array.ravel() for name, array in zip(columns, arrays, strict=True)}


def _broadcast_by_name(columns: Columns) -> Columns:
    if not _are_labelled(columns):
        return columns
    import xarray as xr

    labelled = {name: column for name, column in columns.items() if hasattr(column, "dims")}
    return {**columns, **dict(zip(labelled, xr.broadcast(*labelled.values()), strict=True))}


def _as_array(column: Any) -> NDArray[Any]:
    """The column's values, each with its own type. One that is masked, or missing to pandas, is NaN or None."""
    if np.ma.isMaskedArray(column):
        if column.dtype.kind in "biuf":
            return np.ma.filled(column.astype(float), np.nan)
        return np.where(np.ma.getmaskarray(column), np.array(None), column.data.astype(object))
    if hasattr(column, "isna") and not isinstance(getattr(column, "dtype", np.dtype(object)), np.dtype):
        return np.where(np.asarray(column.isna()), np.array(None), np.asarray(column.astype(object)))
    array = np.asarray(column)
    # NumPy makes text of the numbers in a list that holds any text.
    return np.array(column, object) if isinstance(column, list | tuple) and array.dtype.kind in "US" else array


def _fill(table: Table, columns: Mapping[str, NDArray[Any]], numbers: Container[str], verbatim: Container[str]) -> None:
    for name, values in columns.items():
        if name in numbers:
            is_numeric = values.dtype.kind in "biuf"
            column = values if is_numeric else to_numbers(table, {name: list(map(_as_cell, values))}, ",")[name]
            table.numbers[name] = np.where(is_default_fill(column), np.nan, column.astype(float))
        elif name in verbatim:
            table.texts[name] = list(map(_as_text, values))
        else:
            table.texts[name] = ["" if cell.lower() in MISSING else cell for cell in map(_as_text, values)]


def _as_cell(value: Any) -> Cell:
    """A number as itself, and anything else as its text, which is refused unless it spells a number."""
    if getattr(value, "ndim", None) == 0 and not isinstance(value, np.generic):  # an array of one value
        if np.ma.is_masked(value):
            return ""
        value = np.asarray(cf_values(value) if hasattr(value, "dims") else value)[()]
    is_duration = isinstance(value, np.timedelta64 | datetime.timedelta)  # NumPy counts its own among the integers
    if isinstance(value, Real | decimal.Decimal | np.bool_) and not is_duration:
        try:
            return float(value)
        except OverflowError:
            return str(math.inf)
    return f"a duration, {value}" if is_duration else _as_text(value)


def _as_text(value: Any) -> str:
    if value is None or value is np.ma.masked:
        return ""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _summary_labels(unwanted: Sequence[Any], row_count: int, first: Any) -> Labels:
    """The rows that are named like a total, in a column of text that is not wanted. `first` is a wanted column."""
    found = {}
    for column in unwanted:
        if isinstance(column, Unread | str) or not hasattr(column, "__len__"):
            continue
        may_hold_text = getattr(getattr(column, "dtype", None), "kind", "O") in "OUT"
        if len(getattr(column, "shape", [0])) != 1 or len(column) != row_count or not may_hold_text:
            continue
        if hasattr(column, "iloc") and hasattr(first, "iloc") and not column.index.equals(first.index):
            column = column[~column.index.duplicated()].reindex(first.index)
        for row, cell in enumerate(getattr(column, "values", column)):
            if isinstance(cell, str) and is_summary_label(cell):
                found[row] = cell
    return sorted(found.items())
