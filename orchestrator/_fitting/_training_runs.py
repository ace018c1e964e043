"""Which of a simulator's runs a node is conditioned on.

A field is a variable that is an array.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from emulation import Node

from .._record import Run, State, as_used, why_off_scale, why_undeclared
from ._columns import column_to_fit, inputs_of
from ._uses import simulator_name

if TYPE_CHECKING:
    import xarray as xr


def with_readable_inputs(state: State, node: Node, runs: Sequence[Run]) -> list[Run]:
    """Those of these runs whose inputs the node can encode."""
    system = state.system
    for name in node.inputs:
        if name in system.declared and system.declared[name].kind:
            runs = [run for run in runs if not why_undeclared(system, name, run.inputs[name])]
    admitted = node.admits(inputs_of(state, node, runs))
    return [run for run, is_admitted in zip(runs, admitted, strict=True) if is_admitted]


def readable_runs(state: State, node: Node) -> list[Run]:
    """The successful runs of the node's simulator whose inputs the node can encode, under the node's names.

    A run that was sent a field's guess is left out, since a guess need be nothing like the real fields.
    """
    successful = as_used(state.system, node.name, state.good[simulator_name(state.system, node.name)])
    return with_readable_inputs(state, node, [run for run in successful if not run.guessed])


def runs_behind(state: State, node: Node, output: str) -> list[Run]:
    """The runs in the rows of an output's emulator: the readable ones that gave it a value that it can have."""
    scale = node.encodings[output].scale
    return [
        run
        for run in readable_runs(state, node)
        if output in run.outputs
        and not why_off_scale(output, run.outputs[output], scale)
        and not why_undeclared(state.system, output, run.outputs[output])
    ]


def training_data(state: State, bare: Node) -> dict[str, NDArray[Any] | xr.DataArray]:
    """The inputs and outputs of the readable runs, for a node whose outputs are all still unfitted."""
    runs = readable_runs(state, bare)
    outputs = {name: column_to_fit(state, name, runs) for name in bare.unfitted}
    for values in outputs.values():
        if not isinstance(values, np.ndarray):
            values.values.flags.writeable = False  # a field's emulator then keeps this array, and makes no copy
    return {**inputs_of(state, bare, runs), **outputs}
