"""Recorded runs as columns, and the scales that they allow."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from emulation import Encoding, Node
from simulators import Choice

from .._record import Layouts, Run, State, off_scale
from .._stored import Field
from ._space import Columns


def _stack(state: State, name: str, values: Sequence[Field | None]) -> Any:
    import xarray as xr

    dims = state.system.fields[name]
    layouts = state.layouts
    if name not in layouts.first and (last := next(filter(None, reversed(values)), None)):  # no run that counts made it
        own = Layouts().having_seen({name: last}, made=False)
        layouts = (
            own
            if layouts.shape(state.system, name) is None and not layouts.wrong_shape(state.system, {name: last})
            else layouts
        )
    shape = layouts.shape(state.system, name) or (0,) * len(dims)
    stack = np.empty((len(values), *shape))
    for row, value in zip(stack, values, strict=True):
        row[...] = state.arrays.load(value) if value and value.shape == shape else np.nan
    coords = layouts.coords(state.system, state.arrays, name) if all(shape) else {}
    return xr.DataArray(stack, coords, ("run", *dims))


def column(state: State, name: str, values: Sequence[Any]) -> Any:
    """A variable's values as an array, or a field's as a DataArray. None becomes NaN, or "" among text."""
    if name in state.system.fields:
        return _stack(state, name, values)
    span = state.system.inputs.get(name)
    if isinstance(span, Choice) and span.is_text:
        return np.array([value or "" for value in values], dtype=str)
    return np.array([np.nan if value is None else value for value in values])


def columns(state: State, runs: Sequence[Run], names: Sequence[str]) -> Columns:
    def value(run: Run, name: str) -> Any:
        """A run of a model that has been removed may have another kind of value under this name."""
        found = run.inputs.get(name, run.outputs.get(name))
        if run.model in state.system.models:
            return found
        is_text = isinstance(span := state.system.inputs.get(name), Choice) and span.is_text
        return (
            found
            if isinstance(found, Field if name in state.system.fields else str if is_text else int | float)
            else None
        )

    return {name: column(state, name, [value(run, name) for run in runs]) for name in names}


def scores_of(state: State, node: Node, name: str, values: Sequence[Field]) -> Columns:
    """The columns by which a model reads these values of a field. They are NaN for one that it cannot read."""
    encoding = node.encodings[name]

    def is_readable(value: Field) -> bool:
        first = state.layouts.first.get(name, value)
        return (value.mask, value.shape) == (first.mask, first.shape) and bool(
            encoding.admits([value.low, value.high]).all()
        )

    if name not in node.readings:  # the field has no emulator, and its size is all that there is to go by
        return {node.columns_of(name)[0]: np.array([value.rms if is_readable(value) else np.nan for value in values])}
    reading, derived = node.readings[name], state.arrays.derived
    basis = name, encoding.scale, reading.patterns.sum(axis=1).tobytes(), reading.centre.sum()
    for value in (value for value in values if (basis, value.digest) not in derived):
        readable = is_readable(value)
        cells = encoding.encode(reading.grid.cells(state.arrays.load(value), name), name) if readable else None
        derived[basis, value.digest] = np.full(len(reading), np.nan) if cells is None else reading.scores(cells)[0]
    rows = np.reshape([derived[basis, value.digest] for value in values], (len(values), len(reading)))
    return dict(zip(node.columns_of(name), rows.T, strict=True))


def inputs_of(state: State, node: Node, runs: Sequence[Run]) -> Columns:
    """All that the node `reads`, in these runs."""
    found: Columns = {}
    for name in node.inputs:
        values = [run.inputs[name] for run in runs]
        found |= scores_of(state, node, name, values) if name in state.system.fields else {name: np.array(values)}
    return found


def bases(state: State, model: str) -> dict[str, tuple[int, int]]:
    """For each fitted field that the model reads: the runs behind its components, and their number."""
    fits = (
        (v, state.fits.get(state.system.producers[v]))
        for v in state.system.models[model].inputs
        if v in state.system.fields
    )
    found = {name: fit.outputs[name] for name, fit in fits if fit and name in fit.outputs}
    return {name: (each["based_on"], len(each["leading"])) for name, each in found.items()}


def scales_in_force(state: State, model: str) -> dict[str, str]:
    """Of the emulated variables that the model reads or makes, where they are not linear."""
    own = state.system.models[model]
    names = (name for name in (*own.inputs, *own.outputs) if name in state.system.producers)
    return {name: scale for name in names if (scale := state.scale(name)) != "linear"}


def open_scales(state: State, name: str) -> list[str]:
    """The scales that `auto` may choose from: those that can take every value seen, not counting those predicted."""
    values: list[Any] = [
        run.outputs.get(name, np.nan if run.origin == "adaptive" else run.inputs.get(name, np.nan))
        for runs in state.good.values()
        for run in runs
    ]
    values += [state.guess(name)] if name in state.system.guesses else []
    values = [end for value in values for end in ((value.low, value.high) if isinstance(value, Field) else [value])]
    return [scale for scale in ("linear", "log", "logit") if Encoding(scale).admits(values).all()]


def on_auto(state: State, model: str) -> list[str]:
    return sorted(name for name in state.system.models[model].outputs if state.declared_scale(name) == "auto")


def is_misscaled(state: State, model: str) -> bool:
    """Whether the model's last fit is on other scales, or other components of a field, than now apply."""
    if not (fit := state.fits.get(model)):
        return False
    auto = on_auto(state, model)
    ruled_out = any(fit.scales.get(name, "linear") not in open_scales(state, name) for name in auto)
    now = bases(state, model)
    moved = now.keys() != fit.reads.keys() or any(
        now[v][0] != runs or now[v][1] < n for v, (runs, n) in fit.reads.items()
    )
    return fit.scales != scales_in_force(state, model) or fit.auto != auto or ruled_out or moved


def runs_behind(state: State, node: Node, output: str) -> list[Run]:
    """The runs in the rows of an output's GaSP."""
    return [run for run in readable_runs(state, node) if _has(run, output, node.encodings[output])]


def _has(run: Run, output: str, encoding: Encoding) -> bool:
    return output in run.outputs and not off_scale(output, run.outputs[output], encoding.scale)


def readable_runs(state: State, node: Node) -> list[Run]:
    """The successful runs whose inputs the node can encode."""
    runs = [run for run in state.good[node.name] if not run.guessed]
    return [run for run, admitted in zip(runs, node.admits(inputs_of(state, node, runs)), strict=True) if admitted]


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
