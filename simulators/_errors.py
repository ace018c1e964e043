"""What this package raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class DefinitionError(ValueError):
    """A system, model or adapter is described wrongly."""


class SimulatorError(RuntimeError):
    """A run gave no usable result."""


def closest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` most likely misspells."""
    by_case = {other.casefold(): other for other in known}
    matches = get_close_matches(str(name).casefold(), by_case, 1, 0.5)
    return by_case[matches[0]] if matches else None


def hint(name: str, known: Iterable[str]) -> str:
    """A sentence that suggests the likely name, or else lists them all."""
    known = list(known)
    match = closest(name, known)
    return f'Did you mean "{match}"?' if match else f"The choices are: {', '.join(known) or 'none'}."
