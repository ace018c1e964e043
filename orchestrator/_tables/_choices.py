"""Columns of choices, as people and spreadsheets spell them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simulators import parse_number
from simulators._support import MISSING, clean

from ._table import Choices, Table

BOOLEANS = {
    **dict.fromkeys(["true", "t", ".true.", "yes", "y", "on", "wahr", "vrai", "verdadero", "vero", "waar", "ja"], True),
    **dict.fromkeys(["false", "f", ".false.", "no", "n", "off", "falsch", "faux", "falso", "onwaar", "nein"], False),
}
# A choice that was stored in single precision, or shown to seven digits, is still within this of its value.
_RELATIVE_TOLERANCE = 1e-6


def _as_number(value: str | float) -> float:
    """The value as a number, with 1 for true and 0 for false. Other text gives NaN, which equals nothing."""
    if not isinstance(value, str):
        return float(value)
    if value.lower() in BOOLEANS:
        return float(BOOLEANS[value.lower()])
    try:
        return parse_number(value.replace(",", "."))
    except ValueError:
        return math.nan


def _position(cell: str, choices: Sequence[str | float]) -> float | None:
    """The position of the choice that the cell means. It is NaN for a blank, and None if there is no such choice.

    The tests grow looser, since a spreadsheet writes true as TRUE and 007 as 7. The first to fit one choice decides.
    """
    tests = (
        lambda choice: str(choice) == cell,
        lambda choice: clean(choice).casefold() == clean(cell).casefold(),
        lambda choice: _as_number(choice) == _as_number(cell),
        lambda choice: (
            isinstance(choice, float) and math.isclose(choice, _as_number(cell), rel_tol=_RELATIVE_TOLERANCE)
        ),
    )
    for fits in tests:
        matches = [position for position, choice in enumerate(choices) if fits(choice)]
        if len(matches) == 1:
            return matches[0]
    return math.nan if cell.lower() in MISSING else None


def with_choices(table: Table, choices: Choices) -> Table:
    """The table, with these columns of text turned into positions among their choices. Other text becomes NaN."""
    unknown: dict[int, tuple[str, str]] = {}
    for name in choices:
        if name not in table.texts:
            continue
        cells = table.texts.pop(name)
        positions = {cell: _position(cell.strip(), choices[name]) for cell in set(cells)}
        for index, cell in enumerate(cells):
            if positions[cell] is None:
                unknown.setdefault(index, (name, cell))
        table.numbers[name] = np.array([positions[cell] for cell in cells], dtype=float)
    return replace(table, choices=choices, unknown_choices=unknown)
