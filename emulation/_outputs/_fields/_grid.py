"""Where a field's values lie. Inside an emulator a field is a row of cells, without those that are masked.

A *field* is a variable that is an array, such as a series or a map. Each of its values is a *cell*. A cell is *masked*
if it never has a value.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._errors import EmulationError
from ..._lazy import xr
from ..._numerics import Array, Indices, as_floats

# The most values over all the runs of one field, which take 2 GB.
MAX_FIELD_VALUES = 250_000_000

# Coordinates within this fraction of the largest are the same, as after a trip through text or single precision.
_COORDINATE_TOLERANCE = 2e-6

# But they must also be within this fraction of the smallest step, so that no neighbours are confused.
_FRACTION_OF_A_STEP = 0.25


@dataclass(frozen=True, eq=False)
class Grid:
    """A field's dimensions, their coordinates where those are known, and which cells hold a value."""

    dims: tuple[str, ...]
    valid: NDArray[np.bool_]  # of the field's shape
    coords: Mapping[str, NDArray[Any]]

    @classmethod
    def of(cls, values: ArrayLike, dims: Sequence[str], what: str) -> Grid:
        """Find the grid of runs (m, ...), which errors call `what`. A DataArray gives its dimensions and coordinates.

        The cells that are NaN in the first run with any value are masked.
        """
        labelled_dims: tuple[str, ...] = ()
        labels = {}
        if isinstance(values, xr.DataArray):
            labelled_dims = tuple(map(str, values.dims[1:]))
            labels = {dim: values[dim].values for dim in labelled_dims if dim in values.coords}
        dims = tuple(dims) or labelled_dims or tuple(f"cell_{axis}" for axis in range(np.ndim(values) - 1))
        runs = _stack_fields(values, dims, what)
        if runs.size > MAX_FIELD_VALUES:
            raise EmulationError(
                f"{what} has {runs.size:,} values, over the {MAX_FIELD_VALUES:,} that a field may have."
            )
        first = next((run for run in runs if not np.isnan(run).all()), None)
        if first is None:
            raise EmulationError(f"{what} has no value in any run.")
        return cls(dims, ~np.isnan(first), {dim: labels[dim] for dim in dims if dim in labels})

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

    def cells(self, values: ArrayLike, what: str, *, partial: bool = False) -> Array:
        """Turn fields (n, ...) into rows (n, size), with no copy unless there is a mask.

        With `partial`, a DataArray may leave out some coordinates, whose cells become NaN.
        """
        if isinstance(values, xr.DataArray):
            values = self._align_to_grid(values, what, partial)
        fields = _stack_fields(values, self.dims, what)
        if fields.shape[1:] != self.shape:
            raise EmulationError(f"{what} has shape {fields.shape[1:]}, and the field has shape {self.shape}.")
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
            return xr.DataArray(fields, {**before, **self.coords}, (*before, *self.dims))
        return xr.DataArray(fields[0], dict(self.coords), self.dims)

    def _align_to_grid(self, values: xr.DataArray, what: str, partial: bool) -> xr.DataArray:
        """Put the cells in the grid's order. Dimensions under other names are taken to be the last ones."""
        their_dims = self.dims if set(self.dims) <= set(values.dims) else values.dims[-len(self.dims) :]
        for dim, their_dim in zip(self.dims, their_dims, strict=False):
            if dim not in self.coords or their_dim not in values.coords:
                continue
            given = values[their_dim].values
            known = self.coords[dim]
            if np.array_equal(given, known):
                continue
            positions = _positions(given, known)
            if positions is None or (len(positions) < len(known) and not partial):
                raise EmulationError(
                    f'{what} has other values of "{their_dim}", from {given[0]} to {given[-1]}, than the field\'s '
                    f"{known[0]} to {known[-1]}. Put it on the same grid."
                )
            values = values.assign_coords({their_dim: positions}).reindex({their_dim: np.arange(len(known))})
        return values


def _positions(given: NDArray[Any], known: NDArray[Any]) -> Indices | None:
    """Return where each given coordinate stands among those known, or None unless each has a place of its own."""
    if given.dtype.kind in "iuf" and known.dtype.kind in "iuf":
        positions = _positions_of_numbers(given, known)
    else:
        positions = _positions_of_labels(given, known)
    if (positions >= 0).all() and len(np.unique(positions)) == len(positions):
        return positions
    return None


def _positions_of_numbers(given: NDArray[Any], known: NDArray[Any]) -> Indices:
    """Return the position of the nearest known number, or -1 where none is near enough."""
    order = np.argsort(known)
    ascending = known[order].astype(float)
    midpoints = (ascending[1:] + ascending[:-1]) / 2
    positions = order[np.searchsorted(midpoints, given)]
    smallest_step = np.diff(ascending).min(initial=np.inf)
    tolerance = min(_COORDINATE_TOLERANCE * np.abs(ascending).max(), _FRACTION_OF_A_STEP * smallest_step)
    positions[~np.isclose(given, known[positions], rtol=0, atol=tolerance)] = -1
    return positions


def _positions_of_labels(given: NDArray[Any], known: NDArray[Any]) -> Indices:
    """Return the position of the equal label, or -1. Dates and durations are compared as such, and all else as text."""
    both_are_times = given.dtype.kind == known.dtype.kind and known.dtype.kind in "mM"
    dtype = known.dtype if both_are_times else str
    index = {label: k for k, label in enumerate(known.astype(dtype).tolist())}
    return np.array([index.get(label, -1) for label in given.astype(dtype).tolist()], dtype=np.int64)


def _stack_fields(values: ArrayLike, dims: Sequence[str], what: str) -> Array:
    """Return fields as one array (n, ...). A DataArray that has these dimensions may have them in any order."""
    if isinstance(values, xr.DataArray) and set(dims) <= set(values.dims):
        values = values.transpose(..., *dims)
    if str(getattr(values, "dtype", "")) == "object":  # such as a column of a DataFrame, with an array in each row
        values = np.asarray(values).tolist()
    array = as_floats(values, what)
    if array.ndim < len(dims):
        raise EmulationError(f"{what} has shape {array.shape}, and is a field over {', '.join(dims)}.")
    first_of_field = array.ndim - len(dims)
    return array.reshape(math.prod(array.shape[:first_of_field]), *array.shape[first_of_field:])
