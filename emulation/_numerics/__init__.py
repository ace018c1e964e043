"""Array types and checks, special functions, threads, and routines that are compiled or run as plain Python."""

from ._arrays import (
    CHUNK_VALUES,
    EPS,
    Array,
    Indices,
    Mask,
    chunks,
    finite,
    frozen,
    nonnegative,
    numbers,
    row_sums,
    table,
)
from ._compiled import (
    AnyRoutine,
    Cube,
    IndexMatrix,
    IndexVector,
    Matrix,
    Vector,
    announce_compiling,
    avoiding_compilation,
    routine,
    subroutine,
)
from ._special import FAR, exp, mills
from ._threads import map_chunks, serial_blas

each = map_chunks  # TRANSITION
sparing = avoiding_compilation  # TRANSITION

__all__ = [
    "CHUNK_VALUES",
    "EPS",
    "FAR",
    "AnyRoutine",
    "Array",
    "Cube",
    "IndexMatrix",
    "IndexVector",
    "Indices",
    "Mask",
    "Matrix",
    "Vector",
    "announce_compiling",
    "avoiding_compilation",
    "chunks",
    "exp",
    "finite",
    "frozen",
    "map_chunks",
    "mills",
    "nonnegative",
    "numbers",
    "routine",
    "row_sums",
    "serial_blas",
    "subroutine",
    "table",
]
