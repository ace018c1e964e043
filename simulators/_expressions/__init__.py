"""A small reader of the expression language, which `emulation/_expressions` has in full.

The two packages may not import each other. tests/contracts/test_expressions.py holds them to the same trees, limits
and values.
"""

from ._evaluating import COMPARISONS, FUNCTIONS, OPERATORS, evaluate, holds
from ._parsing import MOST_CHARACTERS, MOST_DEPTH, TooDeepError, parse
from ._tree import Expression, comparisons_in, names_in

__all__ = [
    "COMPARISONS",
    "FUNCTIONS",
    "MOST_CHARACTERS",
    "MOST_DEPTH",
    "OPERATORS",
    "Expression",
    "TooDeepError",
    "comparisons_in",
    "evaluate",
    "holds",
    "names_in",
    "parse",
]
