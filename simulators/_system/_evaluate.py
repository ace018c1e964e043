"""Run a whole system in this process."""

import math
import random
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .._errors import DefinitionError, SimulatorError
from ._model import random_seed
from ._variables import Choice, natural, shown
from ._wiring import Wiring

if TYPE_CHECKING:
    import xarray as xr

MOST_SWEEPS = 500
TOLERANCE = 1e-10


def solve(system: Wiring, point: Mapping[str, Any], rng: random.Random) -> dict[str, Any]:
    """Every variable at one point. Loops are swept (Gauss-Seidel) until the guessed variables settle."""
    values = {name: natural(name, system.inputs[name], value) for name, value in point.items()} | system.guesses
    where = shown(point)
    used: dict[str, list[float]] = {}
    seeds = {name: {model.seed: random_seed(rng)} for name, model in system.models.items() if model.seed}
    for _ in range(MOST_SWEEPS):
        before = dict(values)
        for model in system.models.values():
            inputs = [id(values[name]) if name in system.fields else values[name] for name in model.inputs]
            if inputs == used.get(model.name):
                continue
            used[model.name] = inputs
            try:
                result = model.run(values | seeds.get(model.name, {}))
            except Exception as error:
                stage = " while its loop had not converged" if system.loop else ""
                raise SimulatorError(f'Model "{model.name}" failed at {where}{stage}: {error}') from error
            values |= {name: result[name] for name in model.outputs}
        moving = [
            name
            for name, guess in system.guesses.items()
            if not math.isclose(values[name], before[name], rel_tol=TOLERANCE, abs_tol=1e-15 * abs(guess))
        ]
        if not moving:
            return values
    raise SimulatorError(
        f'The loop {system.loop} did not converge at {where}: after {MOST_SWEEPS} sweeps "{moving[0]}" '
        f"went from {before[moving[0]]:g} to {values[moving[0]]:g}."
    )


def evaluate(system: Wiring, points: Any, seed: int | None = None) -> "xr.Dataset":
    import numpy as np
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
