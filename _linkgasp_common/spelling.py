"""Finding the name that a user probably meant."""

from collections.abc import Iterable
from difflib import get_close_matches

# Only this many characters of a name are compared, since the time to compare two is the product of their lengths.
_MOST_COMPARED = 100

# A name is suggested only if difflib finds it at least this similar, on its scale from 0 to 1.
_LEAST_SIMILARITY = 0.5


def closest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` most likely misspells, or None if none is close."""
    by_case = {other[:_MOST_COMPARED].casefold(): other for other in known}
    matches = get_close_matches(str(name)[:_MOST_COMPARED].casefold(), by_case, n=1, cutoff=_LEAST_SIMILARITY)
    return by_case[matches[0]] if matches else None
