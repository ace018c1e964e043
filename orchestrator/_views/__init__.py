"""A campaign as text: its status, the live view and validation scores.

`linkgasp status` imports this, so it imports nothing heavy. Rich and Jinja2 are loaded on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ._html import render, status_html
from ._reading import read_status
from ._scores import (
    SCORE_TITLES,
    TestRuns,
    outlier_advice,
    plain_scores,
    scale_advice,
    score_rows,
    score_sections,
    why_linked_is_unscored,
)
from ._status import SimulatorStatus, Status
from ._study import Study, status_of
from ._text import Rows, amendment_row, answer_lines, misclassified_range, simulator_rows, state_line, status_lines

if TYPE_CHECKING:
    from ._live import live_view, watch
    from ._terminal import text_table

__all__ = [
    "SCORE_TITLES",
    "Rows",
    "SimulatorStatus",
    "Status",
    "Study",
    "TestRuns",
    "amendment_row",
    "answer_lines",
    "live_view",
    "misclassified_range",
    "outlier_advice",
    "plain_scores",
    "read_status",
    "render",
    "scale_advice",
    "score_rows",
    "score_sections",
    "simulator_rows",
    "state_line",
    "status_html",
    "status_lines",
    "status_of",
    "text_table",
    "watch",
    "why_linked_is_unscored",
]

# The names whose modules import Rich.
_LOADED_ON_FIRST_USE = {"live_view": "._live", "watch": "._live", "text_table": "._terminal"}


def __getattr__(name: str) -> object:
    if name not in _LOADED_ON_FIRST_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LOADED_ON_FIRST_USE[name], __name__), name)
