"""Finding the name that a user probably meant, and the characters that only look like the right ones."""

import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches

# Only this many characters of a name are compared, since the time to compare two is the product of their lengths.
_MOST_COMPARED = 100

# A name is suggested only if difflib finds it at least this similar, on its scale from 0 to 1.
_LEAST_SIMILARITY = 0.5

# What word processors and web pages put in place of a keyboard's characters, by a word of their names in Unicode.
_TYPED_AS = {
    "ZERO WIDTH": "",
    "SOFT HYPHEN": "",
    "SPACE": " ",
    "DASH": "-",
    "MINUS": "-",
    "HYPHEN": "-",
    "MULTIPLICATION": "*",
    "DIVISION": "/",
    "SINGLE QUOTATION": "'",
    "DOUBLE QUOTATION": '"',
    "LESS-THAN OR EQUAL": "<=",
    "GREATER-THAN OR EQUAL": ">=",
    "SUPERSCRIPT TWO": "**2",
    "SUPERSCRIPT THREE": "**3",
}


def closest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` most likely misspells, or None if none is close."""
    by_case = {other[:_MOST_COMPARED].casefold(): other for other in known}
    matches = get_close_matches(str(name)[:_MOST_COMPARED].casefold(), by_case, n=1, cutoff=_LEAST_SIMILARITY)
    return by_case[matches[0]] if matches else None


def advice_on_pasted(text: str) -> str:
    """Name the first character that stands for one on a keyboard, and say what to type. Empty if there is none."""
    for character in text:
        name = "" if character.isascii() else unicodedata.name(character, "")
        typed = next((typed for word, typed in _TYPED_AS.items() if word in name), None)
        if typed is not None:
            way_out = f"Type {typed!r} in its place." if typed else "Delete it."
            return f"It has the character U+{ord(character):04X} ({name.lower()}). {way_out}"
    return ""
