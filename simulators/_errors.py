"""What this package raises."""

from collections.abc import Iterable
from difflib import get_close_matches

_COMPARED = 100  # characters of a name; comparing two takes the product of their lengths


class DefinitionError(ValueError):
    """A system, model or adapter is described wrongly."""


class SimulatorError(RuntimeError):
    """A run gave no usable result."""


class RunInterruptedError(SimulatorError):
    """A run was ended from outside. A campaign starts it again at no charge."""


class UnreachableError(RunInterruptedError):
    """A run could not begin, since its server does not answer. A campaign tries again after a pause, at no charge."""


def closest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` most likely misspells."""
    by_case = {other[:_COMPARED].casefold(): other for other in known}
    matches = get_close_matches(str(name)[:_COMPARED].casefold(), by_case, 1, 0.5)
    return by_case[matches[0]] if matches else None


def hint(name: str, known: Iterable[str]) -> str:
    """A sentence that suggests the likely name, or else lists them all."""
    known = list(known)
    match = closest(name, known)
    return f'Did you mean "{match}"?' if match else f"The choices are: {', '.join(known) or 'none'}."
