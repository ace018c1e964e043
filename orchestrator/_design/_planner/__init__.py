"""The planner, which decides what kind of run is needed next, and chooses one within the limits."""

from ._goal import checked_goal
from ._planner import Planner, answer_with_proposals
from ._request import AWAITING_DESIGN, Halt, Quota, Request

__all__ = ["AWAITING_DESIGN", "Halt", "Planner", "Quota", "Request", "answer_with_proposals", "checked_goal"]
