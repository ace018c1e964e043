"""Theorem 3.1 in closed form, for independent normal inputs: by a Hermite expansion, or by a loop over pairs of runs.

Start with `_propagate`, which says how the other modules fit together.
"""

from ...._numerics import AnyRoutine
from . import _expansion, _matern, _pairs, _squared_exponential
from ._expectations import Expectations, NormalInput
from ._propagate import propagate_independent

# The compiled routines that linking calls under any kernel, and those that only one family of kernels needs.
LINKING: tuple[AnyRoutine, ...] = (
    _pairs.pair_sums,
    _expansion.term_vectors,
    _expansion.plan_terms,
    _expansion.leading_terms,
    _expansion.sums_of_squares,
)
LINKING_MATERN: tuple[AnyRoutine, ...] = (_matern.hermite_rows, _matern.zeta_rows)
LINKING_SQUARED_EXPONENTIAL: tuple[AnyRoutine, ...] = (_squared_exponential.hermite_rows,)

__all__ = [
    "LINKING",
    "LINKING_MATERN",
    "LINKING_SQUARED_EXPONENTIAL",
    "Expectations",
    "NormalInput",
    "propagate_independent",
]
