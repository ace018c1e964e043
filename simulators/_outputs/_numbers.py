"""Numbers, and rows of them, as programs print them."""

import re

from .._errors import SimulatorError
from .._tables import parse_number


def output_number(name: str, text: str) -> float:
    """Read a value of the output `name`, as `parse_number` does. Text that is no number is a SimulatorError."""
    try:
        return parse_number(text)
    except ValueError as error:
        raise SimulatorError(f'Output "{name}": {error}.') from None


def cells_of(line: str) -> list[str]:
    """A table's line, split at semicolons if it has any, and else at commas or spaces. A comment mark is dropped."""
    line = line.strip().lstrip("#%").strip()
    cells = re.split(";" if ";" in line else r"\s*,\s*|\s+", line) if line else []
    return [cell.strip().strip('"') for cell in cells]


def is_value(cell: str) -> bool:
    """Whether a table's cell begins as a number does. `1.5`, `1,5` and Fortran's `*****` do, and `y1` does not."""
    return bool(re.match(r"[+-]?(\.?\d|\*|nan$|inf)", cell, re.IGNORECASE))
