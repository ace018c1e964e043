"""Outputs that are formulas, and so need no runs and have no error of their own."""

from ._exact_output import ExactOutput, exact_outputs
from ._formula import NodeFormula

__all__ = ["ExactOutput", "NodeFormula", "exact_outputs"]
