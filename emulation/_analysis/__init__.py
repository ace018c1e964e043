"""Validation, and the questions put to an emulator."""

from ._exceedance import Threshold, estimate, exceedance
from ._folds import cross_validate, outliers
from ._functions import batches, sample_functions
from ._inference import infer, likelihood, posterior_points
from ._laws import Laws, read_law, rows_of
from ._learning import learning_rates
from ._linear import Linear
from ._loops import examine_loops
from ._matching import history_match
from ._observations import Observations
from ._optimum import Allowed, Problem, optimise
from ._sketch import sketch
from ._sobol import sobol_indices
from ._uncertainty import propagate_uncertainty
from ._validation import better_scales, leave_one_out, validate

__all__ = [
    "Allowed",
    "Laws",
    "Linear",
    "Observations",
    "Problem",
    "Threshold",
    "batches",
    "better_scales",
    "cross_validate",
    "estimate",
    "examine_loops",
    "exceedance",
    "history_match",
    "infer",
    "learning_rates",
    "leave_one_out",
    "likelihood",
    "optimise",
    "outliers",
    "posterior_points",
    "propagate_uncertainty",
    "read_law",
    "rows_of",
    "sample_functions",
    "sketch",
    "sobol_indices",
    "validate",
]
