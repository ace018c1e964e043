"""The errors that this package raises, and suggestions for misspelt names."""

from collections.abc import Iterable
from difflib import get_close_matches

# Only this many characters of a name are compared, since the time to compare two is the product of their lengths.
_MOST_COMPARED = 100

# A name is suggested only if difflib finds it at least this similar, on its scale from 0 to 1.
_LEAST_SIMILARITY = 0.5


class DefinitionError(ValueError):
    """A system, model or adapter is described wrongly."""


class SimulatorError(RuntimeError):
    """A run gave no usable result."""


class RunInterruptedError(SimulatorError):
    """A run was ended from outside. A campaign starts it again at no charge."""


class UnreachableError(RunInterruptedError):
    """A run could not begin, since its server does not answer. A campaign tries again after a pause, at no charge."""


def closest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` most likely misspells, or None if none is close."""
    by_case = {other[:_MOST_COMPARED].casefold(): other for other in known}
    matches = get_close_matches(str(name)[:_MOST_COMPARED].casefold(), by_case, n=1, cutoff=_LEAST_SIMILARITY)
    return by_case[matches[0]] if matches else None


def hint(name: str, known: Iterable[str]) -> str:
    """A sentence that suggests the likely name, or else lists them all."""
    known = list(known)
    match = closest(name, known)
    return f'Did you mean "{match}"?' if match else f"The choices are: {', '.join(known) or 'none'}."
