"""Labelled data: units, calendars, the axes of a field's grid, and placing values and rows by their labels."""

from ._axis import GridAxis
from ._complaints import Complaints
from ._dates import CALENDARS, calendar_named, date_array, date_from_text
from ._placing import Axes, Placed, place
from ._rows import aligned, counts_rows
from ._units import conversion, is_other_size, same_unit, unit_of

__all__ = [
    "CALENDARS",
    "Axes",
    "Complaints",
    "GridAxis",
    "Placed",
    "aligned",
    "calendar_named",
    "conversion",
    "counts_rows",
    "date_array",
    "date_from_text",
    "is_other_size",
    "place",
    "same_unit",
    "unit_of",
]
