"""Which run to make next. It reads a state and yields events, and neither records nor runs anything."""

from ._admission import check_formats, check_guesses, check_settings
from ._aim import checked_goal, where_runs_work
from ._data import column, columns, runs_behind
from ._emulators import Emulators
from ._initial import make_design
from ._planner import Planner, answer_to
from ._request import AWAITING_DESIGN, Beside, Halt, Quota, Request
from ._rules import Rule, Situation, integrated, variance
from ._select import CHUNK, Best, Scorer, score_here
from ._space import Array, encoding_of, region_of, roots, slice_along

__all__ = [
    "AWAITING_DESIGN",
    "CHUNK",
    "Array",
    "Beside",
    "Best",
    "Emulators",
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
    "column",
    "columns",
    "encoding_of",
    "integrated",
    "make_design",
    "region_of",
    "roots",
    "runs_behind",
    "score_here",
    "slice_along",
    "variance",
    "where_runs_work",
]
