"""Examining feedback loops: each loop's gain and its solutions over some points."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._errors import EmulationError
from .._graph import LinkedGaSP, Loop, require_linked, surveys
from .._lazy import xr
from .._numerics import Array
from .._result_names import marked, part_names
from .._sampling import Distributions, with_inputs


def examine_loops(emulator: LinkedGaSP, points: Any = None, *, samples: int = 1024, seed: int = 0) -> xr.Dataset:
    """Find the gain of each feedback loop, and where it has no solution or several.

    Parameters
    ----------
    emulator
        A ``LinkedGaSP`` with at least one loop.
    points
        The inputs by name, in any form that ``LinkedGaSP.predict`` takes. The default is Sobol points over the domain.
    samples
        The number of those Sobol points, rounded up to a power of two. The default is 1,024.
    seed
        The seed of the random numbers. The default is 0.

    Returns
    -------
    xarray.Dataset
        Each input along the dimensions of the points, which is ``point`` by default. These variables also have the
        dimension ``loop``, which is labelled with the names of each loop's models:

        - ``gain``: the factor by which one pass round the loop multiplies a small error at the solution. It is NaN
          where there is no solution.
        - ``solved``: whether the loop, and every loop before it, has a solution.
        - ``several``: whether a further solution was found. The search looks only near the runs.

    Raises
    ------
    EmulationError
        If the emulator has no loop.
    """
    require_linked(emulator)
    if not emulator.loops:
        raise EmulationError("This emulator has no loop.")
    wanted = emulator.available([name for loop in emulator.loops for name in _variable_in(loop)])
    if points is None:
        points = Distributions.of(emulator, None).points(samples, seed)

    def work(columns: dict[str, Array]) -> list[Array]:
        loops = surveys(emulator.propagate(columns, outputs=wanted))
        return [
            np.column_stack([loop.gain for loop in loops]),
            np.column_stack([loop.solved for loop in loops]),
            np.column_stack([loop.several for loop in loops]),
        ]

    names = part_names(("gain", "solved", "several", "loop"), emulator.names_in_result(points, emulator.inputs))
    gain, solved, several, dimension = names.values()
    labels = [loop.name for loop in emulator.loops]
    result = emulator.over(points, work, dict.fromkeys((gain, solved, several)), wanted, extra=(dimension, labels))
    result = result.assign({solved: result[solved] > 0, several: result[several] > 0})  # `over` gives floats
    return marked(with_inputs(emulator, points, result), names)


def _variable_in(loop: Loop) -> list[str]:
    """Return one variable of a loop, in a list. Predicting it solves the whole loop."""
    node = loop.nodes[0]
    return [*node.outputs, *node.unfitted][:1]
