"""Each loop's gain and solutions over some points."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._errors import EmulationError
from .._graph import LinkedGaSP, require_linked, surveys
from .._lazy import xr
from .._numerics import Array
from .._sampling import Laws, with_inputs


def examine_loops(emulator: LinkedGaSP, points: Any = None, *, samples: int = 1024, seed: int = 0) -> xr.Dataset:
    """The inputs and, over a further dimension "loop", its "gain" and whether it is "solved" and has "several".

    The gain is the factor by which one sweep multiplies a small error at the solution. `points` defaults to Sobol
    points over the domain. A further solution is found only near the runs.
    """
    require_linked(emulator)
    if not emulator.loops:
        raise EmulationError("This emulator has no loop.")
    wanted = emulator.available(
        [name for loop in emulator.loops for name in (*loop.nodes[0].outputs, *loop.nodes[0].unfitted)[:1]]
    )
    points = Laws.of(emulator, None).points(samples, seed) if points is None else points

    def work(columns: dict[str, Array]) -> list[Array]:
        found = surveys(emulator.propagate(columns, outputs=wanted))
        return [np.column_stack([getattr(each, key) for each in found]) for key in ("gain", "solved", "several")]

    results = dict.fromkeys(("gain", "solved", "several"))
    result = emulator.over(points, work, results, wanted, extra=("loop", len(emulator.loops)))
    result = result.assign(solved=result.solved > 0, several=result.several > 0)
    return with_inputs(emulator, points, result.assign_coords(loop=[loop.name for loop in emulator.loops]))
