"""The language of trends, constraints and objectives."""

from ._constraints import names_in, shortfall
from ._formula import FUNCTIONS, arithmetic, formula_tree, parsed

__all__ = ["FUNCTIONS", "arithmetic", "formula_tree", "names_in", "parsed", "shortfall"]
