"""Run a whole system in this process. It needs NumPy, so it is loaded only when it is used."""

import random
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import DefinitionError, SimulatorError
from ._converge import Search
from ._model import random_seed
from ._variables import Choice, natural, shown
from ._wiring import Wiring

if TYPE_CHECKING:
    import xarray as xr


class _Solver:
    """One point of a system. A model is not run again while its inputs stay the same, and keeps its seed."""

    def __init__(self, system: Wiring, point: Mapping[str, Any], rng: random.Random) -> None:
        self._system, self._where = system, shown(point)
        self.values = {name: natural(name, system.inputs[name], value) for name, value in point.items()}
        self._seeds = {name: {model.seed: random_seed(rng)} for name, model in system.models.items() if model.seed}
        self._made: dict[str, tuple[list[Any], dict[str, Any]]] = {}

    def sweep(self, stage: Sequence[str]) -> None:
        fields = self._system.fields
        for model in map(self._system.models.__getitem__, stage):
            inputs = [np.asarray(self.values[v]).tobytes() if v in fields else self.values[v] for v in model.inputs]
            if model.name not in self._made or inputs != self._made[model.name][0]:
                try:
                    self._made[model.name] = inputs, model.run(self.values | self._seeds.get(model.name, {}))
                except Exception as error:
                    when = " while its loop had not converged" if stage[1:] else ""
                    raise SimulatorError(f'Model "{model.name}" failed at {self._where}{when}: {error}') from error
            self.values |= {name: self._made[model.name][1][name] for name in model.outputs}

    def converge(self, loop: Sequence[str]) -> None:
        system, values = self._system, self.values
        guesses = {name: system.guess(name) for model in loop for name in system.fed_back(model)}
        values |= guesses
        self.sweep(loop)
        for name in (name for name in guesses if np.shape(values[name]) != np.shape(guesses[name])):
            raise SimulatorError(
                f'"{name}" has shape {np.shape(values[name])}, and its guess has shape {np.shape(guesses[name])}.'
            )
        first = {name: values[name] for name in guesses}
        cells = {name: ~np.isnan(np.asarray(value)) for name, value in first.items()}
        edges = np.cumsum([each.sum() for each in cells.values()])[:-1]

        def flat(given: Mapping[str, Any]) -> Any:
            return np.concatenate([np.asarray(given[name])[own] for name, own in cells.items()])

        def swept(v: Any) -> Any:
            for name, part in zip(cells, np.split(v, edges), strict=True):
                (array := np.full(cells[name].shape, np.nan))[cells[name]] = part
                values[name] = first[name].copy(data=array) if hasattr(first[name], "coords") else array[()]
            self.sweep(loop)
            return flat(values)

        def sizes(v: Any) -> Any:
            return np.concatenate([np.full(len(part), np.abs(part).max()) for part in np.split(v, edges)])

        search = Search(swept, sizes, np.where(np.isnan(flat(guesses)), flat(first), flat(guesses)))
        if not search.run(flat(first)):
            raise SimulatorError(
                f"The loop of {', '.join(loop)} did not converge at {self._where} in {search.sweeps + 1} sweeps. "
                "It may have no solution there, or need other guesses." + (f" {search.fault}" if search.fault else "")
            ) from search.fault


def solve(system: Wiring, point: Mapping[str, Any], rng: random.Random) -> dict[str, Any]:
    """Every variable at one point."""
    solver = _Solver(system, point, rng)
    for stage in system.stages:
        (solver.converge if stage[1:] else solver.sweep)(stage)
    return solver.values


def evaluate(system: Wiring, points: Any, seed: int | None = None) -> "xr.Dataset":
    import xarray as xr

    if missing := [name for name in system.inputs if name not in points]:
        raise DefinitionError(f'The points have no input "{missing[0]}". The inputs are {", ".join(system.inputs)}.')
    columns = {name: points[name] for name in system.inputs}
    plain = {
        name: np.asarray(c, dtype=None if isinstance(system.inputs[name], Choice) else float)
        for name, c in columns.items()
        if not isinstance(c, xr.DataArray)
    }
    try:
        shape = np.broadcast_shapes(*(c.shape for c in plain.values()), (1,) if len(plain) == len(columns) else ())
    except ValueError:
        raise DefinitionError(
            f"The inputs differ in shape: { {name: c.shape for name, c in plain.items()} }."
        ) from None
    dims = ("point",) if len(shape) == 1 else None
    columns |= {name: xr.DataArray(np.broadcast_to(c, shape), dims=dims) for name, c in plain.items()}
    arrays = xr.broadcast(*columns.values())
    flat = zip(*(array.values.ravel().tolist() for array in arrays), strict=True)
    rng = random.Random(seed)
    rows = [solve(system, dict(zip(columns, point, strict=True)), rng) for point in flat]
    like = arrays[0]
    units = {name: {"units": unit} for name in system.variables if (unit := system.unit_of(name))}
    variables = {
        name: (like.dims, np.reshape([row[name] for row in rows], like.shape), units.get(name))
        for name in system.variables
        if name not in system.fields
    }
    coords = {dim: list(values) for dim, values in system.coords.items()}
    for name, own in system.fields.items():
        for shapes in ({rows[0][name].shape, row[name].shape} for row in rows):
            if len(shapes) > 1:
                raise SimulatorError(f'"{name}" has shape {shapes.pop()} in one run and {shapes.pop()} in another.')
        stacked = np.array([row[name] for row in rows])
        variables[name] = (*like.dims, *own), stacked.reshape(*like.shape, *stacked.shape[1:]), units.get(name)
        coords |= {dim: c.values for dim, c in getattr(rows[0][name], "coords", {}).items() if dim not in coords}
    return xr.Dataset({name: v for name, v in variables.items() if name not in like.coords}, like.coords).assign_coords(
        coords
    )
