"""Times as files hold them, which by the CF conventions are numbers that count from a date."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from _linkgasp_common.labels import GridAxis, calendar_named, conversion, date_array, date_from_text
from _linkgasp_common.lazy import cftime, np, pd

if TYPE_CHECKING:
    from numpy.typing import NDArray

_SINCE = re.compile(r"\s*(\S+)\s+since\s+(.+)", re.IGNORECASE)
_UNSIGNED_ZONE = re.compile(r"(:[\d.]+) +(\d\d?:\d\d)$")  # as in "00:00:00 0:00"

# Dates are held in 64 bits of microseconds, which reach 292,000 years either way. Further times stay numbers.
_MOST_YEARS = 100_000
_SECONDS_IN_A_YEAR = 366 * 86_400
_MONTHS_IN_A_YEAR = 12


def decoded_axis(values: Any, attrs: Mapping[Any, Any]) -> GridAxis:
    """The axis that a NetCDF coordinate stands for, given its values and its attributes.

    Times such as "days since 2000-01-01" become dates of their `calendar`. "months since" and "years since" count the
    calendar's own months. All else stays as it is, with its unit, and so do times that name no dates.
    """
    unit = str(attrs.get("units", ""))
    calendar = calendar_named(str(attrs.get("calendar", "")))
    axis = GridAxis.of(values, unit)
    since = _SINCE.fullmatch(unit)
    if not since or axis.kind != "number" or not len(axis):
        return axis
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cftime.CFWarning)  # of years before 1, which it handles all the same
        try:
            origin = _origin(since[2], calendar or "standard")
            return GridAxis.of(date_array(_dates_since(origin, axis.values, step=since[1].lower())))
        except (ValueError, OverflowError):
            return GridAxis(axis.values, unit, calendar)


def _origin(text: str, calendar: str) -> Any:
    """The date that a unit counts from. Files also spell it loosely, as in "1990", "19900101" or "1990/1/1"."""
    text = _UNSIGNED_ZONE.sub(r"\1 +\2", text.strip())
    try:
        return date_from_text(text, calendar)
    except ValueError:
        if not re.match(r"\d{4}", text):  # with the year first, the month comes next
            raise
        return date_from_text(pd.Timestamp(text).isoformat(), calendar)


def _dates_since(origin: Any, counts: NDArray[Any], step: str) -> list[Any]:
    """The dates that lie these numbers of steps after `origin`. It is a ValueError if there are none."""
    in_months = conversion(step, "month")
    if in_months:
        months = counts.astype(float) * in_months.factor
        _require_near(months / _MONTHS_IN_A_YEAR)
        return [_months_after(origin, count) for count in months.tolist()]
    in_seconds = conversion(step, "s")
    if not in_seconds:
        raise ValueError(f"{step} is no unit of time")
    _require_near(counts.astype(float) * in_seconds.factor / _SECONDS_IN_A_YEAR)
    in_microseconds = float(f"{in_seconds.factor * 1e6:.12g}")
    if counts.dtype.kind in "iu" and in_microseconds.is_integer():  # a float would lose the last digits
        microseconds = counts.astype(np.int64) * int(in_microseconds)
    else:
        microseconds = np.rint(counts.astype(float) * in_microseconds).astype(np.int64)
    return [origin + offset for offset in microseconds.astype("timedelta64[us]").tolist()]


def _require_near(years: NDArray[np.float64]) -> None:
    if not (np.abs(years) < _MOST_YEARS).all():
        raise ValueError("a time is missing, or too far away to be a date")


def _months_after(origin: Any, count: float) -> Any:
    """The date so many calendar months after another. A fraction is that share of the month in which it falls."""
    whole = math.floor(round(count, 9))  # twelfths of a year are not exact
    start = _whole_months_after(origin, whole)
    return start + (_whole_months_after(origin, whole + 1) - start) * round(count - whole, 9)


def _whole_months_after(origin: Any, count: int) -> Any:
    year, month = divmod(origin.year * _MONTHS_IN_A_YEAR + origin.month - 1 + count, _MONTHS_IN_A_YEAR)
    first = origin.replace(year=year, month=month + 1, day=1)
    return first.replace(day=min(origin.day, first.daysinmonth))
