"""The mathematics: GaSP emulators, linked in closed form."""

from ._analysis import history_match, propagate_uncertainty, sobol_indices
from ._compute import serial_blas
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
    "history_match",
    "leave_one_out",
    "propagate_uncertainty",
    "serial_blas",
    "sobol_indices",
    "validate",
]
