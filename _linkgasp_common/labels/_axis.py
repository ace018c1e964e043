"""The labels along one dimension of a field, and the one rule for when two sets of them are the same grid.

A *field* is a variable that is an array, such as a series or a map.
"""

from __future__ import annotations

import datetime as dt
import numbers
import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ..lazy import np, pd
from ._dates import PROLEPTIC, calendar_named, date_array, date_from_text, dates_from_texts
from ._units import conversion

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Floats = NDArray[np.float64]
    Positions = NDArray[np.intp]

# A clock that adds up its own time step drifts. It is on the grid while it is within this share of the step there,
_DRIFT_IN_STEPS = 0.01
# and within this share of the largest value, since a grid of two or three points has very wide steps.
_DRIFT_IN_SIZE = 1e-3
# A trip through text or single precision moves a number by up to this share of the largest.
_ROUNDING = 2e-6
# Whole numbers may name things, such as stations, so they may differ only by what single precision cannot hold.
_ROUNDING_OF_WHOLE_NUMBERS = 2**-24
# Rounding is never allowed more than this share of the narrowest step, so that no neighbours are confused.
_ROUNDING_IN_STEPS = 0.25

_YEAR_OR_MONTH = re.compile(r"\d{4}(-\d\d)?")


@dataclass(frozen=True, slots=True, eq=False)
class GridAxis:
    """The labels along a dimension: numbers in some `unit`, text, durations, or dates.

    `calendar` is empty for NumPy's dates. It is set for cftime's, and for numbers that count from a date.
    """

    values: NDArray[Any]
    unit: str = ""
    calendar: str = ""

    @classmethod
    def of(cls, labels: Any, unit: str = "", calendar: str = "") -> GridAxis:
        """Read a list, an array, a pandas Index or a DataArray, whose attributes may give the unit and the calendar.

        Text is read as dates if there is a calendar, and it is a ValueError if it names none.
        """
        if isinstance(labels, GridAxis):
            return labels
        attrs = getattr(labels, "attrs", {})
        calendar = calendar_named(calendar or str(attrs.get("calendar", "")))
        values = _as_array(labels)
        if values.dtype.kind in "iuf":
            return cls(values, unit or str(attrs.get("units", "")), calendar)
        if values.dtype.kind == "U" and calendar:
            values = dates_from_texts(values.tolist(), calendar)
        return cls(values, calendar=getattr(values[0], "calendar", "") if len(values) else "")

    def __len__(self) -> int:
        return len(self.values)

    def __str__(self) -> str:
        if not len(self):
            return "nothing"
        first, last = self.take([0, -1]).texts()
        calendar = f"in the {self.calendar} calendar" if self.calendar else ""
        return " ".join(filter(None, [first, "to", last, self.unit, calendar]))

    @property
    def kind(self) -> str:
        """What the labels are: "number", "duration", "date" or "text"."""
        if self.values.dtype.kind in "iuf":
            return "number"
        if self.values.dtype.kind == "m":
            return "duration"
        return "date" if self.values.dtype.kind == "M" or self.calendar else "text"

    @property
    def attrs(self) -> dict[str, str]:
        """The attributes of the axis in a Dataset. Dates know their own calendar, so only numbers have any."""
        attrs = {"units": self.unit, "calendar": self.calendar} if self.kind == "number" else {}
        return {key: value for key, value in attrs.items() if value}

    def as_coordinate(self, dim: str) -> tuple[str, NDArray[Any], dict[str, str]]:
        """The axis as xarray takes a coordinate."""
        return dim, self.values, self.attrs

    def texts(self) -> list[str]:
        """Each label as text, which for a date is ISO text."""
        if self.values.dtype.kind not in "Om":  # NumPy would cut a duration's text short
            return self.values.astype(str).tolist()
        return [label.isoformat() if self.calendar else str(label) for label in self.values]

    def as_stored(self) -> tuple[NDArray[Any], dict[str, str]]:
        """The labels as an array that needs no pickle, and the keywords with which `of` reads that back."""
        values = np.array(self.texts()) if self.values.dtype.kind not in "iufmM" else self.values
        return values, {key: text for key, text in (("unit", self.unit), ("calendar", self.calendar)) if text}

    def take(self, positions: Any) -> GridAxis:
        """The axis of the labels at these positions."""
        return replace(self, values=self.values[positions])

    def completed_by(self, other: GridAxis) -> GridAxis:
        """This axis, with the unit or the calendar that only `other` has. The two are the same grid in one order."""
        if self.unit or self.calendar or not (other.unit or other.calendar):
            return self
        if self.kind == other.kind == "number":
            return replace(other, values=self.values)
        return other if self.kind == "text" and other.kind == "date" else self

    def is_comparable(self, other: GridAxis) -> bool:
        """Whether both axes measure one thing, so that a difference between them is a difference of grid."""
        return self.kind == other.kind != "text" or _on_one_scale(self, other) is not None

    def positions_on(self, known: GridAxis) -> Positions | None:
        """Where each of these labels stands on the `known` axis, or None unless each has a place of its own there."""
        is_alike = (self.kind, self.unit, self.calendar) == (known.kind, known.unit, known.calendar)
        if is_alike and np.array_equal(self.values, known.values):
            return np.arange(len(self))
        if not (len(self) and len(known)):
            return None
        positions = _positions_of_texts(self.texts(), known.texts()) if "text" in (self.kind, known.kind) else None
        if positions is None:
            on_one_scale = _on_one_scale(self, known)
            positions = _positions_of_numbers(*on_one_scale) if on_one_scale else None
        return positions if positions is not None and len(np.unique(positions)) == len(positions) else None

    def order_for(self, known: GridAxis) -> Positions | None:
        """The permutation that puts values on this axis in the order of `known`, or None if the grids differ."""
        positions = self.positions_on(known) if len(self) == len(known) else None
        return None if positions is None else np.argsort(positions)

    def is_same(self, known: GridAxis) -> bool:
        """Whether this is the `known` grid, in its order."""
        order = self.order_for(known)
        return order is not None and bool((np.diff(order) > 0).all())


