"""Checking a table's columns against the constants of the same names."""

import contextlib
from functools import lru_cache

import numpy as np

from simulators import Model, parse_number

from .._record import same_value
from .._stored import Inputs, Scalar
from .._tables import BOOLEANS, MISSING, Table
from ._rows import OWN_COLUMNS, text_at, values_at

# A cell with this many digits may be a rounded constant. One with fewer is a round number, and means what it says.
_FEWEST_ROUNDED_DIGITS = 5
_DIGITS_OF_A_FLOAT = 17
_LARGEST_SINGLE = float(np.finfo(np.float32).max)


def constants_at(table: Table, simulator: Model, index: int) -> Inputs:
    """Return what a row has in the columns that are named like a simulator's constants. Most of it is text."""
    names = [name for name in simulator.constants if name not in (*simulator.outputs, *OWN_COLUMNS)]
    cells = {name: text_at(table, name, index).strip() for name in names}
    given = {
        name: cell
        for name, cell in cells.items()
        if cell.lower() not in MISSING or (cell and cell == simulator.constants[name])
    }
    return given | values_at(table, names, index)


@lru_cache(maxsize=1024, typed=True)
def shows_constant(cell: Scalar, constant: Scalar) -> bool:
    """Return whether a cell is this constant, as a program or a spreadsheet may have written it."""
    if isinstance(cell, str) and isinstance(constant, str):
        if cell.casefold() == constant.strip().casefold():
            return True
        return bool(_numbers_in(cell) & _numbers_in(constant))  # as 007 becomes 7
    return any(_is_rounded(number, exact) for number in _numbers_in(cell) for exact in _numbers_in(constant))


def _numbers_in(value: Scalar) -> set[float]:
    """Return each number that a value could be. A comma may be a decimal mark, or stand between thousands."""
    if not isinstance(value, str):
        return {float(value)} if isinstance(value, int | float) else set()
    if value.lower() in BOOLEANS:
        return {float(BOOLEANS[value.lower()])}
    numbers = set()
    for text in (value.replace(",", "."), value.replace(",", "")) if value[-4:-3] == "," else [value.replace(",", ".")]:
        with contextlib.suppress(ValueError):
            numbers.add(parse_number(text))
    return numbers


def _is_rounded(number: float, exact: float) -> bool:
    """Return whether a number is another, but for digits that were not written out or not stored."""
    if same_value(number, exact):
        return True
    if (exact.is_integer() and number.is_integer()) or number == float(f"{number:.{_FEWEST_ROUNDED_DIGITS - 1}g}"):
        return False
    if abs(exact) < _LARGEST_SINGLE and same_value(number, float(np.float32(exact))):
        return True
    return any(number == float(f"{exact:.{digits}g}") for digits in range(_FEWEST_ROUNDED_DIGITS, _DIGITS_OF_A_FLOAT))
