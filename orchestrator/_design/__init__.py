"""Which run to make next. It reads a state and yields events, and neither records nor runs anything."""

from ._adaptive import scorer_of
from ._admission import check_formats, check_guesses, check_settings
from ._aim import checked_goal, where_runs_work
from ._initial import make_design
from ._planner import Planner, answer_to
from ._request import AWAITING_DESIGN, Halt, Quota, Request
from ._rules import Rule, Situation, integrated, variance
from ._select import CHUNK, Best, Scorer, score_here

__all__ = [
    "AWAITING_DESIGN",
    "CHUNK",
    "Best",
    "Halt",
    "Planner",
    "Quota",
    "Request",
    "Rule",
    "Scorer",
    "Situation",
    "answer_to",
    "check_formats",
    "check_guesses",
    "check_settings",
    "checked_goal",
    "integrated",
    "make_design",
    "score_here",
    "scorer_of",
    "variance",
    "where_runs_work",
]
