"""From a campaign's recorded runs to its emulators."""

from ._data import column, columns, inputs_of, readable_runs, runs_behind, scores_of
from ._emulators import NUMERICAL, Emulators
from ._searches import Beside
from ._space import (
    Array,
    Columns,
    encoding_of,
    fresh_candidates,
    furthest_apart,
    maximin_latin_hypercube,
    point_at,
    region_of,
    roots,
    slice_along,
    spread,
)

__all__ = [
    "NUMERICAL",
    "Array",
    "Beside",
    "Columns",
    "Emulators",
    "column",
    "columns",
    "encoding_of",
    "fresh_candidates",
    "furthest_apart",
    "inputs_of",
    "maximin_latin_hypercube",
    "point_at",
    "readable_runs",
    "region_of",
    "roots",
    "runs_behind",
    "scores_of",
    "slice_along",
    "spread",
]
