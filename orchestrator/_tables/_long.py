"""Fields in long form, where each cell has a row of its own, with its coordinates beside it.

    run  rain  hour  flow
    1    2.5   0     0.0
    1    2.5   1     0.4
    2    4.0   0     0.0

The rows of one run are those that agree in every column that is neither a field nor a coordinate.

A field is a variable that is an array, and its values are its cells.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators._support import MISSING, MOST_VALUES, Axes, GridAxis, RawTable, WantedNames, coordinates

from .._errors import CampaignError
from ._table import Dims, Table

if TYPE_CHECKING:
    import xarray as xr

# The column that tells apart runs whose other columns are equal.
RUN = "run"

# A whole number for each row, the same for rows that have the same value. A blank has `_BLANK`.
Codes = NDArray[np.intp]
_BLANK = -1

# How NumPy and pandas print a number or a date that is missing.
_NOT_A_LABEL = ("nan", "NaN", "NaT")


class _Axis(NamedTuple):
    coordinates: NDArray[Any]
    places: Codes  # of each row among the coordinates


def fields_in_long_form(raw: RawTable, fields: Dims) -> Dims:
    """Those of the fields that the table has as one column of numbers, beside a column for each dimension."""
    positions = WantedNames([*fields, *columns_of_coordinates(fields)]).among(raw.headings)
    columns = {name: raw.columns[position] for name, (position, *_) in positions.items()}
    return {
        name: dims
        for name, dims in fields.items()
        if columns.keys() >= {name, *dims}
        and (raw.rows is not None or _has_a_row_for_each_cell(columns[name], {dim: columns[dim] for dim in dims}))
    }


def _has_a_row_for_each_cell(values: Any, labels: Mapping[str, Any]) -> bool:
    """Whether an array is a column beside its coordinates, and not one field, or a field for each run."""
    if labels.keys() & set(getattr(values, "dims", ())):
        return False
    try:
        shapes = {np.shape(column) for column in (values, *labels.values())}
    except ValueError:  # lists of different lengths
        return False
    is_flat = len(shapes) == 1 and len(shapes.pop()) == 1
    return is_flat and not np.ndim(next(iter(values), 0))


def columns_of_coordinates(fields: Dims) -> list[str]:
    return list(dict.fromkeys(dim for dims in fields.values() for dim in dims))


def with_rows_gathered(table: Table, fields: Dims, known: Axes) -> Table:
    """The table with one row for each run.

    It comes with each of `fields` as a column of numbers, and with each of their dimensions as a column of text.
    """
    dims = columns_of_coordinates(fields)
    has_value = np.any([~np.isnan(table.numbers[name]) for name in fields], axis=0)
    texts = {dim: _without_marks_of_gaps(table.texts[dim], has_value) for dim in dims}
    labels = {dim: _codes(texts[dim]) for dim in dims}
    others = {name: _codes(column) for name, column in table.numbers.items() if name not in fields}
    others |= {name: _codes(column) for name, column in table.texts.items() if name not in dims}

    runs = _runs_of_rows(table, others, cells=_combined(labels.values()))
    axes = {dim: _axis(texts[dim], labels[dim], runs, known.get(dim)) for dim in dims}
    stacks = {}
    for name, own_dims in fields.items():
        own_axes = {dim: axes[dim] for dim in own_dims}
        stacks[name] = _stacked(table, name, own_axes, runs, others)

    # A value that stands in only one of a run's rows, such as its first or its last, is the run's.
    value_rows = {name: _first_rows(runs, has_value=codes != _BLANK) for name, codes in others.items()}
    gathered = replace(
        table,
        numbers={name: column[value_rows[name]] for name, column in table.numbers.items() if name in value_rows},
        texts={
            name: [cells[row] for row in value_rows[name]] for name, cells in table.texts.items() if name in value_rows
        },
        rows=[table.rows[row] for row in _first_rows(runs)],
        non_finite_cells={(name, int(runs[row])) for name, row in table.non_finite_cells},
        dims={},
        dims_read=dims,
        fields={name: stack[value_rows[name]] for name, stack in table.fields.items()},
        units={name: unit for name, unit in table.units.items() if name not in dims},
    )
    return gathered.with_fields(stacks)


def varying_within_runs(table: Table, names: Sequence[str]) -> list[str]:
    """Those of these columns of numbers that have two values in rows that agree in all the table's other columns."""
    keys = [_codes(column) for name, column in (table.numbers | table.texts).items() if name not in names]
    groups = _combined([np.zeros(len(table.rows), np.intp), *keys])
    return [name for name in names if _varies_within(groups, _codes(table.numbers[name]))]


