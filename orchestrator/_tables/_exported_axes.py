"""The unit or calendar of a field's coordinates, which an export's definitions carry because its headings cannot.

A field is a variable that is an array.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from simulators._support import GridAxis, coordinates

from .._errors import CampaignError
from ._exported import AxisNote, definitions_in
from ._table import Table

if TYPE_CHECKING:
    import xarray as xr


def notes_on_axes(fields: Iterable["xr.DataArray"]) -> dict[str, AxisNote]:
    """Return a note for each dimension of these fields whose coordinates would not be read back as they are."""
    axes = {str(dim): GridAxis.of(field[dim]) for field in fields for dim in field.dims[1:] if dim in field.coords}
    return {
        dim: AxisNote(axis.take([0, -1]).texts(), axis.kind, _unit_of(axis), axis.calendar)
        for dim, axis in axes.items()
        if len(axis) and (axis.unit or axis.calendar or axis.kind == "duration" or _is_text_in_disguise(axis))
    }


def _is_text_in_disguise(axis: GridAxis) -> bool:
    """Whether the labels are text that would be read as numbers or dates, as the stations "01" and "02" would."""
    return axis.kind == "text" and GridAxis.of(coordinates(axis.texts())).kind != "text"


def dims_of_text(table: Table) -> set[str]:
    """Return the dimensions whose labels are text, however they look, by the table's definitions."""
    definitions = {id(definition): definition for definition in definitions_in(table) if definition}
    return {dim for each in definitions.values() for dim, note in each.axes.items() if note.labels == "text"}


def _unit_of(axis: GridAxis) -> str:
    """The unit of an axis. For durations it is NumPy's, whose name a heading may have cut short."""
    return np.datetime_data(axis.values.dtype)[0] if axis.kind == "duration" else axis.unit


def with_exported_axes(table: Table) -> Table:
    """Return the table with its fields' coordinates as its definitions describe them, where it says no more itself."""
    if not table.fields:
        return table
    definitions = {id(definition): definition for definition in definitions_in(table) if definition}
    fields = dict(table.fields)
    for name, field in table.fields.items():
        for dim in map(str, field.dims[1:]):
            notes = [definition.axes[dim] for definition in definitions.values() if dim in definition.axes]
            if not (notes and dim in field.coords):
                continue
            if len({(note.labels, note.unit, note.calendar) for note in notes}) > 1:
                raise CampaignError(
                    f'{table.source} joins exports that have "{dim}" in different units or calendars. '
                    "Use each by itself."
                )
            axis = _as_noted(GridAxis.of(field[dim]), notes[0])
            fields[name] = fields[name].assign_coords({dim: axis.as_coordinate(dim)})
    return replace(table, fields=fields)


def _as_noted(axis: GridAxis, note: AxisNote) -> GridAxis:
    """Complete an axis by a note. One that has its own unit or calendar, or that has been edited, stays as it is."""
    if axis.unit or axis.calendar or axis.kind == "duration":
        return axis
    changed = [end for end in note.ends if end not in axis.texts()]
    if any(GridAxis.of(coordinates([end])).positions_on(axis) is None for end in changed):
        return axis
    try:
        if note.labels == "duration":
            counts = [int(text.partition(" ")[0]) for text in axis.texts()]
            return GridAxis.of(np.array(counts, dtype=f"timedelta64[{note.unit}]"))
        return GridAxis.of(axis.texts() if axis.kind == "date" else axis.values, note.unit, note.calendar)
    except (ValueError, TypeError, OverflowError):  # a label that was added is no duration, or no date of that calendar
        return axis
