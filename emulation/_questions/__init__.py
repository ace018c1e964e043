"""The questions that an emulator answers, and the goals that aim a design at them."""

from ._exceedance import exceedance
from ._goals import Focus, Goal
from ._inference import infer
from ._matching import history_match
from ._optimum import optimise
from ._sobol import sobol_indices
from ._uncertainty import propagate_uncertainty

__all__ = [
    "Focus",
    "Goal",
    "exceedance",
    "history_match",
    "infer",
    "optimise",
    "propagate_uncertainty",
    "sobol_indices",
]
