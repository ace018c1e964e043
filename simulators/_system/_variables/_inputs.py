"""The names of variables, the kinds of input, and what can be declared of an output."""

import numbers
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from .._errors import DefinitionError, hint
from ._scales import AUTO, SCALES

# Tables of runs and predictions have columns or dimensions of these names.
RESERVED = ("run", "model", "point", "draw", "status", "reason", "origin", "started", "seconds")
_ANSWERS = ("output", "input", "level")
_DECLARABLE_SCALES = (*SCALES, AUTO)
MOST_CHOICES = 64  # each is a column of every GaSP that reads it
_LARGEST_INTEGER = 2**40


def is_finite(value: Any) -> bool:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return real and abs(value) <= sys.float_info.max  # math.isfinite overflows on a long integer


def checked_names(names: str | Iterable[str]) -> tuple[str, ...]:
    names = (names,) if isinstance(names, str) else tuple(names)
    seen = set()
    for name in names:
        if not isinstance(name, str) or not name or name != name.strip() or "/" in name or not name.isprintable():
            raise DefinitionError(f'{name!r} cannot name a variable. Use text with no "/" and no outer spaces.')
        if name in RESERVED:
            raise DefinitionError(f'"{name}" is a column in tables of runs, so it cannot name a variable. Rename it.')
        if name in seen:
            raise DefinitionError(f'"{name}" is listed twice.')
        seen.add(name)
    return names


@dataclass(frozen=True, slots=True)
class Input:
    """The range of a system's input. With `log`, it is sampled and emulated on a log scale.

    With `integer`, it takes whole numbers only, both ends included.
    """

    low: float
    high: float
    _: KW_ONLY
    log: bool = False
    unit: str = ""
    integer: bool = False

    def __post_init__(self) -> None:
        if not (is_finite(self.low) and is_finite(self.high) and self.low < self.high):
            raise DefinitionError(f"A range is two finite numbers, low then high, not ({self.low!r}, {self.high!r}).")
        if self.log and self.low <= 0:
            raise DefinitionError(f"A range on a log scale must be positive, not ({self.low}, {self.high}).")
        if self.integer and not all(end == int(end) and abs(end) < _LARGEST_INTEGER for end in (self.low, self.high)):
            raise DefinitionError(f"An integer's range is two whole numbers below 1e12, not ({self.low}, {self.high}).")
        object.__setattr__(self, "log", bool(self.log))
        object.__setattr__(self, "integer", bool(self.integer))
        object.__setattr__(self, "low", self.natural(self.low))
        object.__setattr__(self, "high", self.natural(self.high))

    def at(self, fraction: Any) -> Any:
        """The value, or array of values, this far along the range. Each integer has the stretch that rounds to it."""
        low, high = self.low - self.integer / 2, self.high + self.integer / 2
        value = low ** (1 - fraction) * high**fraction if self.log else low * (1 - fraction) + high * fraction
        if not self.integer:
            return value
        if getattr(value, "ndim", 0):
            return value.round().clip(self.low, self.high).astype(int)
        return min(max(round(value), self.low), self.high)

    def natural(self, value: Any) -> Any:
        """The value as a simulator gets it."""
        if not self.integer:
            return float(value)
        if not is_finite(value) or value != int(value):
            raise DefinitionError(f"It is an integer, so it cannot be {value}.")
        return int(value)

    def __str__(self) -> str:
        ends = f"whole numbers from {self.low} to {self.high}" if self.integer else f"{self.low:g} to {self.high:g}"
        return f"{ends} {self.unit}".rstrip() + (" (log scale)" if self.log else "")


def plain(value: Any) -> Any:
    """A NumPy scalar as Python's own."""
    return value.item() if hasattr(value, "item") and getattr(value, "size", None) == 1 else value


