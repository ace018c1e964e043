"""The state that a campaign's events give, and how an amendment changes it."""

from ._changes import OtherSystemError, check_same_system, constant_text, differences, doubtful_changes, system_changes
from ._costs import run_costs, spending, unit_costs
from ._state import State
from ._translation import Translation, renamed

__all__ = [
    "OtherSystemError",
    "State",
    "Translation",
    "check_same_system",
    "constant_text",
    "differences",
    "doubtful_changes",
    "renamed",
    "run_costs",
    "spending",
    "system_changes",
    "unit_costs",
]
