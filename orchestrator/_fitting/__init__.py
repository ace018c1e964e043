"""From a campaign's recorded runs to its emulators.

Runs and fits belong to simulators, and the nodes of an emulator are uses. `_uses.py` has the step between the two.
"""

from ._background import Beside
from ._columns import Array, Columns, column, columns, inputs_of, scores_of
from ._components import FEWEST_RUNS, has_latent_field
from ._domain import region_of, roots, slice_along
from ._emulators import NUMERICAL_ERRORS, Emulators
from ._encodings import encoding_of, nonlinear_scales
from ._latent_outputs import observed_models
from ._success import is_lost
from ._training_runs import readable_runs, runs_behind, with_readable_inputs
from ._uses import simulator_name

__all__ = [
    "FEWEST_RUNS",
    "NUMERICAL_ERRORS",
    "Array",
    "Beside",
    "Columns",
    "Emulators",
    "column",
    "columns",
    "encoding_of",
    "has_latent_field",
    "inputs_of",
    "is_lost",
    "nonlinear_scales",
    "observed_models",
    "readable_runs",
    "region_of",
    "roots",
    "runs_behind",
    "scores_of",
    "simulator_name",
    "slice_along",
    "with_readable_inputs",
]
