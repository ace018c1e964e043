"""The mathematics: GaSP emulators, linked in closed form."""

from ._errors import EmulationError, EmulationWarning
from ._fit import MAX_RUNS
from ._forward import Propagated
from ._gasp import GaSP
from ._linked import LinkedGaSP
from ._moments import Moments, Prediction
from ._node import Node
from ._validation import leave_one_out, validate

__all__ = [
    "MAX_RUNS",
    "EmulationError",
    "EmulationWarning",
    "GaSP",
    "LinkedGaSP",
    "Moments",
    "Node",
    "Prediction",
    "Propagated",
    "leave_one_out",
    "validate",
]
