"""A field's grid and components as the arrays of a saved emulator, whose names begin with the field's key."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._labels import GridAxis
from ._components import Components
from ._grid import Grid

Notes = Mapping[str, Mapping[str, str]]  # for each dimension, any of "unit", "calendar" and "type"

# Readers of format 2 take dates in nanoseconds, which reach this many years either side of 1970.
_NEAR_YEARS = 292


def components_as_arrays(components: Components, key: str) -> dict[str, tuple[Any, ...]]:
    """Return the arrays as xarray's (dims, values[, attrs])."""
    grid = components.grid
    axes = _axis_names(key, grid.dims)
    arrays: dict[str, tuple[Any, ...]] = {
        f"{key}_valid": (list(axes.values()), grid.valid.astype(np.int8)),
        f"{key}_centre": (f"{key}_cell", components.centre),
        f"{key}_patterns": ((f"{key}_component", f"{key}_cell"), components.patterns),
    }
    for dim, axis in grid.axes.items():
        values = axis.as_stored()[0] if axis.values.dtype.kind == "O" else axis.values
        if "type" in _notes_on(axis):
            values = values.astype(np.int64)
        arrays[axes[dim]] = (axes[dim], values, {"long_name": dim})
    return arrays


def notes_on_axes(grid: Grid) -> Notes:
    """Return what a file must say of each axis beside its array. A grid that has any such notes needs format 3."""
    return {dim: _notes_on(axis) for dim, axis in grid.axes.items() if _notes_on(axis)}


def _notes_on(axis: GridAxis) -> dict[str, str]:
    """An axis's unit or calendar, and the type of any times that format 2 cannot be relied on to give back."""
    values, notes = axis.as_stored()
    is_far = values.dtype.kind == "M" and not (abs(values.astype("datetime64[Y]").astype(int)) < _NEAR_YEARS).all()
    return notes | {"type": str(values.dtype)} if is_far or values.dtype.kind == "m" else notes


def components_from_arrays(
    arrays: Mapping[str, NDArray[Any]], key: str, dims: Sequence[str], runs: int, notes: Notes
) -> Components:
    """Read back what `components_as_arrays` gave, for a field over `dims` whose components rest on `runs` runs."""
    axes = {}
    for dim, name in _axis_names(key, dims).items():
        if name in arrays:
            note = notes.get(dim, {})
            values = arrays[name].astype(note["type"]) if "type" in note else arrays[name]
            axes[dim] = GridAxis.of(values, note.get("unit", ""), note.get("calendar", ""))
    grid = Grid(tuple(dims), arrays[f"{key}_valid"] > 0, axes)
    return Components(grid, arrays[f"{key}_centre"], arrays[f"{key}_patterns"], runs)


def _axis_names(key: str, dims: Sequence[str]) -> dict[str, str]:
    """Name the file's dimension for each of the field's, so that two fields never share one.

    `_graph/_storage.py` looks for "_axis" in these names, to know whether a file has coordinates to decode.
    """
    return {dim: f"{key}_axis{k}" for k, dim in enumerate(dims)}
