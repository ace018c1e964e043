"""Evaluating the steps of a formula with NumPy."""

from ._cellwise import COMPARE
from ._running import Value, arrays_of, finished, kinds_of_arrays, leading_shape, run, scalar_plan, walk
from ._structure import REARRANGE, picked, segments
from ._undefined import why_undefined

__all__ = [
    "COMPARE",
    "REARRANGE",
    "Value",
    "arrays_of",
    "finished",
    "kinds_of_arrays",
    "leading_shape",
    "picked",
    "run",
    "scalar_plan",
    "segments",
    "walk",
    "why_undefined",
]
