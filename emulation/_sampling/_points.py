"""Sets of points, which are held as a column for each input, and passing many of them through an emulator."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._graph import LinkedGaSP, as_data_arrays
from .._lazy import xr
from .._numerics import chunks
from ._linearised import Known

Points = Mapping[str, NDArray[Any]]  # natural values (n,), which are text for some choices

# A batch of a field's values may be this many times the size of an ordinary working array.
FIELD_CHUNKS = 16
# However large the field, a batch has at least this many points, or a block this many cells.
LEAST_BATCH = 16
# What is known of every variable is kept for each point of a batch, so this bounds the memory.
_LARGEST_BATCH = 4096


def count_of(points: Points) -> int:
    """Return the number of points."""
    return len(next(iter(points.values())))


def rows_of(points: Points, rows: slice | NDArray[Any]) -> dict[str, NDArray[Any]]:
    """Return the points that a slice, an array of positions or a mask selects."""
    return {name: column[rows] for name, column in points.items()}


def draw_seed(rng: np.random.Generator) -> int:
    """Draw a seed for something that takes no generator."""
    return int(rng.integers(2**31))


def propagate_in_batches(emulator: LinkedGaSP, points: Points, names: Sequence[str]) -> Iterator[tuple[Points, Known]]:
    """Yield the points a batch at a time, each with what is known there of `names` and of all upstream of them.

    A batch is small enough that any field among `names` can be spread over its cells.
    """
    grids = [emulator[name].grid for name in names]
    cells = max(grid.size if grid else 1 for grid in grids)
    for chunk in chunks(count_of(points), cells // FIELD_CHUNKS, least=LEAST_BATCH):
        for start in range(chunk.start, chunk.stop, _LARGEST_BATCH):
            batch = rows_of(points, slice(start, min(start + _LARGEST_BATCH, chunk.stop)))
            yield batch, emulator.propagate(batch, outputs=names)


def with_inputs(emulator: LinkedGaSP, points: Any, result: xr.Dataset) -> xr.Dataset:
    """Put the inputs in front of an answer over some points, which are in any form that `predict` takes."""
    given = [name for name in emulator.inputs if name in points]
    inputs = {
        name: array.assign_attrs(emulator.encoding(name).attrs)
        for name, array in zip(given, as_data_arrays(points, given, emulator.region.categories), strict=True)
        if name not in result.coords
    }
    return xr.Dataset({**inputs, **result.data_vars})
