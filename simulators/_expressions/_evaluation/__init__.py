"""Evaluating the steps of a formula with NumPy.

`simulators` and `emulation` may not import each other, so each has this folder in its `_expressions`. Change one and
copy it to the other: tests/contracts/test_expressions.py holds them to the same text.
"""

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
