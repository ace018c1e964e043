"""The mathematics: GaSP emulators, linked in closed form."""

from ._analysis import (
    better_scales,
    cross_validate,
    examine_loops,
    exceedance,
    history_match,
    infer,
    leave_one_out,
    optimise,
    outliers,
    propagate_uncertainty,
    sample_functions,
    sobol_indices,
    validate,
)
from ._errors import EmulationError, EmulationWarning
from ._fields import MAX_FIELD_VALUES, Components, FieldGaSP, Grid
from ._gasp import GaSP
from ._graph import Encoding, LinkedGaSP, Node, Propagated
from ._kriging import MAX_RUNS
from ._moments import Moments, Prediction
from ._numerics import serial_blas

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
