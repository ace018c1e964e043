"""How large a model's errors and its noise are, from how its runs surprised its emulator."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from emulation import Node

from .._record import Run, State
from ._data import runs_behind, surprises

_FOR_NOISE = 1000  # runs, at most, over which its size is averaged


def calibrated(state: State, node: Node, runs: Sequence[Run], of_fields: Mapping[str, Sequence[float]]) -> Node:
    def errors(name: str) -> Any:
        if name in node.fields:
            return [of_fields.get(part, ()) for part in node.parts(name)]
        return surprises(runs, name, node.encodings[name])

    found = {
        name: gp.calibrated(errors(name)) for name, gp in node.outputs.items() if state.settings.calibrate or gp.flat
    }
    return replace(node, outputs={**node.outputs, **found})


def field_surprises(state: State, node: Node, fitted: int) -> dict[str, list[float]]:
    """The errors of each field's GaSPs at the adaptive runs that came after the model's first `fitted`."""
    found, new = dict[str, list[float]](), {run.id for run in state.good[node.name][fitted:]}
    for output, field in node.fields.items():
        runs = runs_behind(state, node, output)
        seen = sum(run.id not in new for run in runs)
        if seen > 2 and (rows := [k for k in range(seen, len(runs)) if runs[k].origin == "adaptive"]):
            before = replace(node, outputs={output: field.with_runs(field.x[:seen], field.y[:seen])})
            each = before.outputs[output].surprises(field.x[rows], field.y[rows])
            found |= {
                name: np.clip(z, -1e6, 1e6).round(2).tolist()
                for name, z in zip(before.parts(output), each, strict=True)
            }
    return found


def noise_of(node: Node, output: str) -> float:
    noisy = (gp for name, gp in node.parts(output).items() if name in node.noisy)
    return math.sqrt(sum(np.mean(gp.predict(gp.x[:: 1 + len(gp.x) // _FOR_NOISE]).noise) for gp in noisy))
