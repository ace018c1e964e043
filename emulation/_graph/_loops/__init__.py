"""Models that feed each other: the fixed point of their means, and what there is to say of it."""

from ._fixed_point import Flags
from ._loop import Designs, Loop, Solution, all_found, inherited_solutions
from ._remarks import Finding, word_findings
from ._survey import format_point, surveys

__all__ = [
    "Designs",
    "Finding",
    "Flags",
    "Loop",
    "Solution",
    "all_found",
    "format_point",
    "inherited_solutions",
    "surveys",
    "word_findings",
]
