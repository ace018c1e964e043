"""Labelled data: units, calendars, the axes of a field's grid, and placing values and rows by their labels.

`emulation` cannot import this package, so it has a folder like this one. tests/contracts holds the two alike.
"""

from ._axis import GridAxis
from ._dates import CALENDARS, calendar_named
from ._placing import Axes, Placed, place
from ._rows import aligned
from ._times import decoded_axis
from ._units import is_other_size, same_unit, unit_of

__all__ = [
    "CALENDARS",
    "Axes",
    "GridAxis",
    "Placed",
    "aligned",
    "calendar_named",
    "decoded_axis",
    "is_other_size",
    "place",
    "same_unit",
    "unit_of",
]
