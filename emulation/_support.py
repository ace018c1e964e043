"""What the orchestrator needs beyond the public names."""

from ._compiling import compiling
from ._export import sketch
from ._graph import Loop, Solution, replacing, surveys
from ._questions import Focus, Goal
from ._sampling import read_law
from ._validation import learning_rates
from ._variables import Axis, Region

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