def _without_marks_of_gaps(labels: Sequence[str], has_value: NDArray[np.bool_]) -> list[str]:
    """The labels, with a blank for each that only marks a gap. Beside a value, "Na" or "None" is a true label."""
    return [
        "" if label in _NOT_A_LABEL or (not is_used and label.lower() in MISSING) else label
        for label, is_used in zip(labels, has_value.tolist(), strict=True)
    ]


def _codes(column: Sequence[str] | NDArray[Any]) -> Codes:
    """Number the column's values in the order that they first appear."""
    import pandas as pd

    if isinstance(column, list):
        column = np.array([cell or None for cell in column], dtype=object)
    codes, _ = pd.factorize(column)
    return codes


def _combined(columns: Iterable[Codes]) -> Codes:
    """Number the rows' combinations of these columns. Here a blank is a value like any other."""
    combined, *rest = columns
    combined = _codes(combined)
    for codes in rest:
        digits = codes - _BLANK  # from 0, so that each pair is a number of two digits in this base
        base = digits.max(initial=0) + 1
        combined = _codes(combined * base + digits)
    return combined


def _first_rows(groups: Codes, has_value: NDArray[np.bool_] | None = None) -> NDArray[np.intp]:
    """Each group's first row that has a value or, if none has, its first row."""
    _, first = np.unique(groups, return_index=True)
    if has_value is not None:
        present, among_those = np.unique(groups[has_value], return_index=True)
        first[present] = np.flatnonzero(has_value)[among_those]
    return first


def _varies_within(groups: Codes, codes: Codes) -> bool:
    has_value = codes != _BLANK
    expected = codes[_first_rows(groups, has_value)][groups]
    return bool((has_value & (codes != expected)).any())


def _runs_of_rows(table: Table, others: Mapping[str, Codes], cells: Codes) -> Codes:
    """The run of each row. `others` are the columns that have one value for each run."""
    groups = np.zeros(len(table.rows), np.intp)
    if not len(groups):
        return groups
    if not others:
        return _with_replicates_apart(table, groups, cells)
    # People often write a run's values only in its first row. A row that has none of them continues the one above.
    has_own_values = np.any([codes != _BLANK for codes in others.values()], axis=0)
    # For each row, this is the nearest one at or above it that has values of its own.
    source_rows = np.maximum.accumulate(np.where(has_own_values, np.arange(len(groups)), 0))
    filled = [codes[source_rows] for codes in others.values()]

    # A column with gaps tells runs apart only where it has to, since it may be a result that stands in one row.
    for codes in sorted(filled, key=lambda codes: np.count_nonzero(codes == _BLANK)):
        if _varies_within(groups, codes):
            groups = _combined([groups, codes])
    return _with_replicates_apart(table, groups, cells)


def _with_replicates_apart(table: Table, groups: Codes, cells: Codes) -> Codes:
    """Where equal rows give a cell again, another run begins. Its rows must not be mixed with the earlier run's."""
    import pandas as pd

    repeats = pd.Series(groups).groupby(_combined([groups, cells])).cumcount()
    is_mixed = (repeats < repeats.groupby(groups).cummax()).to_numpy()
    if is_mixed.any():
        raise CampaignError(
            f"{table.where(int(is_mixed.argmax()))}: the rows above it give one cell twice, at the same inputs. "
            f'If those are two runs, number them in a column "{RUN}". If not, the field needs another dimension.'
        )
    return _combined([groups, repeats.to_numpy()])


def _axis(labels: Sequence[str], codes: Codes, runs: Codes, known: GridAxis | None) -> _Axis:
    """One dimension's coordinates. Numbers and dates are sorted, unless they descend, and text keeps its order."""
    has_label = codes != _BLANK
    _, first_rows = np.unique(codes[has_label], return_index=True)
    values = coordinates([labels[row] for row in np.flatnonzero(has_label)[first_rows]], known)[codes[has_label]]
    if values.dtype.kind == "f":
        values = _on_one_clock(values, runs[has_label])

    distinct, first_seen, among_distinct = np.unique(values, return_index=True, return_inverse=True)
    order = np.argsort(first_seen)
    if values.dtype.kind != "U" and (np.diff(order) > 0).any():
        order = np.arange(len(distinct))
    places = np.full(len(codes), _BLANK)
    places[has_label] = np.argsort(order)[among_distinct]
    return _Axis(distinct[order], places)


