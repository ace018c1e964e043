"""Arrays, compilation and threads."""

from ._arrays import CHUNK_VALUES, EPS, Array, Indices, across, chunks, finite, frozen, nonnegative, numbers, table
from ._compute import compiled, each, serial_blas
from ._special import FAR, exp, mills

__all__ = [
    "CHUNK_VALUES",
    "EPS",
    "FAR",
    "Array",
    "Indices",
    "across",
    "chunks",
    "compiled",
    "each",
    "exp",
    "finite",
    "frozen",
    "mills",
    "nonnegative",
    "numbers",
    "serial_blas",
    "table",
]
