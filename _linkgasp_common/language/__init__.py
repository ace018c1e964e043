"""Reading and checking the language of formulas, with no need of NumPy."""

from ._lines import Lines, kinds_of
from ._parsing import PARSER_ERRORS, bare_names, python_syntax, read
from ._planning import plan_of
from ._quoting import QUOTED, any_of, as_known, in_backticks, quoted, respelt, unquoted
from ._shapes import Kind, named_after
from ._steps import Plan, Step
from ._tree import Expression, comparisons_in, names_in, parts_of, substitute
from ._vocabulary import (
    ALIASES,
    COMPARISONS,
    CONDITIONS,
    FUNCTIONS,
    MOST_CHARACTERS,
    MOST_CHARACTERS_IN_ALL,
    MOST_DEPTH,
    MOST_LINES,
    MOST_OPERATIONS,
    OPERATORS,
    LanguageError,
    TooDeepError,
)
from ._writing import as_text

__all__ = [
    "ALIASES",
    "COMPARISONS",
    "CONDITIONS",
    "FUNCTIONS",
    "MOST_CHARACTERS",
    "MOST_CHARACTERS_IN_ALL",
    "MOST_DEPTH",
    "MOST_LINES",
    "MOST_OPERATIONS",
    "OPERATORS",
    "PARSER_ERRORS",
    "QUOTED",
    "Expression",
    "Kind",
    "LanguageError",
    "Lines",
    "Plan",
    "Step",
    "TooDeepError",
    "any_of",
    "as_known",
    "as_text",
    "bare_names",
    "comparisons_in",
    "in_backticks",
    "kinds_of",
    "named_after",
    "names_in",
    "parts_of",
    "plan_of",
    "python_syntax",
    "quoted",
    "read",
    "respelt",
    "substitute",
    "unquoted",
]
