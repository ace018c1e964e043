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
    """The dimensions, coordinates and mask of a field, which is an output that is a series or a map.

    A ``FieldGaSP`` works on flat rows that hold only the unmasked cells. Its grid converts between those rows and
    whole fields.

    Parameters
    ----------
    dims
        The names of the dimensions.
    valid
        A boolean array with the field's shape, which is true for each cell that holds a value. The other cells are
        masked.
    coords
        For each dimension that has coordinates, an array of them. A DataArray brings its unit or calendar.

    Attributes
    ----------
    axes
        The coordinates of each dimension that has any, with their unit or calendar.

    Examples
    --------
    >>> import numpy as np
    >>> from linkgasp import Grid
    >>> runs = np.array([[[1.0, np.nan], [2.0, 3.0]]])
    >>> grid = Grid.of(runs, ["lat", "lon"], "height")
    >>> grid.sizes, grid.size
    ({'lat': 2, 'lon': 2}, 3)
    >>> grid.cells(runs, "height").tolist()
    [[1.0, 2.0, 3.0]]
    """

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
        """Find the grid of a field from its runs.

        Parameters
        ----------
        values
            The field in each of m runs, of shape (m, ...). A pandas or xarray object also gives the coordinates.
        dims
            The names of the field's dimensions. If this is empty, they are a DataArray's own, or ``cell_0``, ``cell_1``
            and so on.
        what
            What to call the values in an error message.

        Returns
        -------
        Grid
            The grid. Its mask is the NaN cells of the first run that has any value.

        Raises
        ------
        EmulationError
            If every value is NaN, or if there are more than ``MAX_FIELD_VALUES`` values.
        """
        labelled_dims = tuple(map(str, values.dims[1:])) if isinstance(values, xr.DataArray) else ()
        dims = tuple(dims) or labelled_dims or tuple(f"cell_{axis}" for axis in range(np.ndim(values) - 1))
        placed = place(values, dims, {}, what)
        runs = _one_after_another(placed.values, dims, what)
        if runs.size > MAX_FIELD_VALUES:
            raise EmulationError(
                f"{what} has {runs.size:,} values, over the {MAX_FIELD_VALUES:,} that a field may have. "
                "Use a coarser grid, or fewer runs."
            )
        first = next((run for run in runs if not np.isnan(run).all()), None)
        if first is None:
            raise EmulationError(f"{what} is NaN in every cell of every run, so there is nothing to fit.")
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
        """The coordinates in the form that xarray's constructors take, with their units."""
        return {dim: axis.as_coordinate(dim) for dim, axis in self.axes.items()}

    def placed(self, values: ArrayLike, what: str, *, partial: bool = False) -> Array:
        """Put fields in the order of the grid's dimensions and coordinates.

        Parameters
        ----------
        values
            One field, or several along a first axis. pandas and xarray objects are matched by their labels, and plain
            arrays by position.
        what
            What to call the values in an error message.
        partial
            Whether labelled fields may leave out some coordinates, whose cells then become NaN. It is off by default.

        Returns
        -------
        numpy.ndarray
            The n fields, of shape ``(n, *shape)``.

        Raises
        ------
        EmulationError
            If the fields have another shape or other coordinates.
        """
        placed = place(values, self.dims, self.axes, what, one=partial, partial=partial)
        fields = _one_after_another(placed.values, self.dims, what)
        if fields.shape[1:] != self.shape:
            raise EmulationError(f"{what} has shape {fields.shape[1:]}, and the field has shape {self.shape}.")
        return fields

    def cells(self, values: ArrayLike, what: str, *, partial: bool = False) -> Array:
        """Flatten fields into rows that hold only the unmasked cells.

        Parameters
        ----------
        values
            One field, or several along a first axis. pandas and xarray objects are matched by their labels, and plain
            arrays by position.
        what
            What to call the values in an error message.
        partial
            Whether labelled fields may leave out some coordinates, whose cells then become NaN. It is off by default.

        Returns
        -------
        numpy.ndarray
            A row for each of the n fields, of shape (n, size). It may share memory with ``values``.
        """
        fields = self.placed(values, what, partial=partial)
        rows = fields.reshape(len(fields), self.valid.size)
        return rows if self.size == self.valid.size else rows[:, self.valid.ravel()]

    def full(self, cells: Array) -> Array:
        """Turn rows of unmasked cells back into whole fields.

        Parameters
        ----------
        cells
            The rows, of shape (n, size). Any further axes are kept.

        Returns
        -------
        numpy.ndarray
            The fields, of shape ``(n, *shape)``, with NaN in the masked cells.
        """
        count, _, *further = cells.shape
        if self.size < self.valid.size:
            padded = np.full((count, self.valid.size, *further), np.nan)
            padded[:, self.valid.ravel()] = cells
            cells = padded
        return cells.reshape(count, *self.shape, *further)

    def labelled(self, cells: Array, before: Mapping[str, Any] | None = None) -> xr.DataArray:
        """Turn rows of unmasked cells into a DataArray with the grid's coordinates.

        Parameters
        ----------
        cells
            One row of shape (size,), or n rows of shape (n, size).
        before
            For several rows, the name and the coordinates of the dimension that counts them, such as ``{"level": [0.05,
            0.95]}``. By default there is one row.

        Returns
        -------
        xarray.DataArray
            The fields, with NaN in the masked cells.
        """
        fields = self.full(np.atleast_2d(cells))
        if before:
            return xr.DataArray(fields, {**before, **self.coordinates}, (*before, *self.dims))
        return xr.DataArray(fields[0], self.coordinates, self.dims)


def _one_after_another(array: Array, dims: Sequence[str], what: str) -> Array:
    """Return fields as an array (n, ...), however many dimensions count them."""
    if array.ndim < len(dims):
        raise EmulationError(
            f"{what} has shape {array.shape}, but is a field, and needs an axis for each of: {', '.join(dims)}."
        )
    first_of_field = array.ndim - len(dims)
    return array.reshape(math.prod(array.shape[:first_of_field]), *array.shape[first_of_field:])
