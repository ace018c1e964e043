"""Points in, Datasets out: broadcasting by dimension, in chunks, and lazily where the points are lazy.

A *field* is a variable that is an array, such as a series or a map. Each of its values is a *cell*. Its *grid* says
where the cells lie.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from _linkgasp_common.spelling import closest

from .._errors import EmulationError
from .._labels import GridAxis, aligned
from .._lazy import is_data_array, pd, xr
from .._numerics import Array, as_finite, as_floats, map_chunks
from .._outputs import Grid

# A chunk has at most this many points, and at most about this many values in its working arrays, to bound the memory.
_POINTS_AT_A_TIME = 8192
_VALUES_AT_A_TIME = 2**22

# A field's result with more values than this, which take 256 MB, is made lazy.
_MOST_EAGER_VALUES = 2**25

# A column for each variable: a mapping of arrays, a Dataset, or a DataFrame.
Table: TypeAlias = "Mapping[Any, Any] | pd.DataFrame"

# From a flat column for each input to an array for each result.
Work = Callable[[dict[str, Array]], Sequence[Array]]


def broadcast(points: Table, names: Sequence[str], choices: Container[str] = ()) -> dict[str, Any]:
    """Return each input as an array of one shape, or else as the DataArray that it is. All but `choices` are floats."""
    _check_points(points, names)
    points = aligned({name: points[name] for name in names}, along="point")
    plain = {}
    for name in names:
        if hasattr(points[name], "recordmask") and np.ma.is_masked(points[name]):
            raise EmulationError(f'Input "{name}" is masked at some points. Leave those points out.')
        if not is_data_array(points[name]):
            plain[name] = np.asarray(points[name]) if name in choices else as_floats(points[name], f'Input "{name}"')
    try:
        shape = np.broadcast_shapes(*(array.shape for array in plain.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in plain.items())
        raise EmulationError(f"The inputs differ in shape: {shapes}. For a grid, pass DataArrays.") from None
    if not shape and len(plain) == len(names):  # single numbers make one point
        shape = (1,)
    return {name: np.broadcast_to(plain[name], shape) if name in plain else points[name] for name in names}


def _check_points(points: Table, names: Sequence[str]) -> None:
    """Refuse points that are not a table, or that lack one of these inputs."""
    # The tests are apart so that a mapping does not load pandas.
    if not isinstance(points, Mapping) and not isinstance(points, pd.DataFrame):
        raise EmulationError(
            f"Points are a mapping of arrays, a DataFrame or a Dataset with {', '.join(names)}, "
            f"not a {type(points).__name__}."
        )
    for name in names:
        if name not in points:
            close = closest(name, [str(key) for key in points if key not in names])
            hint = f' They have "{close}": is that a misspelling?' if close else f" The inputs are {', '.join(names)}."
            raise EmulationError(f'The points have no input "{name}".{hint}')


def as_data_arrays(points: Table, names: Sequence[str], choices: Container[str] = ()) -> list[xr.DataArray]:
    """Return each input as a DataArray. Plain columns get the dimension "point", labelled by any DataFrame's index."""
    coords = {"point": points.index.to_numpy()} if isinstance(points, pd.DataFrame) else None
    arrays = []
    for values in broadcast(points, names, choices).values():
        if not isinstance(values, xr.DataArray):
            dims = ("point",) if values.ndim == 1 else tuple(f"dim_{axis}" for axis in range(values.ndim))
            values = xr.DataArray(values, dims=dims, coords=coords)
        arrays.append(values)
    return arrays


