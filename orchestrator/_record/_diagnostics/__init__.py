"""Reasons to doubt a campaign's estimate of its own error, found in its state and put into words for the user."""

from ._loops import loop_remarks, on_solution_only
from ._runs import (
    changed,
    cut_links,
    digests_differ,
    failing_choices,
    mixed_runs,
    never_varied,
    outlier,
    outlying_runs,
    unexplored,
    unvaried,
)
from ._scales import better_scale, is_undeclared, kept_off_scale, off_scale_runs
from ._wording import command

__all__ = [
    "better_scale",
    "changed",
    "command",
    "cut_links",
    "digests_differ",
    "failing_choices",
    "is_undeclared",
    "kept_off_scale",
    "loop_remarks",
    "mixed_runs",
    "never_varied",
    "off_scale_runs",
    "on_solution_only",
    "outlier",
    "outlying_runs",
    "unexplored",
    "unvaried",
]
