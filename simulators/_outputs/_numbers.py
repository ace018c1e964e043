"""Numbers, and rows of them, as programs print them."""

import re

from .._errors import SimulatorError

# The three lines match "1.5e-3" or "1.0D+03", then "-2.5-241", then "NaN" or "-inf". None matches "1,5" or "1_000".
_NUMBER = re.compile(
    r"(?P<mantissa>[+-]?(?:\d++(?:\.\d*+)?|\.\d++))(?:[edq](?P<exponent>[+-]?\d++))?"
    r"|(?P<bare>[+-]?\d*+\.\d++)(?P<wide>[+-]\d{3})"  # Fortran drops the letter from a three-digit exponent
    r"|(?P<special>[+-]?(?:nan|inf|infinity))",
    re.IGNORECASE | re.ASCII,
)


def parse_number(text: str) -> float:
    """Read a decimal number, Fortran's `1.0D+03` and `-2.5-241` included. Anything else is a ValueError."""
    match = _NUMBER.fullmatch(text.strip().replace("\N{MINUS SIGN}", "-"))
    if not match:
        raise ValueError(f'"{text.strip()[:40]}" is not a number')
    if match["special"]:
        return float(match["special"])
    mantissa = match["mantissa"] or match["bare"]
    exponent = match["exponent"] or match["wide"] or 0
    return float(f"{mantissa}e{exponent}")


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