@dataclass(frozen=True, slots=True)
class PointMap:
    """Maps `work`, which takes flat columns, over points of any shape.

    For each point and each result, `work` gives a row of cells if the result has a grid, and then any `extra` axis.
    """

    work: Work
    inputs: Sequence[str]
    results: Mapping[str, Grid | None]
    extra: tuple[str, int] | None  # the name and the length of a last dimension
    choices: Container[str]  # the inputs that need not be numbers
    threads: int
    values_per_point: int  # that `work` holds at once

    def arrays(self, points: Table) -> dict[str, Array]:
        """Return the results as plain arrays."""
        inputs = broadcast(points, self.inputs, self.choices).values()
        if any(map(is_data_array, inputs)):
            return {str(name): values.values for name, values in self._in_own_orders(points).items()}
        return dict(zip(self.results, self._on_block(*inputs), strict=True))

    def dataset(self, points: Table) -> xr.Dataset:
        """Return the results as a Dataset, which is lazy if the points are, or if it would be very large."""
        results = self._in_own_orders(points)
        axes: dict[str, GridAxis] = {}
        for name, grid in self.results.items():
            for dim, own in grid.axes.items() if grid else ():
                shared = axes.setdefault(dim, own)
                order = own.order_for(shared)
                if order is None:
                    raise _other_grids(dim)
                if (np.diff(order) < 0).any():
                    results[name] = results[name].isel({dim: order})
                axes[dim] = shared.completed_by(own.take(order))
        return xr.Dataset(results).assign_coords({dim: axis.as_coordinate(dim) for dim, axis in axes.items()})

    def _in_own_orders(self, points: Table) -> dict[str, xr.DataArray]:
        """Return the results with the points' coordinates. Each field's cells are in the order of its own grid."""
        inputs = as_data_arrays(points, self.inputs, self.choices)
        grids = [grid for grid in self.results.values() if grid]
        _check_dimensions(inputs, grids)
        trailing = self._trailing_sizes
        if grids:
            inputs = _in_blocks(inputs, max(math.prod(sizes.values()) for sizes in trailing))
        several = len(self.results) > 1

        def on_block(*block: ArrayLike) -> tuple[Array, ...] | Array:  # xarray wants a lone result bare
            results = self._on_block(*block)
            return tuple(results) if several else results[0]

        arrays = xr.apply_ufunc(
            on_block,
            *inputs,
            output_core_dims=[list(sizes) for sizes in trailing],
            dask="parallelized",
            output_dtypes=[float] * len(trailing),
            dask_gufunc_kwargs={"output_sizes": {dim: size for sizes in trailing for dim, size in sizes.items()}},
            keep_attrs=False,
        )
        return dict(zip(self.results, arrays if several else [arrays], strict=True))

    @property
    def _trailing_sizes(self) -> list[dict[str, int]]:
        """The dimensions of each result that follow those of the points."""
        extra = dict([self.extra]) if self.extra else {}
        return [grid.sizes | extra if grid else extra for grid in self.results.values()]

    def _on_block(self, *block: ArrayLike) -> list[Array]:
        """Work through one array for each input, which are in memory, a chunk of points at a time."""
        checked = [
            np.asarray(values) if name in self.choices else as_finite(values, f'Input "{name}"')
            for name, values in zip(self.inputs, block, strict=True)
        ]
        inputs = np.broadcast_arrays(*checked)
        count = inputs[0].size
        outputs = [np.empty((count, *sizes.values())) for sizes in self._trailing_sizes]

        def store(chunk: slice) -> None:
            columns = {name: array.flat[chunk] for name, array in zip(self.inputs, inputs, strict=True)}
            for output, grid, values in zip(outputs, self.results.values(), self.work(columns), strict=True):
                output[chunk] = grid.full(values) if grid else values

        per_thread = math.ceil(count / self.threads)
        step = max(min(_POINTS_AT_A_TIME, _VALUES_AT_A_TIME // self.values_per_point, per_thread), 1)
        map_chunks(store, (slice(start, start + step) for start in range(0, count, step)), self.threads)
        return [output.reshape(*inputs[0].shape, *output.shape[1:]) for output in outputs]


def _other_grids(dim: str) -> EmulationError:
    return EmulationError(
        f'Two of these fields have different grids along "{dim}", so one Dataset cannot hold them. '
        "Predict them in separate calls, by the argument outputs, or give one field's dimension another name."
    )


def _check_dimensions(inputs: Sequence[xr.DataArray], grids: Sequence[Grid]) -> None:
    """Refuse points that share a dimension with a field, and fields that differ in the size of one."""
    of_fields: dict[str, int] = {}
    for grid in grids:
        for dim, size in grid.sizes.items():
            if of_fields.setdefault(dim, size) != size:
                raise _other_grids(dim)
    shared = [dim for array in inputs for dim in array.dims if dim in of_fields]
    if shared:
        raise EmulationError(
            f'"{shared[0]}" is a dimension of a field, so the points cannot have it too. Rename the points\' dimension.'
        )


def _in_blocks(inputs: list[xr.DataArray], values_per_point: int) -> list[xr.DataArray]:
    """Make points lazy, in blocks whose fields are of a handy size, unless they are in memory and their fields fit."""
    sizes = {dim: size for array in inputs for dim, size in array.sizes.items()}
    fits = math.prod(sizes.values()) * values_per_point <= _MOST_EAGER_VALUES
    if fits and not any(array.chunks for array in inputs):
        return inputs
    room = max(_VALUES_AT_A_TIME // values_per_point, 1)  # in points
    block_sizes = {}
    for dim in reversed(sizes):
        given = [max(array.chunksizes[dim]) for array in inputs if dim in array.chunksizes]
        block_sizes[dim] = max(min(room, sizes[dim], *given), 1)
        room //= block_sizes[dim]
    blocks = []
    for array in inputs:
        chunkable = xr.DataArray(array.variable.to_base_variable(), array.coords)  # an index cannot be chunked
        blocks.append(chunkable.chunk({dim: block_sizes[dim] for dim in array.dims}))
    return blocks
