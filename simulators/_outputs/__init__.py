"""Reading the numbers in what a program wrote."""

from ._numbers import parse_number
from ._parsers import PARSERS, parse_outputs

__all__ = ["PARSERS", "parse_number", "parse_outputs"]
