"""Outputs that are not smooth numbers: latent GaSPs, and an exact formula that reads the output off them."""

from ._bounds import Bounds
from ._classes import Classes, is_missing
from ._fitting import LatentTraining
from ._kind import Belief, Evidence, Extra, Fitted, LatentKind, Report, Runs
from ._kinds import KINDS, kind_declared, restored_output
from ._nesting import Nesting
from ._nesting_search import best_nesting
from ._noise import UnitNoise
from ._output import LatentOutput, PartlyRevealed

__all__ = [
    "KINDS",
    "Belief",
    "Bounds",
    "Classes",
    "Evidence",
    "Extra",
    "Fitted",
    "LatentKind",
    "LatentOutput",
    "LatentTraining",
    "Nesting",
    "PartlyRevealed",
    "Report",
    "Runs",
    "UnitNoise",
    "best_nesting",
    "is_missing",
    "kind_declared",
    "restored_output",
]
