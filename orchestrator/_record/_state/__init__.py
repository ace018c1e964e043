"""The state that a campaign's events give, and how an amendment changes it."""

from ._changes import (
    OtherSystemError,
    change_warnings,
    check_same_grids,
    check_same_system,
    constant_text,
    describe_differences,
    is_same_constant,
    system_changes,
)
from ._checks import designed_inputs
from ._costs import (
    MOST_FREE_RUNS,
    NEGLIGIBLE_SHARE,
    free_runs_left,
    free_runs_made,
    run_costs,
    runs_and_cost_spent,
    unit_costs,
)
from ._formulas import formula_outputs
from ._retries import failures_to_retry, later_attempts
from ._state import State
from ._translation import Translation, with_keys_renamed

__all__ = [
    "MOST_FREE_RUNS",
    "NEGLIGIBLE_SHARE",
    "OtherSystemError",
    "State",
    "Translation",
    "change_warnings",
    "check_same_grids",
    "check_same_system",
    "constant_text",
    "describe_differences",
    "designed_inputs",
    "failures_to_retry",
    "formula_outputs",
    "free_runs_left",
    "free_runs_made",
    "is_same_constant",
    "later_attempts",
    "run_costs",
    "runs_and_cost_spent",
    "system_changes",
    "unit_costs",
    "with_keys_renamed",
]
