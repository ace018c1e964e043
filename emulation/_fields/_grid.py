"""Where a field's values lie. Inside an emulator a field is a row of cells, without those that are masked."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .._errors import EmulationError
from .._numerics import Array, numbers

MAX_FIELD_VALUES = 250_000_000  # over all the runs of one field: 2 GB


@dataclass(frozen=True, eq=False)
class Grid:
    """A field's dimensions, their coordinates where those are known, and which cells hold a value."""

    dims: tuple[str, ...]
    valid: NDArray[np.bool_]  # of the field's shape
    coords: Mapping[str, NDArray[Any]]

    @classmethod
    def of(cls, values: Any, dims: Sequence[str], what: str) -> "Grid":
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

    def cells(self, values: Any, what: str) -> Array:
        """Fields (n, ...) as rows (n, size). With no mask, it is no copy."""
        array = stacked(values, self.dims, what)
        if array.shape[1:] != self.shape:
            raise EmulationError(f"{what} has shape {array.shape[1:]}, and the field has shape {self.shape}.")
        for dim in (dim for dim in self.coords if isinstance(values, xr.DataArray) and dim in values.coords):
            if not alike(values[dim].values, self.coords[dim]):
                raise EmulationError(f'{what} has other values of "{dim}" than the field. Put it on the same grid.')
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


def alike(a: NDArray[Any], b: NDArray[Any]) -> bool:
    """Whether two sets of coordinates are the same, to single precision."""
    if a.dtype.kind in "iuf" and b.dtype.kind in "iuf":
        return a.shape == b.shape and bool(np.allclose(a, b, rtol=1e-6, atol=1e-6 * np.ptp(b)))
    return a.shape == b.shape and (
        bool((a == b).all()) if a.dtype.kind == b.dtype.kind else a.astype(str).tolist() == b.astype(str).tolist()
    )


def stacked(values: Any, dims: Sequence[str], what: str) -> Array:
    """Fields as one array (n, ...). A DataArray that has these dimensions may have them in any order."""
    if isinstance(values, xr.DataArray) and set(dims) <= set(values.dims):
        values = values.transpose(..., *dims)
    array = numbers(values.tolist() if str(getattr(values, "dtype", "")) == "object" else values, what)
    if array.ndim < len(dims):
        raise EmulationError(f"{what} has shape {array.shape}, and is a field over {', '.join(dims)}.")
    shape = array.shape[array.ndim - len(dims) :]
    return array.reshape(math.prod(array.shape[: array.ndim - len(dims)]), *shape)