def _as_array(labels: Any) -> NDArray[Any]:
    """Labels as an array of NumPy's own type for them, if it has one."""
    values = np.asarray(labels)
    if values.dtype.kind == "S":
        return np.char.decode(values, errors="replace")
    if values.dtype.kind not in "OT" or not len(values):
        return values
    items = values.tolist()
    if all(isinstance(item, str) for item in items) or all(isinstance(item, numbers.Real) for item in items):
        return np.array(items)
    if all(isinstance(item, dt.datetime) for item in items) or all(hasattr(item, "calendar") for item in items):
        return date_array(items)
    if all(isinstance(item, dt.timedelta) for item in items):
        return pd.to_timedelta(items).to_numpy()
    if all(isinstance(item, tuple) for item in items):  # those of a MultiIndex, which is how they are stored too
        return np.array([str(item) for item in items])
    return values


def _positions_of_texts(given: list[str], known: list[str]) -> Positions | None:
    if given == known:
        return np.arange(len(given))
    position = {text: k for k, text in enumerate(known)}
    if len(position) < len(known) or not all(text in position for text in given):
        return None
    return np.array([position[text] for text in given])


def _on_one_scale(given: GridAxis, known: GridAxis) -> tuple[Floats, Floats] | None:
    """Both axes as numbers that can be compared, or None if they cannot be. Text is read as what the other axis is."""
    if given.calendar and known.calendar and given.calendar != known.calendar:
        return None
    kinds = {given.kind, known.kind} - {"text"}
    try:
        if kinds <= {"date"}:
            return _as_days(given, known)
        if "date" in kinds:
            return None
        own, own_unit = _as_numbers(given, kinds)
        target, target_unit = _as_numbers(known, kinds)
    except (ValueError, OverflowError):  # the text is not what the other axis holds
        return None
    if not (own_unit and target_unit):
        return None if "duration" in kinds else (own, target)
    change = conversion(*_without_shared_origin(own_unit, target_unit, given.calendar or known.calendar))
    return (own * change.factor + change.offset, target) if change else None


