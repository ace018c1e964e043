"""The one language of formulas, trends, constraints and objectives: its tree, and all that is done with a tree."""

from _linkgasp_common.language import Expression, as_text, names_in, quoted, substitute

from ._arithmetic import check_number, derivative, evaluate
from ._branch_labels import BranchLabels, Label, joined_labels
from ._conditions import Margin, alternatives, margins, shortfall
from ._emitting import formula_tree
from ._masks import fields_made
from ._name_lists import joined_names, split_assignment, split_names
from ._program import Program
from ._reading import called_name, literal_arguments, parse, with_new_names

__all__ = [
    "BranchLabels",
    "Expression",
    "Label",
    "Margin",
    "Program",
    "alternatives",
    "as_text",
    "called_name",
    "check_number",
    "derivative",
    "evaluate",
    "fields_made",
    "formula_tree",
    "joined_labels",
    "joined_names",
    "literal_arguments",
    "margins",
    "names_in",
    "parse",
    "quoted",
    "shortfall",
    "split_assignment",
    "split_names",
    "substitute",
    "with_new_names",
]
