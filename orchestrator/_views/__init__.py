"""A campaign as text: its status, the live view and validation scores. It imports nothing heavy."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._html import as_html, html_table
from ._scores import SCORE_TITLES, outlier_advice, plain_scores, scale_advice, score_rows, score_sections, unchecked
from ._status import amendment_rows, answer_lines, headline, model_rows, state_line, summarise
from ._study import Study

if TYPE_CHECKING:
    from ._display import live_view, text_table, watch

__all__ = [
    "SCORE_TITLES",
    "Study",
    "amendment_rows",
    "answer_lines",
    "as_html",
    "headline",
    "html_table",
    "live_view",
    "model_rows",
    "outlier_advice",
    "plain_scores",
    "scale_advice",
    "score_rows",
    "score_sections",
    "state_line",
    "summarise",
    "text_table",
    "unchecked",
    "watch",
]


def __getattr__(name: str) -> Any:
    """What is drawn by Rich is loaded on first use."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("._display", __name__), name)
