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
    """Find how each feedback loop behaves at some points, which default to Sobol points over the domain.

    The result has the inputs. Over a further dimension "loop", it has each loop's "gain", whether it is "solved", and
    whether it has "several" solutions. The gain is the factor by which one sweep multiplies a small error at the
    solution. A further solution is found only near the runs.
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
