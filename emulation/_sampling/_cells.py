"""A field at many points, taken a block of cells at a time so that it is never all in memory.

A *field* is a variable that is an array, such as a series or a map. Each of its values is a *cell*.
"""

from collections.abc import Iterator

import numpy as np

from .._graph import LinkedGaSP, nan_where_unsolved
from .._numerics import Array, chunks
from .._outputs import CELLS, Grid
from ._points import FIELD_CHUNKS, LEAST_BATCH, Points, count_of, rows_of

# The floats that are allowed for each point while only a field's coefficients are propagated.
_VALUES_FOR_EACH_POINT = 64


def split_outputs(emulator: LinkedGaSP) -> tuple[list[str], list[str]]:
    """Return the outputs that can be predicted, as the scalars and then the fields."""
    outputs = emulator.available()
    scalars = [name for name in outputs if not emulator.encoding(name).dims]
    fields = [name for name in outputs if emulator.encoding(name).dims]
    return scalars, fields


def grid_of(emulator: LinkedGaSP, name: str) -> Grid:
    """Return the grid of a variable that is a field."""
    grid = emulator[name].grid
    assert grid
    return grid


def cell_blocks(grid: Grid, points: int) -> Iterator[slice]:
    """Split a field's cells into blocks whose values at this many points fit in memory."""
    return chunks(grid.size, points // FIELD_CHUNKS, least=LEAST_BATCH)


def means_in_blocks(emulator: LinkedGaSP, name: str, points: Points) -> Iterator[tuple[slice, Array]]:
    """Yield each block of a field's cells, with their means (n, cells) on its scale. They are NaN where unsolved."""
    blocks = cell_blocks(grid_of(emulator, name), count_of(points))
    model = emulator[name]
    if CELLS.offered_by(model):
        coefficients = _coefficients_at(emulator, name, points)
        return ((cells, model.expand(coefficients, cells)) for cells in blocks)
    variable = emulator.propagate(points, outputs=[name])[name]
    return ((cells, variable.pointwise(cells)[0]) for cells in blocks)


def _coefficients_at(emulator: LinkedGaSP, name: str, points: Points) -> Array:
    """Return the means (n, k) of a field's coefficients, with NaN where a loop has no solution."""
    parts = []
    for rows in chunks(count_of(points), _VALUES_FOR_EACH_POINT):
        variable = emulator.propagate(rows_of(points, rows), outputs=[name])[name]
        assert variable.cells
        parts.append(nan_where_unsolved(variable.cells.coefficients, variable.solved))
    return np.vstack(parts)
