"""Reading the numbers in what a program wrote."""

from ._arrays import MOST_CELLS, coordinates, from_binary, from_text, is_binary, placed, write_array
from ._numbers import parse_number
from ._parsers import PARSERS, parse_outputs

__all__ = [
    "MOST_CELLS",
    "PARSERS",
    "coordinates",
    "from_binary",
    "from_text",
    "is_binary",
    "parse_number",
    "parse_outputs",
    "placed",
    "write_array",
]
