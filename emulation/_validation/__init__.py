"""How well an emulator predicts runs that it has not seen."""

from ._folds import cross_validate, outliers
from ._learning import learning_rates
from ._loops import examine_loops
from ._validation import better_scales, leave_one_out, validate

__all__ = [
    "better_scales",
    "cross_validate",
    "examine_loops",
    "learning_rates",
    "leave_one_out",
    "outliers",
    "validate",
]
