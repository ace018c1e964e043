"""Where a field's values lie. Inside an emulator a field is a row of cells, without those that are masked.

A *field* is a variable that is an array, such as a series or a map. Each of its values is a *cell*. A cell is *masked*
if it never has a value.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._errors import EmulationError
from ..._labels import GridAxis, place
from ..._lazy import xr
from ..._numerics import Array

# The most values over all the runs of one field, which take 2 GB.
MAX_FIELD_VALUES = 250_000_000


@dataclass(frozen=True, eq=False)
class Grid:
    """A field's dimensions, their coordinates where those are known, and which cells hold a value."""

    dims: tuple[str, ...]
    valid: NDArray[np.bool_]  # of the field's shape
    coords: Mapping[str, Any]  # an array for each dimension that has any, which may be given as a DataArray
    axes: Mapping[str, GridAxis] = field(init=False)  # the same, with their units and calendars

    def __post_init__(self) -> None:
        axes = {dim: GridAxis.of(labels) for dim, labels in self.coords.items()}
        object.__setattr__(self, "axes", axes)
        object.__setattr__(self, "coords", {dim: axis.values for dim, axis in axes.items()})

    @classmethod
    def of(cls, values: ArrayLike, dims: Sequence[str], what: str) -> Grid:
        """Find the grid of runs (m, ...), which errors call `what`. Labelled runs give it their coordinates.

        A DataArray also gives its dimensions. The cells that are NaN in the first run with any value are masked.
        """
        labelled_dims = tuple(map(str, values.dims[1:])) if isinstance(values, xr.DataArray) else ()
        dims = tuple(dims) or labelled_dims or tuple(f"cell_{axis}" for axis in range(np.ndim(values) - 1))
        placed = place(values, dims, {}, what)
        runs = _one_after_another(placed.values, dims, what)
        if runs.size > MAX_FIELD_VALUES:
            raise EmulationError(
                f"{what} has {runs.size:,} values, over the {MAX_FIELD_VALUES:,} that a field may have."
            )
        first = next((run for run in runs if not np.isnan(run).all()), None)
        if first is None:
            raise EmulationError(f"{what} has no value in any run.")
        return cls(dims, ~np.isnan(first), placed.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one field, masked cells included."""
        return self.valid.shape

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each dimension."""
        return dict(zip(self.dims, self.shape, strict=True))

    @cached_property
    def size(self) -> int:
        """The number of cells that hold a value."""
        return int(self.valid.sum())

    @property
    def coordinates(self) -> dict[str, Any]:
        """The coordinates as xarray takes them, with their units."""
        return {dim: axis.as_coordinate(dim) for dim, axis in self.axes.items()}

    def placed(self, values: ArrayLike, what: str, *, partial: bool = False) -> Array:
        """Put fields on the grid by their labels, as an array (n, *shape).

        With `partial`, labelled fields may leave out some coordinates, whose cells become NaN.
        """
        placed = place(values, self.dims, self.axes, what, one=partial, partial=partial)
        fields = _one_after_another(placed.values, self.dims, what)
        if fields.shape[1:] != self.shape:
            raise EmulationError(f"{what} has shape {fields.shape[1:]}, and the field has shape {self.shape}.")
        return fields

    def cells(self, values: ArrayLike, what: str, *, partial: bool = False) -> Array:
        """Turn the `placed` fields into rows (n, size), with no copy unless there is a mask."""
        fields = self.placed(values, what, partial=partial)
        rows = fields.reshape(len(fields), self.valid.size)
        return rows if self.size == self.valid.size else rows[:, self.valid.ravel()]

    def full(self, cells: Array) -> Array:
        """Turn rows (n, size, ...) into fields (n, *shape, ...), with NaN under the mask."""
        count, _, *further = cells.shape
        if self.size < self.valid.size:
            padded = np.full((count, self.valid.size, *further), np.nan)
            padded[:, self.valid.ravel()] = cells
            cells = padded
        return cells.reshape(count, *self.shape, *further)

    def labelled(self, cells: Array, before: Mapping[str, Any] | None = None) -> xr.DataArray:
        """Turn one row into a DataArray, or several along the one dimension whose coordinates are in `before`."""
        fields = self.full(np.atleast_2d(cells))
        if before:
            return xr.DataArray(fields, {**before, **self.coordinates}, (*before, *self.dims))
        return xr.DataArray(fields[0], self.coordinates, self.dims)


def _one_after_another(array: Array, dims: Sequence[str], what: str) -> Array:
    """Return fields as an array (n, ...), however many dimensions count them."""
    if array.ndim < len(dims):
        raise EmulationError(f"{what} has shape {array.shape}, and is a field over {', '.join(dims)}.")
    first_of_field = array.ndim - len(dims)
    return array.reshape(math.prod(array.shape[:first_of_field]), *array.shape[first_of_field:])
