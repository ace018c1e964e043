"""A system at many points: from the user's columns of inputs to a Dataset of every variable.

A *field* is a variable that is an array, such as a series or a map.
"""

import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._errors import DefinitionError, SimulatorError
from ..._labels import Axes, aligned
from .._variables import Choice, Span, Value, in_declared_unit
from ._solver import Solver

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, slots=True)
class Layout:
    """How a system's variables are labelled in a Dataset."""

    units: Mapping[str, str]  # of every variable in order, and empty for one with no unit
    fields: Mapping[str, Sequence[str]]  # the dimensions of each field
    axes: Axes  # the coordinates that are declared

    def attrs(self, name: str) -> dict[str, str] | None:
        return {"units": self.units[name]} if self.units[name] else None


def evaluate(solver: Solver, layout: Layout, points: Mapping[str, Value], seed: int | None) -> "xr.Dataset":
    """Solve the system at each point. The result has the points' own dimensions and coordinates."""
    columns = _broadcast(points, solver.inputs)
    flat_columns = [column.values.ravel().tolist() for column in columns]
    rng = random.Random(seed)
    rows = [
        solver.solve(dict(zip(solver.inputs, point, strict=True)), rng) for point in zip(*flat_columns, strict=True)
    ]
    return _dataset(rows, layout, solver.axes, like=columns[0])


def _broadcast(points: Mapping[str, Value], inputs: Mapping[str, Span]) -> Sequence["xr.DataArray"]:
    """A DataArray for each input, all of one shape. Plain arrays of one dimension lie along "point"."""
    import xarray as xr

    missing = [name for name in inputs if name not in points]
    if missing:
        raise DefinitionError(f'The points have no input "{missing[0]}". The inputs are {", ".join(inputs)}.')
    try:
        given = {name: in_declared_unit(name, points[name], span.unit) for name, span in inputs.items()}
        columns = aligned(given, along="point")
    except SimulatorError as error:
        raise DefinitionError(str(error)) from None
    for name, column in columns.items():
        if np.ma.is_masked(column):
            raise DefinitionError(f'The input "{name}" is masked at some points. Leave those points out.')
    unlabelled = {
        name: np.asarray(column, dtype=None if isinstance(inputs[name], Choice) else float)
        for name, column in columns.items()
        if not isinstance(column, xr.DataArray)
    }
    shapes = {name: column.shape for name, column in unlabelled.items()}
    least = (1,) if len(unlabelled) == len(columns) else ()  # bare numbers alone are one point
    try:
        shape = np.broadcast_shapes(*shapes.values(), least)
    except ValueError:
        raise DefinitionError(
            f"The inputs differ in shape: {shapes}. Give each input one value, or one for every point."
        ) from None
    dims = ("point",) if len(shape) == 1 else None
    for name, column in unlabelled.items():
        columns[name] = xr.DataArray(np.broadcast_to(column, shape), dims=dims)
    return xr.broadcast(*columns.values())


def _dataset(rows: Sequence[Mapping[str, Value]], layout: Layout, found: Axes, like: "xr.DataArray") -> "xr.Dataset":
    """The solved points, arranged as `like` is. A field's own dimensions come last.

    `found` has the coordinates that came with the fields.
    """
    import xarray as xr

    variables = {}
    for name in layout.units:
        if name not in layout.fields:
            variables[name] = (like.dims, np.reshape([row[name] for row in rows], like.shape), layout.attrs(name))
    for name, dims in layout.fields.items():
        first = rows[0][name]
        for row in rows:
            if row[name].shape != first.shape:
                raise SimulatorError(
                    f'"{name}" has shape {first.shape} in one run and {row[name].shape} in another. '
                    "Make the simulator return it on a fixed grid."
                )
        stacked = np.array([row[name] for row in rows]).reshape(*like.shape, *first.shape)
        variables[name] = ((*like.dims, *dims), stacked, layout.attrs(name))
    axes = {**found, **{dim: axis.completed_by(found.get(dim, axis)) for dim, axis in layout.axes.items()}}
    coords = {dim: axis.as_coordinate(dim) for dim, axis in axes.items()}
    data = {name: variable for name, variable in variables.items() if name not in like.coords}
    return xr.Dataset(data, like.coords).assign_coords(coords)
