"""What the orchestrator needs beyond the public names."""

from ._analysis import learning_rates, read_law, sketch
from ._compiling import compiling
from ._goals import Focus, Goal
from ._graph import Axis, Loop, Region, Solution, replacing, surveys

__all__ = [
    "Axis",
    "Focus",
    "Goal",
    "Loop",
    "Region",
    "Solution",
    "compiling",
    "learning_rates",
    "read_law",
    "replacing",
    "sketch",
    "surveys",
]
