"""Points in, Datasets out: broadcasting by dimension, in chunks, and lazily where the points are lazy."""

from collections.abc import Callable, Container, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._errors import EmulationError
from .._numerics import Array, each, finite, numbers

_CHUNK = 8192

Work = Callable[[dict[str, Array]], Sequence[Array]]


def labelled(points: Any, names: Sequence[str], choices: Container[str] = ()) -> list[xr.DataArray]:
    """Each input as a DataArray: of floats, unless it is one of the `choices`."""
    if not isinstance(points, Mapping | pd.DataFrame):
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
        if not isinstance(points[name], xr.DataArray)
    }
    try:
        shape = np.broadcast_shapes(*(array.shape for array in plain.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in plain.items())
        raise EmulationError(f"The inputs differ in shape: {shapes}. For a grid, pass DataArrays.") from None
    if not shape and len(plain) == len(names):
        shape = (1,)
    dims = ("point",) if len(shape) == 1 else tuple(f"dim_{axis}" for axis in range(len(shape)))
    coords = {"point": points.index.to_numpy()} if isinstance(points, pd.DataFrame) else None
    return [
        xr.DataArray(np.broadcast_to(plain[name], shape), dims=dims, coords=coords) if name in plain else points[name]
        for name in names
    ]


def apply(
    work: Work,
    points: Any,
    names: Sequence[str],
    results: Sequence[str],
    *,
    extra: tuple[str, int] | None = None,
    choices: Container[str] = (),
    threads: int = 1,
    chunk: int = _CHUNK,
) -> xr.Dataset:
    """Map `work` from flat columns to one array for each result, each with the `extra` last dimension."""
    tail = (extra[1],) if extra else ()

    def on_block(*blocks: Any) -> Any:
        arrays = np.broadcast_arrays(
            *(
                np.asarray(b) if name in choices else finite(b, f'Input "{name}"')
                for name, b in zip(names, blocks, strict=True)
            )
        )
        size = arrays[0].size
        outputs = [np.empty((size, *tail)) for _ in results]

        def store(part: slice) -> None:
            columns = {name: array.flat[part] for name, array in zip(names, arrays, strict=True)}
            for output, values in zip(outputs, work(columns), strict=True):
                output[part] = values

        step = max(min(chunk, -(-size // threads)), 1)
        each(store, (slice(start, start + step) for start in range(0, size, step)), threads)
        shaped = tuple(output.reshape(*arrays[0].shape, *tail) for output in outputs)
        return shaped if len(shaped) > 1 else shaped[0]

    arrays = xr.apply_ufunc(
        on_block,
        *labelled(points, names, choices),
        output_core_dims=[extra[:1] if extra else () for _ in results],
        dask="parallelized",
        output_dtypes=[float] * len(results),
        dask_gufunc_kwargs={"output_sizes": dict([extra]) if extra else {}},
        keep_attrs=False,
    )
    return xr.Dataset(dict(zip(results, arrays if len(results) > 1 else [arrays], strict=True)))
