"""Which run to make next. The design reads a state and yields events, and neither records nor runs anything.

Each entry imports only from those before it:

- `_space/` says where a run can be made, and what its simulator is then sent.
- `_initial/` has the space-filling runs, which need no rule.
- `_acquisition/` has the rules, and scores candidates by them.
- `_planner/` decides among those within the limits. `_admission.py` refuses settings that it could not work with.
"""

from ._acquisition import (
    CHUNK,
    Best,
    Rule,
    RuleFunction,
    Scorer,
    Situation,
    integrated,
    score_here,
    scorer_of,
    variance,
)
from ._admission import check_formats, check_guesses, check_settings
from ._initial import make_design
from ._planner import AWAITING_DESIGN, Halt, Planner, Quota, Request, answer_with_proposals, checked_goal
from ._space import Rounding, Roundings

__all__ = [
    "AWAITING_DESIGN",
    "CHUNK",
    "Best",
    "Halt",
    "Planner",
    "Quota",
    "Request",
    "Rounding",
    "Roundings",
    "Rule",
    "RuleFunction",
    "Scorer",
    "Situation",
    "answer_with_proposals",
    "check_formats",
    "check_guesses",
    "check_settings",
    "checked_goal",
    "integrated",
    "make_design",
    "score_here",
    "scorer_of",
    "variance",
]
