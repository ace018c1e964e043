"""Arrays, compilation and threads."""

from ._arrays import CHUNK_VALUES, EPS, Array, Indices, across, chunks, finite, frozen, nonnegative, numbers, table
from ._compiled import Cube, IndexMatrix, IndexVector, Matrix, Routine, Vector, part, routine, say_compiling, sparing
from ._special import FAR, exp, mills
from ._threads import each, serial_blas

__all__ = [
    "CHUNK_VALUES",
    "EPS",
    "FAR",
    "Array",
    "Cube",
    "IndexMatrix",
    "IndexVector",
    "Indices",
    "Matrix",
    "Routine",
    "Vector",
    "across",
    "chunks",
    "each",
    "exp",
    "finite",
    "frozen",
    "mills",
    "nonnegative",
    "numbers",
    "part",
    "routine",
    "say_compiling",
    "serial_blas",
    "sparing",
    "table",
]
