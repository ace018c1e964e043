"""The mathematics: GaSP emulators, linked in closed form."""

from ._analysis import (
    better_scales,
    cross_validate,
    history_match,
    leave_one_out,
    outliers,
    propagate_uncertainty,
    sobol_indices,
    validate,
)
from ._errors import EmulationError, EmulationWarning
from ._fields import MAX_FIELD_VALUES, Components, FieldGaSP, Grid
from ._gasp import GaSP
from ._graph import Axis, Encoding, LinkedGaSP, Node, Propagated, Region, replacing
from ._kriging import MAX_RUNS
from ._moments import Moments, Prediction
from ._numerics import serial_blas

__all__ = [
    "MAX_FIELD_VALUES",
    "MAX_RUNS",
    "Axis",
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
    "Region",
    "better_scales",
    "cross_validate",
    "history_match",
    "leave_one_out",
    "outliers",
    "propagate_uncertainty",
    "replacing",
    "serial_blas",
    "sobol_indices",
    "validate",
]
