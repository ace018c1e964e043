"""The names of variables, and the ranges of a system's inputs."""

import numbers
import sys
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from .._errors import DefinitionError

# Tables of runs and predictions have columns or dimensions of these names.
RESERVED = ("run", "model", "point", "draw", "status", "reason", "origin", "started", "seconds")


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
    """The range of a system's input. With `log`, it is sampled and emulated on a log scale."""

    low: float
    high: float
    _: KW_ONLY
    log: bool = False
    unit: str = ""

    def __post_init__(self) -> None:
        if not (is_finite(self.low) and is_finite(self.high) and self.low < self.high):
            raise DefinitionError(f"A range is two finite numbers, low then high, not ({self.low!r}, {self.high!r}).")
        if self.log and self.low <= 0:
            raise DefinitionError(f"A range on a log scale must be positive, not ({self.low}, {self.high}).")
        object.__setattr__(self, "low", float(self.low))
        object.__setattr__(self, "high", float(self.high))

    def at(self, fraction: Any) -> Any:
        """The value, or array of values, this far along the range."""
        if self.log:
            return self.low ** (1 - fraction) * self.high**fraction
        return self.low * (1 - fraction) + self.high * fraction


def as_input(name: str, span: Any) -> Input:
    if isinstance(span, Input):
        return span
    try:
        low, high = span
    except (TypeError, ValueError):
        raise DefinitionError(f'Input "{name}" needs a range (low, high), not {span!r}.') from None
    try:
        return Input(low, high)
    except DefinitionError as error:
        raise DefinitionError(f'Input "{name}": {error}') from None
