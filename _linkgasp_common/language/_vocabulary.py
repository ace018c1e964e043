"""The words of the language, and its limits.

A new cell-wise function is a row of `FUNCTIONS`. It also needs its derivative in `emulation/_expressions`, and its
value in the explorer's formulas.js.
"""

import math
from collections.abc import Iterable

# These bound the time to read a trend, a constraint or an objective, and the recursion over any tree.
MOST_CHARACTERS = 2000
MOST_DEPTH = 200

# These bound the time to read the lines of a formula, and leave room for tables of some 20,000 numbers.
MOST_CHARACTERS_IN_ALL = 500_000
MOST_LINES = 2000
MOST_OPERATIONS = 20_000
MOST_TABLE_NUMBERS = 1_000_000

# These bound the memory for one point. The cells are those of all the values that are larger than any input.
MOST_DIMENSIONS = 8
MOST_CELLS = 20_000_000

CONSTANTS = {"pi": math.pi}

OPERATORS = {"Add": "+", "Sub": "-", "Mult": "*", "Div": "/", "FloorDiv": "//", "Mod": "%", "Pow": "**"}
COMPARISONS = ("Lt", "LtE", "Gt", "GtE", "Eq", "NotEq")
CONDITIONS = (*COMPARISONS, "Chain", "In", "NotIn", "And", "Or", "Not")

# The functions that act on each cell, mostly under NumPy's names, and the number of arguments of each.
FUNCTIONS = {
    **dict.fromkeys(["sin", "cos", "tan", "arcsin", "arccos", "arctan", "radians", "degrees"], 1),
    **dict.fromkeys(["sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh", "erf", "erfc"], 1),
    **dict.fromkeys(["exp", "expm1", "exp2", "log", "log1p", "log2", "log10", "sqrt", "cbrt", "square"], 1),
    **dict.fromkeys(["abs", "sign", "floor", "ceil", "trunc", "round"], 1),
    **dict.fromkeys(["arctan2", "hypot", "minimum", "maximum", "fmin", "fmax", "poisson_quantile"], 2),
    "where": 3,
}

# The functions of a field, which may be given one of its dimensions. `min` and `max` also take several values.
REDUCTIONS = ("sum", "mean", "min", "max", "prod", "std", "var", "any", "all")
SCANS = ("cumsum", "diff")

# The functions that have rules of their own, and the number of arguments of each.
SPECIAL_FUNCTIONS = {"clip": 3, "interp": 3}

# Other spellings, from NumPy and math, of functions and operators.
ALIASES = {
    "asin": "arcsin",
    "acos": "arccos",
    "atan": "arctan",
    "atan2": "arctan2",
    "asinh": "arcsinh",
    "acosh": "arccosh",
    "atanh": "arctanh",
    "deg2rad": "radians",
    "rad2deg": "degrees",
    "fabs": "abs",
    "absolute": "abs",
    "rint": "round",
    "pow": "Pow",
    "power": "Pow",
    "mod": "Mod",
}

CALLABLE = (*FUNCTIONS, *REDUCTIONS, *SCANS, *SPECIAL_FUNCTIONS, *ALIASES)


class LanguageError(ValueError):
    """A text breaks a rule of the language. The message is whole sentences, to follow a word on which text it is."""

    def __init__(self, message: str, misspelt: str = "", known: Iterable[object] = ()) -> None:
        super().__init__(message)
        self.misspelt = misspelt  # a word for which one of the `known` may be suggested
        self.known = [str(word) for word in known]


class TooDeepError(LanguageError):
    """An expression has more than `MOST_DEPTH` levels."""
