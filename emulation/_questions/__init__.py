"""The questions that an emulator answers, and the goals that aim a design at them."""

from ._calibration import history_match, infer
from ._exceedance import exceedance
from ._goal import Focus, Goal
from ._optimum import optimise, scalars_at_optimum
from ._reading import read_goal
from ._renaming import renamed_formula, renamed_goal
from ._stored_form import describe_goal
from ._uncertainty import propagate_uncertainty, sobol_indices
from ._weights import Weights, removed_by_runs, variable_weights, weight_matrix

__all__ = [
    "Focus",
    "Goal",
    "Weights",
    "describe_goal",
    "exceedance",
    "history_match",
    "infer",
    "optimise",
    "propagate_uncertainty",
    "read_goal",
    "removed_by_runs",
    "renamed_formula",
    "renamed_goal",
    "scalars_at_optimum",
    "sobol_indices",
    "variable_weights",
    "weight_matrix",
]
