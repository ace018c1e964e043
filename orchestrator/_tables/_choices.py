"""Columns of choices, as people and spreadsheets spell them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simulators._support import MISSING, choice_meant

from ._table import Choices, Table


def _position(cell: str, choices: Sequence[str | float]) -> float | None:
    """The position of the choice that the cell means. It is NaN for a blank, and None if there is no such choice."""
    position = choice_meant(cell, choices)
    return math.nan if position is None and cell.lower() in MISSING else position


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
