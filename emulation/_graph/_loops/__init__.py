"""Models that feed each other: the fixed point of their means, and what there is to say of it."""

from ._fixed_point import Flags
from ._loop import Designs, Loop, Solution, all_found, inherited_solutions
from ._remarks import LoopWarnings, warn_of_findings
from ._survey import surveys

__all__ = [
    "Designs",
    "Flags",
    "Loop",
    "LoopWarnings",
    "Solution",
    "all_found",
    "inherited_solutions",
    "surveys",
    "warn_of_findings",
]
