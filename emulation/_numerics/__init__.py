"""Array types and checks, special functions, threads, and routines that are compiled or run as plain Python."""

from ._arrays import (
    CHUNK_VALUES,
    EPS,
    Array,
    Indices,
    Mask,
    as_finite,
    as_floats,
    as_points,
    chunks,
    clip_variance,
    read_only_copy,
    row_sums,
)
from ._circle import circular_mean, mean_and_offsets, shortest_arc, turn_start
from ._cloud import Cloud, normal_cloud, weighted_mean, weighted_quantiles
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
from ._correlations import correlation_root, correlations_of, slopes_by_variables
from ._special import FAR, exp, mills
from ._threads import map_chunks, serial_blas

__all__ = [
    "CHUNK_VALUES",
    "EPS",
    "FAR",
    "AnyRoutine",
    "Array",
    "Cloud",
    "Cube",
    "IndexMatrix",
    "IndexVector",
    "Indices",
    "Mask",
    "Matrix",
    "Vector",
    "announce_compiling",
    "as_finite",
    "as_floats",
    "as_points",
    "avoiding_compilation",
    "chunks",
    "circular_mean",
    "clip_variance",
    "correlation_root",
    "correlations_of",
    "exp",
    "map_chunks",
    "mean_and_offsets",
    "mills",
    "normal_cloud",
    "read_only_copy",
    "routine",
    "row_sums",
    "serial_blas",
    "shortest_arc",
    "slopes_by_variables",
    "subroutine",
    "turn_start",
    "weighted_mean",
    "weighted_quantiles",
]
