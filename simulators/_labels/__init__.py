"""Labelled data as this package reads it, which includes the times in files. The rules are in `_linkgasp_common`."""

from _linkgasp_common.labels import CALENDARS, Axes, Placed, calendar_named, is_other_size, same_unit, unit_of

from ._axis import GridAxis
from ._placing import aligned, place
from ._times import decoded_axis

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