@dataclass(frozen=True, slots=True)
class Choice:
    """An input that takes one of these values, which have no order. They are all text, all numbers or all booleans."""

    choices: Sequence[Any]
    _: KW_ONLY
    unit: str = ""

    def __post_init__(self) -> None:
        listed = isinstance(self.choices, Iterable) and not isinstance(self.choices, str | set | frozenset)
        choices = tuple(map(plain, self.choices)) if listed else ()
        if not 2 <= len(choices) <= MOST_CHOICES:
            raise DefinitionError(f"A choice is a list of 2 to {MOST_CHOICES} values, not {repr(self.choices)[:80]}.")
        kinds = (lambda v: isinstance(v, str), lambda v: isinstance(v, bool), is_finite)
        if not any(all(map(kind, choices)) for kind in kinds):
            raise DefinitionError(f"Choices are all text, all finite numbers or all booleans, not {list(choices)}.")
        for value in choices:
            if isinstance(value, str) and not (value and value == value.strip() and value.isprintable()):
                raise DefinitionError(f"{value!r} cannot be a choice. Use text on one line, with no outer spaces.")
            if choices.count(value) > 1:
                raise DefinitionError(f"The choice {value!r} is listed twice.")
        object.__setattr__(self, "choices", choices)

    @property
    def is_text(self) -> bool:
        return isinstance(self.choices[0], str)

    def at(self, fraction: Any) -> Any:
        """The choice, or array of choices, that has this part of the unit interval."""
        size = len(self.choices)
        if not getattr(fraction, "ndim", 0):
            return self.choices[min(int(fraction * size), size - 1)]
        import numpy as np

        return np.array(self.choices)[np.minimum(np.asarray(fraction) * size, size - 1).astype(int)]

    def natural(self, value: Any) -> Any:
        """The value as a simulator gets it."""
        if (value := plain(value)) not in self.choices:
            raise DefinitionError(f"It has no choice {value!r}. {hint(str(value), map(str, self.choices))}")
        return self.choices[self.choices.index(value)]

    def __str__(self) -> str:
        return f"one of {', '.join(map(str, self.choices))} {self.unit}".rstrip()


@dataclass(frozen=True, slots=True, kw_only=True)
class Variable:
    """What is known of a model's output.

    It is emulated on its `scale`: "linear"; "log", if it is positive; "logit", if it lies between 0 and 1; or "auto",
    for whichever fits best. None leaves that to the campaign, whose default is linear.

    With `dims` it is a field, such as a series or a map. `coords` may give the values along any of them.
    """

    scale: str | None = None
    unit: str = ""
    dims: Sequence[str] = ()
    coords: Mapping[str, Sequence[Any]] | None = None

    def __post_init__(self) -> None:
        if self.scale is not None and self.scale not in _DECLARABLE_SCALES:
            raise DefinitionError(f'There is no scale "{self.scale}". {hint(self.scale, _DECLARABLE_SCALES)}')
        if not isinstance(self.unit, str):
            raise DefinitionError(f"A unit is text, not {self.unit!r}.")
        object.__setattr__(self, "dims", checked_names(self.dims))
        if clash := set(self.dims) & set(_ANSWERS):
            raise DefinitionError(f'"{clash.pop()}" is a dimension of answers, so it cannot be a field\'s. Rename it.')
        coords = self.coords
        if coords is not None and not isinstance(coords, Mapping):
            if len(self.dims) != 1:
                raise DefinitionError("coords maps each of a field's dims to the values along it.")
            coords = {self.dims[0]: coords}
        checked = {dim: _coordinates(dim, values, self.dims) for dim, values in (coords or {}).items()}
        object.__setattr__(self, "coords", checked or None)


def _coordinates(dim: str, given: Any, dims: Sequence[str]) -> tuple[Any, ...]:
    if dim not in dims:
        raise DefinitionError(f'coords names "{dim}", which is not among the dims. {hint(dim, dims)}')
    dates = getattr(getattr(given, "dtype", None), "kind", "") == "M"
    listed = isinstance(given, Iterable) and not isinstance(given, str | Mapping | set)
    values = tuple(map(plain, getattr(given, "values", given).astype(str) if dates else given)) if listed else ()
    values = tuple(value.isoformat() if hasattr(value, "isoformat") else value for value in values)
    if not values or not (all(map(is_finite, values)) or all(isinstance(value, str) for value in values)):
        raise DefinitionError(f'The coords of "{dim}" are a list of finite numbers, or of text.')
    if len(set(values)) < len(values):
        raise DefinitionError(f'The coords of "{dim}" hold a value twice.')
    return values


Span = Input | Choice


def as_input(name: str, span: Any) -> Span:
    if isinstance(span, Span):
        return span
    try:
        low, high = span
    except (TypeError, ValueError):
        raise DefinitionError(f'Input "{name}" needs a range (low, high) or a Choice, not {span!r}.') from None
    try:
        return Input(low, high)
    except DefinitionError as error:
        raise DefinitionError(f'Input "{name}": {error}') from None


def shown(values: Any) -> str:
    """Named values, for a message."""
    return ", ".join(
        f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value}" for name, value in values.items()
    )


def natural(name: str, span: Span | None, value: Any) -> Any:
    """An input's value as a simulator gets it. With no span, text and booleans stay, and the rest are floats."""
    try:
        if span:
            return span.natural(value)
        return plain(value) if isinstance(plain(value), str | bool) else float(value)
    except DefinitionError as error:
        raise DefinitionError(f'Input "{name}": {error}') from None
