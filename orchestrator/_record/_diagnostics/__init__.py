"""Reasons to doubt a campaign's estimate of its own error, found in its state and put into words for the user."""

from ._cheap_models import describe_quick_simulator, free_run_remarks, quick_simulators
from ._loops import loop_remarks, runs_needed_off_solution
from ._outages import Outage, describe_outage, find_outages, retry_remarks
from ._runs import (
    changed_code_remarks,
    describe_cut,
    describe_outlier,
    describe_unvaried,
    failing_choice_remarks,
    outlier_remarks,
    simulators_with_changed_code,
    unexplored_input_remarks,
    unvaried_outputs,
)
from ._scales import describe_better_scale, describe_run_off_scale, is_undeclared, off_scale_remarks
from ._wording import shell_command

__all__ = [
    "Outage",
    "changed_code_remarks",
    "describe_better_scale",
    "describe_cut",
    "describe_outage",
    "describe_outlier",
    "describe_quick_simulator",
    "describe_run_off_scale",
    "describe_unvaried",
    "failing_choice_remarks",
    "find_outages",
    "free_run_remarks",
    "is_undeclared",
    "loop_remarks",
    "off_scale_remarks",
    "outlier_remarks",
    "quick_simulators",
    "retry_remarks",
    "runs_needed_off_solution",
    "shell_command",
    "simulators_with_changed_code",
    "unexplored_input_remarks",
    "unvaried_outputs",
]
