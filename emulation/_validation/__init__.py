"""How well an emulator predicts runs that it has not seen, and what may be wrong with it."""

from ._cross_validation import cross_validate, leave_one_out
from ._diagnostics import better_scales, outliers
from ._learning_rates import learning_rates
from ._loops import examine_loops
from ._test_runs import validate

__all__ = [
    "better_scales",
    "cross_validate",
    "examine_loops",
    "learning_rates",
    "leave_one_out",
    "outliers",
    "validate",
]
