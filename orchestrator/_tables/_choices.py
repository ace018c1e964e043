"""Columns of choices, as people and spreadsheets spell them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from simulators import hint, parse_number

from .._errors import CampaignError
from ._numbers import MISSING
from ._table import Table, clean

BOOLEANS = {
    **dict.fromkeys(["true", "t", ".true.", "yes", "y", "on", "wahr", "vrai", "verdadero", "vero", "waar", "ja"], True),
    **dict.fromkeys(["false", "f", ".false.", "no", "n", "off", "falsch", "faux", "falso", "onwaar", "nein"], False),
}


def _number(value: Any) -> float:
    if not isinstance(value, str):
        return float(value)
    try:
        return float(BOOLEANS[value.lower()]) if value.lower() in BOOLEANS else parse_number(value.replace(",", "."))
    except ValueError:
        return math.nan


def _position(cell: str, choices: Sequence[Any]) -> float | None:
    """By its exact text, then in any case, then by its value: a spreadsheet writes 007 as 7, and true as TRUE."""
    tests = (
        lambda choice: str(choice) == cell,
        lambda choice: clean(choice).casefold() == clean(cell).casefold(),
        lambda choice: _number(choice) == _number(cell),
        lambda choice: isinstance(choice, float) and math.isclose(choice, _number(cell), rel_tol=1e-6),
    )
    for test in tests:
        if len(found := [k for k, choice in enumerate(choices) if test(choice)]) == 1:
            return found[0]
    return math.nan if cell.lower() in MISSING else None


def with_choices(table: Table, choices: Mapping[str, Sequence[Any]]) -> Table:
    """The table, with these columns of text turned into positions among their choices."""
    for name in (name for name in choices if name in table.texts):
        cells = table.texts.pop(name)
        positions: dict[str, float] = {}
        for index, cell in enumerate(cells):
            if cell not in positions:
                if (position := _position(cell.strip(), choices[name])) is None:
                    known = hint(cell, map(str, choices[name]))
                    raise CampaignError(f'{table.where(index, name)}: there is no choice "{cell[:40]}". {known}')
                positions[cell] = position
        table.numbers[name] = np.array([positions[cell] for cell in cells], dtype=float)
    return replace(table, choices=choices)
