"""Matching the variables of a further use of a simulator with those of the node that it is made from."""

from collections.abc import Mapping, Sequence

from .._arguments import as_texts
from .._errors import EmulationError


def matched_names(use: str, original: str, what: str, old: Sequence[str], new: Sequence[str]) -> dict[str, str]:
    """Return the use's name for each of the original's inputs or outputs, which are matched by position."""
    if len(new) != len(old) or len(set(new)) != len(new):
        raise EmulationError(
            f'Model "{use}" is the same as "{original}", whose {what} are {", ".join(old)}. '
            f"Give it one name of its own for each, in that order, and not {', '.join(new) or 'none'}."
        )
    return dict(zip(old, new, strict=True))


def matched_outputs(
    use: str, original: str, fitted: Sequence[str], unfitted: Sequence[str], given: Sequence[str] | Mapping[str, str]
) -> dict[str, str]:
    """Return the use's name for each of the original's outputs, from a list or a mapping."""
    old = [*fitted, *unfitted]
    if isinstance(given, Mapping):
        if set(given) != set(old):
            raise EmulationError(
                f'Model "{use}" is the same as "{original}", so the keys of its outputs must be {", ".join(old)}.'
            )
        given = [given[name] for name in old]
    elif fitted and unfitted:  # a node keeps the two kinds apart, so their first order is lost
        raise EmulationError(
            f'"{unfitted[0]}" of model "{original}" has no emulator, so the outputs of "{use}" cannot be matched by '
            f'position. Give them as a mapping, as in {{"{fitted[0]}": "its name in {use}"}}.'
        )
    return matched_names(use, original, "outputs", old, as_texts("outputs", given))