def _on_one_clock(values: NDArray[np.float64], runs: Codes) -> NDArray[np.float64]:
    """Give runs whose coordinates differ only by rounding those of the first of the longest runs."""
    order = np.argsort(runs, kind="stable")
    rows_by_run = np.split(order, np.flatnonzero(np.diff(runs[order])) + 1)
    own_axes = [np.unique(values[rows], return_inverse=True) for rows in rows_by_run]
    reference = max((own for own, _ in own_axes), key=len)
    result = values.copy()
    for rows, (own, places) in zip(rows_by_run, own_axes, strict=True):
        if len(own) and GridAxis(own).is_same(GridAxis(reference[: len(own)])):  # a run that crashed has only a few
            result[rows] = reference[places]
    return result


def _stacked(
    table: Table, name: str, axes: Mapping[str, _Axis], runs: Codes, others: Mapping[str, Codes]
) -> "xr.DataArray":
    """One field as an array over the runs and its dimensions. A cell that no row gives is NaN."""
    import xarray as xr

    values = table.numbers[name]
    rows = np.flatnonzero(~np.isnan(values))
    for dim, axis in axes.items():
        unplaced = rows[axis.places[rows] == _BLANK]
        if len(unplaced):
            raise CampaignError(
                f'{table.where(unplaced[0], dim)}: "{name}" has a value here, which needs its {dim}. Fill in that cell.'
            )
    cells = _combined(axis.places[rows] for axis in axes.values())
    if not _share_a_grid(runs[rows], cells):
        raise CampaignError(_why_no_grid(table, name, list(axes), cells, {key: others[key][rows] for key in others}))

    shape = (runs.max(initial=-1) + 1, *(len(axis.coordinates) for axis in axes.values()))
    if math.prod(shape) > MOST_VALUES:
        raise CampaignError(f'{table.source}: "{name}" would have over {MOST_VALUES:,} values. Are its rows on a grid?')
    stack = np.full(shape, np.nan)
    places = (runs[rows], *(axis.places[rows] for axis in axes.values()))
    stack[places] = values[rows]
    # Beside a field with other dimensions, each cell is given many times.
    overwritten = rows[stack[places] != values[rows]]
    if len(overwritten):
        raise CampaignError(
            f"{table.where(overwritten[0], name)}: the same run has another value at the same {', '.join(axes)}."
        )
    coords = {}
    for dim, axis in axes.items():
        attrs = {"units": table.units[dim]} if dim in table.units else {}
        coords[dim] = (dim, axis.coordinates, attrs)
    return xr.DataArray(stack, coords, (RUN, *axes))


def _share_a_grid(runs: Codes, cells: Codes) -> bool:
    """Whether some run has every cell, and some cell is in every run. A run that crashed may lack the rest."""
    if not len(runs):
        return True
    pairs = _first_rows(_combined([runs, cells]))
    cells_by_run = np.bincount(runs[pairs])
    runs_by_cell = np.bincount(cells[pairs])
    return bool(cells_by_run.max() == len(runs_by_cell) and runs_by_cell.max() == np.count_nonzero(cells_by_run))


def _why_no_grid(table: Table, name: str, dims: Sequence[str], cells: Codes, others: Mapping[str, Codes]) -> str:
    """Blame a column that changes within runs, if the rest of them put the rows on a grid."""
    along = ", ".join(dims)
    most_varied_first = sorted(others, key=lambda key: -others[key].max())
    alone = [[key] for key in most_varied_first]
    together = [most_varied_first[:count] for count in range(2, len(others))]
    for suspects in (*alone, *together):
        runs = _combined([np.zeros_like(cells), *(codes for key, codes in others.items() if key not in suspects)])
        has_each_cell_once = _combined([runs, cells]).max() == len(cells) - 1
        if has_each_cell_once and _share_a_grid(runs, cells):
            return (
                f'{table.source}: "{suspects[0]}" changes with {along}, and is one number for each run. '
                "Declare its dims, or give it one value in each run."
            )
    return (
        f'{table.source}: the runs give "{name}" at different values of {along}, and a field has one grid. '
        "Interpolate them to it."
    )