def _without_shared_origin(first: str, second: str, calendar: str) -> tuple[str, str]:
    """Two units, as only their steps if both count from one date, however they spell it."""
    first_step, _, first_origin = first.partition(" since ")
    second_step, _, second_origin = second.partition(" since ")
    try:
        origins = {date_from_text(text, calendar or PROLEPTIC) for text in (first_origin, second_origin)}
    except ValueError:  # one of them counts from no date
        return first, second
    return (first_step, second_step) if len(origins) == 1 else (first, second)


def _as_numbers(axis: GridAxis, kinds: set[str]) -> tuple[Floats, str]:
    """An axis as floats, and their unit. `kinds` are those of the two axes that are compared."""
    if axis.kind == "number":
        return axis.values.astype(float), axis.unit
    if "duration" not in kinds:
        return np.array([float(text.replace(",", ".")) for text in axis.texts()]), ""
    durations = axis.values if axis.kind == "duration" else pd.to_timedelta(axis.texts()).to_numpy()
    if np.datetime_data(durations.dtype)[0] in "YM":
        raise ValueError("a month or a year is no number of seconds")
    return durations / np.timedelta64(1, "s"), "s"


def _as_days(given: GridAxis, known: GridAxis) -> tuple[Floats, Floats]:
    """Two axes of dates as days since the first known one.

    Ordinary dates, as of observations or from a table, stand for the dates of the same names in the other's calendar.
    """
    if given.values.dtype.kind == known.values.dtype.kind == "M":
        own, target = (axis.values.astype("datetime64[us]") for axis in (given, known))
        day = np.timedelta64(1, "D")
        return (own - target[0]) / day, (target - target[0]) / day
    calendar = given.calendar or known.calendar or PROLEPTIC
    origin = date_from_text(_iso_texts(known)[0], calendar)

    def days(axis: GridAxis) -> Floats:
        return np.array([(date_from_text(text, calendar) - origin) / dt.timedelta(days=1) for text in _iso_texts(axis)])

    return days(given), days(known)


def _iso_texts(axis: GridAxis) -> list[str]:
    """An axis of dates as whole ISO texts. NumPy's dates, and their texts, may give only a year or a month."""
    if axis.values.dtype.kind == "M":
        return axis.values.astype("datetime64[us]").astype(str).tolist()
    return [text + "-01" * (2 - text.count("-")) if _YEAR_OR_MONTH.fullmatch(text) else text for text in axis.texts()]


def _positions_of_numbers(given: Floats, known: Floats) -> Positions | None:
    """The position of the known number that each given one stands for, or None if any stands for none."""
    if np.array_equal(given, known, equal_nan=True):
        return np.arange(len(given))
    if not (np.isfinite(given).all() and np.isfinite(known).all()):
        return None
    distinct, first_at, which = np.unique(known, return_index=True, return_inverse=True)
    tolerances = _tolerances(distinct, are_whole=not ((given % 1).any() or (known % 1).any()))
    if len(given) == len(known) and (np.abs(given - known) <= tolerances[which]).all():
        return np.arange(len(given))
    nearest = np.searchsorted((distinct[1:] + distinct[:-1]) / 2, given)
    is_near = np.abs(given - distinct[nearest]) <= tolerances[nearest]
    return first_at[nearest] if is_near.all() and len(distinct) == len(known) else None


def _tolerances(ascending: Floats, *, are_whole: bool) -> Floats:
    """How far from each of these distinct numbers another may be, and still stand for it."""
    gaps = np.diff(ascending)
    steps = np.minimum(np.append(np.inf, gaps), np.append(gaps, np.inf))
    if len(gaps) > 1 and ascending[0] > 0:  # on a logarithmic grid, the step below the first point is the smallest
        steps[0] = min(gaps[0], gaps[0] * (gaps[0] / gaps[1]))
    size = np.abs(ascending).max()
    share = _ROUNDING_OF_WHOLE_NUMBERS if are_whole else _ROUNDING
    rounding = min(share * size, _ROUNDING_IN_STEPS * steps.min())
    if are_whole or not len(gaps):
        return np.full(len(ascending), rounding)
    return np.maximum(rounding, np.minimum(_DRIFT_IN_STEPS * steps, _DRIFT_IN_SIZE * size))
