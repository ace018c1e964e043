"""What the orchestrator needs beyond the public names. Users are not promised any of it."""

from ._compiling import compiling
from ._export import can_sketch, sketch
from ._expressions import split_assignment, split_names
from ._graph import (
    ErrorSource,
    Loop,
    Solution,
    by_process,
    error_sources,
    latent_runs,
    replacing,
    restored_latent_output,
    surveys,
)
from ._labels import GridAxis
from ._outputs import (
    CELLS,
    CROSS_VALIDATE,
    DIFFERENTIATE,
    SCALE_VARIANCE,
    STORE,
    LatentOutput,
    OutputModel,
    Part,
    kind_declared,
)
from ._questions import (
    Focus,
    Goal,
    Weights,
    describe_goal,
    read_goal,
    removed_by_runs,
    renamed_formula,
    renamed_goal,
    scalars_at_optimum,
    variable_weights,
    weight_matrix,
)
from ._result_names import name_in, part_names, with_parts, with_usual_names
from ._sampling import read_distribution
from ._validation import learning_rates
from ._variables import OUTPUT_LAWS, SCALES, Axis, Region

__all__ = [
    "CELLS",
    "CROSS_VALIDATE",
    "DIFFERENTIATE",
    "OUTPUT_LAWS",
    "SCALES",
    "SCALE_VARIANCE",
    "STORE",
    "Axis",
    "ErrorSource",
    "Focus",
    "Goal",
    "GridAxis",
    "LatentOutput",
    "Loop",
    "OutputModel",
    "Part",
    "Region",
    "Solution",
    "Weights",
    "by_process",
    "can_sketch",
    "compiling",
    "describe_goal",
    "error_sources",
    "kind_declared",
    "latent_runs",
    "learning_rates",
    "name_in",
    "part_names",
    "read_distribution",
    "read_goal",
    "removed_by_runs",
    "renamed_formula",
    "renamed_goal",
    "replacing",
    "restored_latent_output",
    "scalars_at_optimum",
    "sketch",
    "split_assignment",
    "split_names",
    "surveys",
    "variable_weights",
    "weight_matrix",
    "with_parts",
    "with_usual_names",
]
