"""The one language of trends, constraints and objectives: its tree, and all that is done with a tree."""

from ._arithmetic import derivative, evaluate
from ._conditions import Margin, alternatives, margins, shortfall
from ._emitting import as_text, formula_tree
from ._operations import FUNCTIONS_OF_ONE
from ._parsing import called_name, literal_arguments, parse, with_new_names
from ._quoting import joined_names, split_assignment, split_names
from ._tree import Expression, names_in, substitute

__all__ = [
    "FUNCTIONS_OF_ONE",
    "Expression",
    "Margin",
    "alternatives",
    "as_text",
    "called_name",
    "derivative",
    "evaluate",
    "formula_tree",
    "joined_names",
    "literal_arguments",
    "margins",
    "names_in",
    "parse",
    "shortfall",
    "split_assignment",
    "split_names",
    "substitute",
    "with_new_names",
]
