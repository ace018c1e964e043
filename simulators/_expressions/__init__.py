"""Formulas and constraints. `emulation/_expressions` reads the same language, and also differentiates it."""

from ._conditions import evaluate, holds, parse
from ._formula import Formula, reason_of
from ._language import (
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
    comparisons_in,
    kinds_of,
    names_in,
    parts_of,
    plan_of,
    quoted,
)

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
    "comparisons_in",
    "evaluate",
    "holds",
    "kinds_of",
    "names_in",
    "parse",
    "parts_of",
    "plan_of",
    "quoted",
    "reason_of",
]
