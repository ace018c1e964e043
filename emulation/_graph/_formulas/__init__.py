"""Carrying uncertainty through formulas, on a cloud of the emulated variables that they read."""

from ._bases import bases_read
from ._branching import Causes, divided, without_doubt
from ._cells import FormulaCells
from ._chain import FormulaChain, route
from ._covariance import covariance_on_cloud
from ._gradient import cell_gradients, mean_gradients
from ._joint_normal import JointNormal, Loadings
from ._linking import linked_formulas
from ._readers import chain_through_readers
from ._spread import CloudSpread
from ._tracing import through_formula

__all__ = [
    "Causes",
    "CloudSpread",
    "FormulaCells",
    "FormulaChain",
    "JointNormal",
    "Loadings",
    "bases_read",
    "cell_gradients",
    "chain_through_readers",
    "covariance_on_cloud",
    "divided",
    "linked_formulas",
    "mean_gradients",
    "route",
    "through_formula",
    "without_doubt",
]
