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
    read_law,
    sample_functions,
    sobol_indices,
    validate,
)
from ._compiling import compiling
from ._errors import EmulationError, EmulationWarning
from ._fields import MAX_FIELD_VALUES, Components, FieldGaSP, Grid
from ._gasp import GaSP
from ._goals import Focus, Goal
from ._graph import Axis, Encoding, LinkedGaSP, Loop, Node, Propagated, Region, Solution, replacing, surveys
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
    "Focus",
    "GaSP",
    "Goal",
    "Grid",
    "LinkedGaSP",
    "Loop",
    "Moments",
    "Node",
    "Prediction",
    "Propagated",
    "Region",
    "Solution",
    "better_scales",
    "compiling",
    "cross_validate",
    "examine_loops",
    "exceedance",
    "history_match",
    "infer",
    "leave_one_out",
    "optimise",
    "outliers",
    "propagate_uncertainty",
    "read_law",
    "replacing",
    "sample_functions",
    "serial_blas",
    "sobol_indices",
    "surveys",
    "validate",
]
