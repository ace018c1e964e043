"""Recorded runs as columns, and the scales that they allow."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from emulation import Encoding, Node
from simulators import Choice, System

from .._record import Run, State
from ._space import Columns


def column(system: System, name: str, values: Sequence[Any]) -> Any:
    """A variable's values as an array. None, for a missing one, becomes NaN, or "" among text."""
    span = system.inputs.get(name)
    if isinstance(span, Choice) and span.is_text:
        return np.array([value or "" for value in values], dtype=str)
    return np.array([np.nan if value is None else value for value in values])


def columns(system: System, runs: Sequence[Run], names: Sequence[str]) -> Columns:
    return {name: column(system, name, [run.inputs.get(name, run.outputs.get(name)) for run in runs]) for name in names}


def scales_in_force(state: State, model: str) -> dict[str, str]:
    """Of the emulated variables that the model reads or makes, where they are not linear."""
    own = state.system.models[model]
    names = (name for name in (*own.inputs, *own.outputs) if name in state.system.producers)
    return {name: scale for name in names if (scale := state.scale(name)) != "linear"}


def open_scales(state: State, name: str) -> list[str]:
    """The scales that `auto` may choose from: those that can take every value seen, not counting those predicted."""
    values = [
        run.outputs.get(name, np.nan if run.origin == "adaptive" else run.inputs.get(name, np.nan))
        for runs in state.good.values()
        for run in runs
    ]
    return [scale for scale in ("linear", "log", "logit") if Encoding(scale).admits(values).all()]


def on_auto(state: State, model: str) -> list[str]:
    return sorted(name for name in state.system.models[model].outputs if state.declared_scale(name) == "auto")


def is_misscaled(state: State, model: str) -> bool:
    """Whether the model's last fit is on other scales than now apply."""
    if not (fit := state.fits.get(model)):
        return False
    auto = on_auto(state, model)
    ruled_out = any(fit.scales.get(name, "linear") not in open_scales(state, name) for name in auto)
    return fit.scales != scales_in_force(state, model) or fit.auto != auto or ruled_out


def runs_behind(state: State, node: Node, output: str) -> list[Run]:
    """The runs in the rows of an output's GaSP."""
    runs = state.good[node.name]
    data = columns(state.system, runs, (*node.inputs, output))
    used = node.admits(data) & ~np.isnan(data[output]) & node.encodings[output].admits(data[output])
    return [run for run, is_used in zip(runs, used, strict=True) if is_used]


def surprises(runs: Sequence[Run], output: str, encoding: Encoding) -> list[float]:
    """The standardised errors of the predictions made on this scale before each run, oldest first."""
    made = [
        (run.outputs[output], *run.expected[output])
        for run in runs
        if run.expected and output in run.expected and (run.scales or {}).get(output, "linear") == encoding.scale
    ]
    values, means, variances = np.reshape(made, (-1, 3)).T
    kept = (variances > 0) & encoding.admits(values)
    return [
        error / variance**0.5
        for error, variance in zip(
            (encoding.encode(values[kept], output) - means[kept]).tolist(), variances[kept].tolist(), strict=True
        )
    ]
