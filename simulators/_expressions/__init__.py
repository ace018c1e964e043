"""Formulas and constraints, in the language of `_linkgasp_common`."""

from _linkgasp_common.language import (
    ALIASES,
    COMPARISONS,
    FUNCTIONS,
    MOST_CHARACTERS,
    MOST_CHARACTERS_IN_ALL,
    MOST_DEPTH,
    MOST_LINES,
    MOST_OPERATIONS,
    Expression,
    LanguageError,
    TooDeepError,
    as_text,
    comparisons_in,
    kinds_of,
    named_after,
    names_in,
    parts_of,
    plan_of,
    quoted,
)

from ._conditions import evaluate, holds, parse
from ._formula import Formula, blank_fields, reason_of

__all__ = [
    "ALIASES",
    "COMPARISONS",
    "FUNCTIONS",
    "MOST_CHARACTERS",
    "MOST_CHARACTERS_IN_ALL",
    "MOST_DEPTH",
    "MOST_LINES",
    "MOST_OPERATIONS",
    "Expression",
    "Formula",
    "LanguageError",
    "TooDeepError",
    "as_text",
    "blank_fields",
    "comparisons_in",
    "evaluate",
    "holds",
    "kinds_of",
    "named_after",
    "names_in",
    "parse",
    "parts_of",
    "plan_of",
    "quoted",
    "reason_of",
]
