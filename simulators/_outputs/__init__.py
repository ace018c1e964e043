"""Reading the numbers in what a program wrote."""

from ._arrays import MOST_CELLS, from_binary, from_text, is_binary, write_array
from ._numbers import parse_number
from ._parsers import PARSERS, parse_outputs

__all__ = [
    "MOST_CELLS",
    "PARSERS",
    "from_binary",
    "from_text",
    "is_binary",
    "parse_number",
    "parse_outputs",
    "write_array",
]
