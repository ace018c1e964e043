"""Points in, Datasets out: broadcasting by dimension, in chunks, and lazily where the points are lazy."""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

from .._errors import EmulationError
from .._lazy import is_data_array, pd, xr
from .._numerics import Array, each, finite, numbers
from .._outputs import Grid

_CHUNK = 8192  # points
_AT_A_TIME, _EAGER = 2**22, 2**25  # values

Work = Callable[[dict[str, Array]], Sequence[Array]]


def broadcast(points: Any, names: Sequence[str], choices: Container[str] = ()) -> dict[str, Any]:
    """Each input as an array of one shape, or else as the DataArray that it is. Floats, but for the `choices`."""
    if not (isinstance(points, Mapping) or isinstance(points, pd.DataFrame)):  # noqa: SIM101  (pandas may not be loaded)
        raise EmulationError(
            f"Points are a mapping of arrays, a DataFrame or a Dataset with {', '.join(names)}, "
            f"not a {type(points).__name__}."
        )
    for name in names:
        if name not in points:
            close = get_close_matches(name, [str(key) for key in points if key not in names], 1)
            hint = f' Did you mean it by "{close[0]}"?' if close else f" The inputs are {', '.join(names)}."
            raise EmulationError(f'The points have no input "{name}".{hint}')
    plain = {
        name: np.asarray(points[name]) if name in choices else numbers(points[name], f'Input "{name}"')
        for name in names
        if not is_data_array(points[name])
    }
    try:
        shape = np.broadcast_shapes(*(array.shape for array in plain.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in plain.items())
        raise EmulationError(f"The inputs differ in shape: {shapes}. For a grid, pass DataArrays.") from None
    if not shape and len(plain) == len(names):
        shape = (1,)
    return {name: np.broadcast_to(plain[name], shape) if name in plain else points[name] for name in names}


def labelled(points: Any, names: Sequence[str], choices: Container[str] = ()) -> list[xr.DataArray]:
    """Each input as a DataArray."""
    coords = {"point": points.index.to_numpy()} if isinstance(points, pd.DataFrame) else None

    def label(values: Any) -> xr.DataArray:
        dims = ("point",) if values.ndim == 1 else tuple(f"dim_{axis}" for axis in range(values.ndim))
        return values if isinstance(values, xr.DataArray) else xr.DataArray(values, dims=dims, coords=coords)

    return list(map(label, broadcast(points, names, choices).values()))


@dataclass(frozen=True, slots=True)
class Mapped:
    """`work`, from flat columns to one array for each result: a row of cells if it has a grid, then any `extra`.

    `width` is the values that `work` holds for each point.
    """

    work: Work
    names: Sequence[str]
    results: Mapping[str, Grid | None]
    extra: tuple[str, int] | None = None
    choices: Container[str] = ()
    threads: int = 1
    width: int = 1

    @property
    def _tails(self) -> list[dict[str, int]]:
        return [
            (grid.sizes if grid else {}) | dict([self.extra] if self.extra else []) for grid in self.results.values()
        ]

    def _on_blocks(self, *blocks: Any) -> list[Array]:
        arrays = np.broadcast_arrays(
            *(
                np.asarray(b) if name in self.choices else finite(b, f'Input "{name}"')
                for name, b in zip(self.names, blocks, strict=True)
            )
        )
        size = arrays[0].size
        outputs = [np.empty((size, *tail.values())) for tail in self._tails]

        def store(part: slice) -> None:
            columns = {name: array.flat[part] for name, array in zip(self.names, arrays, strict=True)}
            for output, grid, values in zip(outputs, self.results.values(), self.work(columns), strict=True):
                output[part] = grid.full(values) if grid else values

        step = max(min(_CHUNK, _AT_A_TIME // self.width, -(-size // self.threads)), 1)
        each(store, (slice(start, start + step) for start in range(0, size, step)), self.threads)
        return [output.reshape(*arrays[0].shape, *output.shape[1:]) for output in outputs]

    def arrays(self, points: Any) -> dict[str, Array]:
        given = broadcast(points, self.names, self.choices).values()
        if any(map(is_data_array, given)):
            return {str(name): values.values for name, values in self.dataset(points).items()}
        return dict(zip(self.results, self._on_blocks(*given), strict=True))

    def dataset(self, points: Any) -> xr.Dataset:
        """A result that would be very large is lazy."""
        inputs, grids = labelled(points, self.names, self.choices), [grid for grid in self.results.values() if grid]
        for dim in (dim for array in inputs for dim in array.dims if any(dim in grid.dims for grid in grids)):
            raise EmulationError(f'"{dim}" is a dimension of a field, so the points cannot have it too. Rename theirs.')
        tails, several = self._tails, len(self.results) > 1
        arrays = xr.apply_ufunc(
            lambda *blocks: tuple(self._on_blocks(*blocks)) if several else self._on_blocks(*blocks)[0],
            *(_in_blocks(inputs, max(math.prod(tail.values()) for tail in tails)) if grids else inputs),
            output_core_dims=[list(tail) for tail in tails],
            dask="parallelized",
            output_dtypes=[float] * len(tails),
            dask_gufunc_kwargs={"output_sizes": {dim: size for tail in tails for dim, size in tail.items()}},
            keep_attrs=False,
        )
        coords = {dim: values for grid in grids for dim, values in grid.coords.items()}
        return xr.Dataset(dict(zip(self.results, arrays if several else [arrays], strict=True))).assign_coords(coords)


def _in_blocks(inputs: list[xr.DataArray], values_each: int) -> list[xr.DataArray]:
    """Lazy points, in blocks whose fields are of a handy size, unless they are in memory and their fields fit there."""
    sizes = {dim: size for array in inputs for dim, size in array.sizes.items()}
    if math.prod(sizes.values()) * values_each <= _EAGER and not any(array.chunks for array in inputs):
        return inputs
    room, blocks = max(_AT_A_TIME // values_each, 1), {}
    for dim in reversed(sizes):
        given = [max(array.chunksizes[dim]) for array in inputs if dim in array.chunksizes]
        blocks[dim] = max(min(room, sizes[dim], *given), 1)
        room //= blocks[dim]
    return [xr.DataArray(a.variable.to_base_variable(), a.coords).chunk({d: blocks[d] for d in a.dims}) for a in inputs]
