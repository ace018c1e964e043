"""What can be declared of a model's output: its scale, its unit, its kind and, for a field, its dimensions."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta

from ..._errors import DefinitionError, hint
from ..._labels import CALENDARS, GridAxis, calendar_named, same_unit
from ._kinds import KIND_DEFAULTS, checked_kind, stated
from ._names import checked_names
from ._scales import AUTO, SCALES
from ._values import Value, is_finite, plain

_DECLARABLE_SCALES = (*SCALES, AUTO)

# The results of analyses have dimensions of these names.
_DIMENSIONS_OF_ANSWERS = ("output", "input", "level")


@dataclass(frozen=True, slots=True, kw_only=True)
class Variable:
    """The scale, unit, dimensions and kind of a model's output.

    Give these to ``System`` under ``variables``. An output that is one smooth number, on a linear scale and with no
    unit, needs no ``Variable``.

    Parameters
    ----------
    scale
        The scale on which the output is emulated. Use ``"log"`` for a positive output, ``"logit"`` for one strictly
        between 0 and 1, ``"linear"`` for no transformation, or ``"auto"`` for whichever fits the runs best. By
        default the output takes the campaign's ``scale``, which is linear unless you set it.
    unit
        A label for plots and results, such as ``"m/s"``. Values are never converted. By default there is no unit.
    dims
        The names of the output's dimensions, such as ``["year"]`` or ``["lat", "lon"]``. They make the output a
        field, which is a series, a map or any other array. By default the output is a single number.
    coords
        For any of the dimensions, the list of its coordinates, which are numbers, dates or text. By default the
        coordinates come from the first run that has any.
    coord_units
        For any dimension whose ``coords`` are numbers, their unit, such as ``"m"``.
    calendars
        For any dimension whose ``coords`` are dates, their CF calendar, such as ``"noleap"`` or ``"360_day"``.
    low
        A value that the output never goes below, and may sit on, such as 0 for a spill. For a field it holds in every
        cell. By default there is none.
    high
        A value that the output never goes above, and may sit on. By default there is none.
    integer
        Whether the output is a count: 0, 1, 2 and so on. That implies ``low=0``, and a count can have no other bound.
        It is off by default.
    choices
        The values of an output that is a class, such as ``["held", "snapped"]``. They must be all text, all numbers
        or all booleans. There may be 2 to 30 for a campaign, and up to 64 otherwise. By default the output is a number.
    regime
        The name of a class that the same model produces. The output is smooth within each of its values, and may jump
        between them. By default there is none.
    jumps
        Whether the output jumps between regimes that no class labels. It is off by default.
    period
        For an angle, the length of one turn, such as 360. The model may give it from 0 to 360, or from -180 to 180.
        A value outside both ranges is wrapped to start at 0. By default the output does not wrap round.

    Raises
    ------
    DefinitionError
        If the scale is unknown, if the coordinates do not suit the dimensions, or if the arguments cannot go together.
        A class, a count or an angle cannot be a field, be on a log or logit scale, or be of another kind too.

    Notes
    -----
    A field with one dimension may give ``coords`` as a plain list. Coordinates that are a DataArray, durations or
    cftime dates bring their own unit or calendar.

    Examples
    --------
    >>> from linkgasp import Variable
    >>> delay = Variable(scale="log", unit="s")
    >>> profile = Variable(dims=["depth"], coords={"depth": [0, 10, 50]}, coord_units={"depth": "m"})
    >>> profile.coords
    {'depth': (0, 10, 50)}
    >>> Variable(integer=True).kind
    {'low': 0.0, 'integer': True}
    """

    scale: str | None = None
    unit: str = ""
    dims: Sequence[str] = ()
    coords: Mapping[str, Sequence[Value]] | None = None
    coord_units: Mapping[str, str] | None = None
    calendars: Mapping[str, str] | None = None
    low: float | None = None
    high: float | None = None
    integer: bool = False
    choices: Sequence[Value] | None = None
    regime: str | None = None
    jumps: bool = False
    period: float | None = None

    def __post_init__(self) -> None:
        if self.scale is not None and self.scale not in _DECLARABLE_SCALES:
            raise DefinitionError(f'There is no scale "{self.scale}". {hint(self.scale, _DECLARABLE_SCALES)}')
        if not isinstance(self.unit, str):
            raise DefinitionError(f"A unit must be text, not {self.unit!r}.")
        object.__setattr__(self, "dims", checked_names(self.dims))
        for dim in self.dims:
            if dim in _DIMENSIONS_OF_ANSWERS:
                raise DefinitionError(
                    f'A field cannot have a dimension named "{dim}", because the results of analyses use that name. '
                    "Rename the dimension."
                )
        kind = {key: getattr(self, key) for key in KIND_DEFAULTS}
        for key, value in checked_kind(kind, self.scale, is_field=bool(self.dims)).items():
            object.__setattr__(self, key, value)
        given = _by_dim(self.coords, self.dims)
        coords = {dim: _checked_coordinates(dim, values) for dim, values in given.items()}
        units = _checked_texts("coord_units", self.coord_units, coords)
        calendars = _checked_texts("calendars", self.calendars, coords)
        labels = {
            dim: _unit_and_calendar(dim, given[dim], units.get(dim, ""), calendars.get(dim, "")) for dim in coords
        }
        object.__setattr__(self, "coords", coords or None)
        object.__setattr__(self, "coord_units", {dim: unit for dim, (unit, _) in labels.items() if unit} or None)
        object.__setattr__(self, "calendars", {dim: name for dim, (_, name) in labels.items() if name} or None)

    @property
    def kind(self) -> dict[str, Value]:
        """The arguments from ``low`` to ``period`` that are set. It is empty for a smooth, unbounded number."""
        return stated({key: getattr(self, key) for key in KIND_DEFAULTS})

    @property
    def bounded(self) -> bool:
        """Whether the output has a ``low`` or a ``high``."""
        return self.low is not None or self.high is not None

    @property
    def axes(self) -> dict[str, GridAxis]:
        """The declared coordinates along each dimension that has any, with their unit or calendar."""
        units = self.coord_units or {}
        calendars = self.calendars or {}
        coords = self.coords or {}
        return {dim: GridAxis.of(coords[dim], units.get(dim, ""), calendars.get(dim, "")) for dim in coords}


def _by_dim(coords: Value, dims: Sequence[str]) -> Mapping[str, Value]:
    """What was given for each dimension. A field of one dimension may give its coordinates as a bare list."""
    if coords is None:
        return {}
    if not isinstance(coords, Mapping) and len(dims) != 1:
        raise DefinitionError(
            "coords must map the names in dims to the values along each. A plain list works only with one dimension."
        )
    by_dim = coords if isinstance(coords, Mapping) else {dims[0]: coords}
    for dim in by_dim:
        if dim not in dims:
            raise DefinitionError(f'coords names "{dim}", which is not among the dims. {hint(dim, dims)}')
    return {dim: list(values) if isinstance(values, Iterator) else values for dim, values in by_dim.items()}


def _checked_coordinates(dim: str, given: Value) -> tuple[Value, ...]:
    values = _plain_coordinates(given)
    if not values or not (all(map(is_finite, values)) or all(isinstance(value, str) for value in values)):
        raise DefinitionError(f'The coords of "{dim}" must be a list of finite numbers, of dates or of text.')
    if len(set(values)) < len(values):
        raise DefinitionError(f'The coords of "{dim}" hold a value twice. Each coordinate must be different.')
    return values


def _plain_coordinates(given: Value) -> tuple[Value, ...]:
    """A list's values as Python's own, with dates as ISO text and durations in seconds. Anything else gives none."""
    if not isinstance(given, Iterable) or isinstance(given, str | Mapping | set):
        return ()
    if _dtype_kind(given) == "M":
        array: Value = getattr(given, "values", given)
        given = array.astype(str)
    return tuple(map(_plain_coordinate, given))


def _plain_coordinate(value: Value) -> Value:
    if _is_duration(value):
        import pandas as pd

        duration = value.values[()] if hasattr(value, "values") else value  # as each item of a DataArray has
        return pd.Timedelta(duration) / pd.Timedelta("1s")
    if _dtype_kind(value) == "M" and isinstance(plain(value), int):  # Python has no date for it
        return str(value)
    value = plain(value)
    return value.isoformat() if hasattr(value, "isoformat") else value


def _dtype_kind(value: Value) -> str:
    return getattr(getattr(value, "dtype", None), "kind", "")


def _is_duration(value: Value) -> bool:
    return isinstance(value, timedelta) or _dtype_kind(value) == "m"


def _checked_texts(key: str, given: object, coords: Mapping[str, Value]) -> Mapping[str, str]:
    """Check `coord_units` or `calendars`, which say something of the dimensions that have coordinates."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(text, str) for text in given.values()):
        raise DefinitionError(f"{key} must map the names of a field's dimensions to text, not {given!r}.")
    for dim in given:
        if dim not in coords:
            raise DefinitionError(f'{key} names "{dim}", which has no coords. {hint(dim, coords)}')
    return given


def _unit_and_calendar(dim: str, given: Value, unit: str, calendar: str) -> tuple[str, str]:
    """What was stated of a dimension's coordinates, or else what they say of themselves."""
    first = next(iter(given))
    attrs = getattr(given, "attrs", {})
    if _is_duration(first):
        if unit and not same_unit(unit, "s"):
            raise DefinitionError(f'The coords of "{dim}" are durations, which need no unit. Remove "{unit}".')
        return "s", ""
    calendar = calendar_named(calendar or getattr(plain(first), "calendar", "") or str(attrs.get("calendar", "")))
    if is_finite(_plain_coordinate(first)):
        return unit or str(attrs.get("units", "")), calendar
    if unit:
        raise DefinitionError(f'The coords of "{dim}" are not numbers, so they cannot be in {unit}. Remove that unit.')
    if calendar and calendar not in CALENDARS:
        raise DefinitionError(f'There is no calendar "{calendar}". {hint(calendar, CALENDARS)}')
    if calendar:
        try:
            GridAxis.of(_plain_coordinates(given), calendar=calendar)
        except (ValueError, OverflowError) as error:
            raise DefinitionError(f'The coords of "{dim}" should be ISO dates of its calendar: {error}.') from None
    return "", calendar
