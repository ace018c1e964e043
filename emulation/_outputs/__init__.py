"""Output models: whatever emulates one output of a sub-model."""

from ._fields import MAX_FIELD_VALUES, MOST_LEADING, Components, FieldGaSP, Grid, SharedGaSP, curvature
from ._outliers import Outlier, outliers_of
from ._scales import better_scale
from ._training import Emulator, Training, usable

__all__ = [
    "MAX_FIELD_VALUES",
    "MOST_LEADING",
    "Components",
    "Emulator",
    "FieldGaSP",
    "Grid",
    "Outlier",
    "SharedGaSP",
    "Training",
    "better_scale",
    "curvature",
    "outliers_of",
    "usable",
]
