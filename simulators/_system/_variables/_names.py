"""What a variable or a dimension may be called."""

from collections.abc import Iterable

from ..._errors import DefinitionError

# Tables of runs and of predictions have columns or dimensions of these names.
_RESERVED = ("run", "model", "point", "draw", "status", "reason", "origin", "started", "seconds")


def checked_names(names: str | Iterable[str]) -> tuple[str, ...]:
    """One name or several, as a tuple. A name that cannot be used, or is there twice, is a DefinitionError."""
    names = (names,) if isinstance(names, str) else tuple(names)
    seen = set()
    for name in names:
        if not is_one_line(name):
            raise DefinitionError(f"{name!r} cannot name a variable. Use one line of text, with no outer spaces.")
        if name in _RESERVED:
            raise DefinitionError(
                f'"{name}" is a column in tables of runs and results, so it cannot name a variable. Rename it.'
            )
        if name in seen:
            raise DefinitionError(f'"{name}" is listed twice.')
        seen.add(name)
    return names


def is_one_line(text: object) -> bool:
    """Whether this is printable text that is not empty and has no outer spaces."""
    return isinstance(text, str) and text != "" and text == text.strip() and text.isprintable()
