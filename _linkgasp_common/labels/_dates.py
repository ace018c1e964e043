"""Dates in the calendars of the CF conventions, and their ISO text.

A date of the usual calendar is NumPy's, in UTC. A date of any other, such as "noleap" or "360_day", is cftime's.
"""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from ..lazy import cftime, np

if TYPE_CHECKING:
    from numpy.typing import NDArray

PROLEPTIC = "proleptic_gregorian"  # NumPy's calendar

# The class of each calendar's dates. xarray needs these, and not their base class, to select by a date's text.
_CLASSES = {
    "standard": "DatetimeGregorian",
    PROLEPTIC: "DatetimeProlepticGregorian",
    "julian": "DatetimeJulian",
    "noleap": "DatetimeNoLeap",
    "all_leap": "DatetimeAllLeap",
    "360_day": "Datetime360Day",
}
_OTHER_NAMES = {"gregorian": "standard", "365_day": "noleap", "no_leap": "noleap", "366_day": "all_leap"}
CALENDARS = tuple(_CLASSES)

# From this year on, the standard calendar is NumPy's. Before October 1582 it is the Julian one.
_FIRST_GREGORIAN_YEAR = 1583

_ISO_DATE = re.compile(
    r"(-?\d{1,6})-(\d\d?)-(\d\d?)(?:[T ]\s*(\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?)?"
    r"\s*(?:Z|UTC|GMT|([+-])(\d\d?):?(\d\d)?)?"
)


def calendar_named(name: str) -> str:
    """The usual name of a calendar that may have several."""
    name = name.strip().lower()
    return _OTHER_NAMES.get(name, name)


def date_from_text(text: str, calendar: str) -> Any:
    """The cftime date that ISO text names, in UTC. It is a ValueError if the calendar has no such date."""
    match = _ISO_DATE.fullmatch(text.strip())
    if not match or calendar not in _CLASSES:
        raise ValueError(f'"{text}" is not a date of the {calendar} calendar')
    *whole_parts, seconds, sign, zone_hours, zone_minutes = match.groups(default="0")
    start_of_minute = getattr(cftime, _CLASSES[calendar])(*map(int, whole_parts))
    zone = dt.timedelta(hours=int(zone_hours), minutes=int(zone_minutes))
    return start_of_minute + dt.timedelta(seconds=float(seconds)) + (zone if sign == "-" else -zone)


def date_array(dates: Sequence[Any]) -> NDArray[Any]:
    """Python's, pandas' or cftime's dates as one array, which is of NumPy's dates if their calendar allows."""
    if isinstance(dates[0], dt.datetime):
        in_utc = [date.astimezone(dt.UTC).replace(tzinfo=None) if date.tzinfo else date for date in dates]
        return np.array([date.isoformat() for date in in_utc], dtype="datetime64[us]")
    calendar = dates[0].calendar
    if calendar == PROLEPTIC or (calendar == "standard" and min(dates).year >= _FIRST_GREGORIAN_YEAR):
        return np.array([date.isoformat() for date in dates], dtype="datetime64[us]")
    return np.array(dates, dtype=object)


def dates_from_texts(texts: Iterable[str], calendar: str) -> NDArray[Any]:
    """The `date_array` that ISO texts name in this calendar."""
    return date_array([date_from_text(text, calendar) for text in texts])
