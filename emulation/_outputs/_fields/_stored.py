"""A field's grid and components as the arrays of a saved emulator, whose names begin with the field's key."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._components import Components
from ._grid import Grid


def components_as_arrays(components: Components, key: str) -> dict[str, tuple[Any, ...]]:
    """Return the arrays as xarray's (dims, values[, attrs])."""
    grid = components.grid
    axes = _axis_names(key, grid.dims)
    arrays: dict[str, tuple[Any, ...]] = {
        f"{key}_valid": (list(axes.values()), grid.valid.astype(np.int8)),
        f"{key}_centre": (f"{key}_cell", components.centre),
        f"{key}_patterns": ((f"{key}_component", f"{key}_cell"), components.patterns),
    }
    for dim, values in grid.coords.items():
        arrays[axes[dim]] = (axes[dim], values, {"long_name": dim})
    return arrays


def components_from_arrays(arrays: Mapping[str, NDArray[Any]], key: str, dims: Sequence[str], runs: int) -> Components:
    """Read back what `components_as_arrays` gave, for a field over `dims` whose components rest on `runs` runs."""
    coords = {dim: arrays[axis] for dim, axis in _axis_names(key, dims).items() if axis in arrays}
    grid = Grid(tuple(dims), arrays[f"{key}_valid"] > 0, coords)
    return Components(grid, arrays[f"{key}_centre"], arrays[f"{key}_patterns"], runs)


def _axis_names(key: str, dims: Sequence[str]) -> dict[str, str]:
    """Name the file's dimension for each of the field's, so that two fields never share one.

    `_graph/_storage.py` looks for "_axis" in these names, to know whether a file has coordinates to decode.
    """
    return {dim: f"{key}_axis{k}" for k, dim in enumerate(dims)}
