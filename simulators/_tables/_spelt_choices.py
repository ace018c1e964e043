"""Choices as people, programs and spreadsheets spell them."""

import math
from collections.abc import Sequence

from ._names import clean
from ._numbers import parse_number

BOOLEANS = {
    **dict.fromkeys(["true", "t", ".true.", "yes", "y", "on", "wahr", "vrai", "verdadero", "vero", "waar", "ja"], True),
    **dict.fromkeys(["false", "f", ".false.", "no", "n", "off", "falsch", "faux", "falso", "onwaar", "nein"], False),
}
# A choice that was stored in single precision, or shown to seven digits, is still within this of its value.
_RELATIVE_TOLERANCE = 1e-6


def spelt_number(value: str | float) -> float:
    """The value as a number, with 1 for true and 0 for false. Other text gives NaN, which equals nothing."""
    if not isinstance(value, str):
        return float(value)
    if value.lower() in BOOLEANS:
        return float(BOOLEANS[value.lower()])
    try:
        return parse_number(value.replace(",", "."))
    except ValueError:
        return math.nan


def choice_meant(text: str, choices: Sequence[str | float]) -> int | None:
    """The position of the choice that a text means, or None if there is no such choice.

    The tests grow looser, since a spreadsheet writes true as TRUE and 007 as 7. The first to fit one choice decides.
    """
    tests = (
        lambda choice: str(choice) == text,
        lambda choice: clean(choice).casefold() == clean(text).casefold(),
        lambda choice: spelt_number(choice) == spelt_number(text),
        lambda choice: (
            isinstance(choice, float) and math.isclose(choice, spelt_number(text), rel_tol=_RELATIVE_TOLERANCE)
        ),
    )
    for fits in tests:
        matches = [position for position, choice in enumerate(choices) if fits(choice)]
        if len(matches) == 1:
            return matches[0]
    return None
