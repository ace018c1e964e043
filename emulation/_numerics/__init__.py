"""Arrays, compilation and threads."""

from ._arrays import CHUNK_VALUES, EPS, Array, Indices, chunks, finite, frozen, nonnegative, numbers, table
from ._compute import compiled, each, serial_blas

__all__ = [
    "CHUNK_VALUES",
    "EPS",
    "Array",
    "Indices",
    "chunks",
    "compiled",
    "each",
    "finite",
    "frozen",
    "nonnegative",
    "numbers",
    "serial_blas",
    "table",
]
