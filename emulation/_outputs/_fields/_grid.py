"""Where a field's values lie. Inside an emulator a field is a row of cells, without those that are masked."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import EmulationError
from ..._lazy import xr
from ..._numerics import Array, Indices, numbers

MAX_FIELD_VALUES = 250_000_000  # over all the runs of one field: 2 GB


@dataclass(frozen=True, eq=False)
class Grid:
    """A field's dimensions, their coordinates where those are known, and which cells hold a value."""

    dims: tuple[str, ...]
    valid: NDArray[np.bool_]  # of the field's shape
    coords: Mapping[str, NDArray[Any]]

    @classmethod
    def of(cls, values: Any, dims: Sequence[str], what: str) -> Grid:
        """From runs (m, ...). The mask is the NaN of the first that has any value. A DataArray gives its labels."""
        own = tuple(map(str, values.dims[1:])) if isinstance(values, xr.DataArray) else ()
        dims = tuple(dims) or own or tuple(f"cell_{axis}" for axis in range(np.ndim(values) - 1))
        array = stacked(values, dims, what)
        if array.size > MAX_FIELD_VALUES:
            raise EmulationError(
                f"{what} has {array.size:,} values, over the {MAX_FIELD_VALUES:,} that a field may have."
            )
        first = next((run for run in array if not np.isnan(run).all()), None)
        if first is None:
            raise EmulationError(f"{what} has no value in any run.")
        return cls(
            dims, ~np.isnan(first), {dim: values[dim].values for dim in dims if dim in own and dim in values.coords}
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return self.valid.shape

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dims, self.shape, strict=True))

    @cached_property
    def size(self) -> int:
        """The cells that hold a value."""
        return int(self.valid.sum())

    def _aligned(self, values: xr.DataArray, what: str, partial: bool) -> xr.DataArray:
        """With the cells in the grid's order. Dimensions under other names are taken to be the last ones."""
        own = self.dims if set(self.dims) <= set(values.dims) else values.dims[-len(self.dims) :]
        for dim, theirs in zip(self.dims, own, strict=False):
            if not (dim in self.coords and theirs in values.coords):
                continue
            if not np.array_equal(given := values[theirs].values, known := self.coords[dim]):
                found = _places(given, known)
                if found is None or (len(found) < len(known) and not partial):
                    raise EmulationError(
                        f'{what} has other values of "{theirs}", from {given[0]} to {given[-1]}, than the field\'s '
                        f"{known[0]} to {known[-1]}. Put it on the same grid."
                    )
                values = values.assign_coords({theirs: found}).reindex({theirs: np.arange(len(known))})
        return values

    def cells(self, values: Any, what: str, *, partial: bool = False) -> Array:
        """Fields (n, ...) as rows (n, size). With no mask, it is no copy. Labelled ones may be `partial`."""
        values = self._aligned(values, what, partial) if isinstance(values, xr.DataArray) else values
        array = stacked(values, self.dims, what)
        if array.shape[1:] != self.shape:
            raise EmulationError(f"{what} has shape {array.shape[1:]}, and the field has shape {self.shape}.")
        rows = array.reshape(len(array), self.valid.size)
        return rows if self.size == self.valid.size else rows[:, self.valid.ravel()]

    def full(self, cells: Array) -> Array:
        """Rows (n, size, ...) as fields (n, *shape, ...), with NaN under the mask."""
        if self.size < self.valid.size:
            rows, cells = cells, np.full((len(cells), self.valid.size, *cells.shape[2:]), np.nan)
            cells[:, self.valid.ravel()] = rows
        return cells.reshape(len(cells), *self.shape, *cells.shape[2:])

    def labelled(self, cells: Array, before: Mapping[str, Any] | None = None) -> xr.DataArray:
        """One row as a DataArray, or several along the one dimension in `before`, which gives its coordinates."""
        values = self.full(np.atleast_2d(cells))
        return xr.DataArray(
            values if before else values[0], {**(before or {}), **self.coords}, (*(before or ()), *self.dims)
        )


def _places(given: NDArray[Any], known: NDArray[Any]) -> Indices | None:
    """Where each of the given coordinates stands among those known, if each has a place of its own."""
    if given.dtype.kind in "iuf" and known.dtype.kind in "iuf":
        order = np.argsort(known)
        ordered = known[order].astype(float)
        found = order[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, given)]
        tolerance = min(2e-6 * np.abs(ordered).max(), np.diff(ordered).min(initial=np.inf) / 4)
        found[~np.isclose(given, known[found], rtol=0, atol=tolerance)] = -1
    else:
        kind = known.dtype if given.dtype.kind == known.dtype.kind in "mM" else str
        index = {label: k for k, label in enumerate(known.astype(kind).tolist())}
        found = np.array([index.get(label, -1) for label in given.astype(kind).tolist()], dtype=np.int64)
    return found if (found >= 0).all() and len(np.unique(found)) == len(found) else None


def stacked(values: Any, dims: Sequence[str], what: str) -> Array:
    """Fields as one array (n, ...). A DataArray that has these dimensions may have them in any order."""
    if isinstance(values, xr.DataArray) and set(dims) <= set(values.dims):
        values = values.transpose(..., *dims)
    array = numbers(values.tolist() if str(getattr(values, "dtype", "")) == "object" else values, what)
    if array.ndim < len(dims):
        raise EmulationError(f"{what} has shape {array.shape}, and is a field over {', '.join(dims)}.")
    shape = array.shape[array.ndim - len(dims) :]
    return array.reshape(math.prod(array.shape[: array.ndim - len(dims)]), *shape)
