"""Output models: whatever emulates one output of a sub-model."""

from ._capabilities import (
    CELLS,
    CROSS_VALIDATE,
    DIFFERENTIATE,
    DRAW,
    PREDICT,
    PROPAGATE,
    SCALE_VARIANCE,
    SKETCH,
    STORE,
    Capability,
)
from ._fields import MAX_FIELD_VALUES, MINOR_DIRECTIONS, MOST_LEADING, Components, FieldGaSP, Grid, SharedGaSP
from ._formulas import ExactOutput, NodeFormula, exact_outputs
from ._latent import Belief, Classes, LatentKind, LatentOutput, Report, Runs, UnitNoise, kind_declared, restored_output
from ._outliers import Outlier, outliers_of
from ._protocols import (
    CrossValidatable,
    Differentiable,
    Drawable,
    ErrorProcess,
    FieldModel,
    OutputModel,
    Part,
    Sketchable,
    Storable,
    VarianceScalable,
)
from ._scales import better_scale
from ._stored import restored_basis, restored_model, stored_basis, stored_components, stored_form
from ._success import SuccessModel, runs_conflict, standard_score
from ._training import Training, usable_runs

__all__ = [
    "CELLS",
    "CROSS_VALIDATE",
    "DIFFERENTIATE",
    "DRAW",
    "MAX_FIELD_VALUES",
    "MINOR_DIRECTIONS",
    "MOST_LEADING",
    "PREDICT",
    "PROPAGATE",
    "SCALE_VARIANCE",
    "SKETCH",
    "STORE",
    "Belief",
    "Capability",
    "Classes",
    "Components",
    "CrossValidatable",
    "Differentiable",
    "Drawable",
    "ErrorProcess",
    "ExactOutput",
    "FieldGaSP",
    "FieldModel",
    "Grid",
    "LatentKind",
    "LatentOutput",
    "NodeFormula",
    "Outlier",
    "OutputModel",
    "Part",
    "Report",
    "Runs",
    "SharedGaSP",
    "Sketchable",
    "Storable",
    "SuccessModel",
    "Training",
    "UnitNoise",
    "VarianceScalable",
    "better_scale",
    "exact_outputs",
    "kind_declared",
    "outliers_of",
    "restored_basis",
    "restored_model",
    "restored_output",
    "runs_conflict",
    "standard_score",
    "stored_basis",
    "stored_components",
    "stored_form",
    "usable_runs",
]
