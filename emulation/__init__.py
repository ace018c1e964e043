"""The mathematics: GaSP emulators, linked in closed form."""

from ._errors import EmulationError, EmulationWarning
from ._gp import MAX_RUNS, GaSP, Moments, Prediction
from ._graph import LinkedGaSP, Node, Propagated
from ._numerics import serial_blas
from ._outputs import MAX_FIELD_VALUES, Components, FieldGaSP, Grid
from ._questions import exceedance, history_match, infer, optimise, propagate_uncertainty, sobol_indices
from ._sampling import sample_functions
from ._validation import better_scales, cross_validate, examine_loops, leave_one_out, outliers, validate
from ._variables import Encoding

__all__ = [
    "MAX_FIELD_VALUES",
    "MAX_RUNS",
    "Components",
    "EmulationError",
    "EmulationWarning",
    "Encoding",
    "FieldGaSP",
    "GaSP",
    "Grid",
    "LinkedGaSP",
    "Moments",
    "Node",
    "Prediction",
    "Propagated",
    "better_scales",
    "cross_validate",
    "examine_loops",
    "exceedance",
    "history_match",
    "infer",
    "leave_one_out",
    "optimise",
    "outliers",
    "propagate_uncertainty",
    "sample_functions",
    "serial_blas",
    "sobol_indices",
    "validate",
]
