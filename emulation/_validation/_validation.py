"""How well an emulator predicts runs that it has not seen."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import EmulationError, EmulationWarning
from .._graph import LinkedGaSP, Node, require_linked
from .._lazy import xr
from .._numerics import Array, Indices, numbers
from .._outputs import Emulator, FieldGaSP
from ._scores import scores


def _encoded(emulator: LinkedGaSP, name: str, given: Any) -> Array:
    encoding = emulator.encoding(name)
    values = emulator[name].grid.cells(given, f'"{name}"') if encoding.dims else numbers(given, f'"{name}"')
    if objection := encoding.objection(values):
        warnings.warn(f'"{name}" {objection}. Such runs are not scored.', EmulationWarning, stacklevel=3)
    return encoding.encode(np.where(encoding.admits(values), values, np.nan), name)


def _observed(emulator: LinkedGaSP, runs: Any) -> dict[str, Array]:
    observed = {name: _encoded(emulator, name, runs[name]) for name in emulator.outputs if name in runs}
    if not any(np.isfinite(values).any() for values in observed.values()):
        raise EmulationError(f"The runs hold no values of the outputs {', '.join(emulator.outputs)}.")
    return {name: values for name, values in observed.items() if np.isfinite(values).any()}


def better_scales(emulator: LinkedGaSP) -> dict[str, str]:
    """For each variable on a linear scale whose runs fit another much better, that scale."""
    require_linked(emulator)
    found = ((name, node.better_scale(name)) for node in emulator.nodes.values() for name in node.outputs)
    return {name: scale for name, scale in found if scale}


def validate(emulator: LinkedGaSP, runs: Any) -> xr.Dataset:
    """Score the emulator on a test set of the system's inputs and outputs.

    Over "output": "runs", "rmse", "nrmsep" (the RMSE over the observed range), "coverage" of the 95% intervals
    and "standardised_rms". Over "run" too: "observed", "predicted", "variance" and "standardised".

    "nrmsep" and the standardised errors are on each output's "scale". On a log scale "nrmsep" is divided by no
    range, and so is the relative error.

    A field is scored over all its cells, and "T_rmse" and "T_coverage" give each cell's. Over "run" it has the means
    of its cells, and their RMS standardised error. A run at which a loop has no solution is not covered, and has no
    part in the errors.
    """
    require_linked(emulator)
    observed = _observed(emulator, runs)
    predicted = emulator.predict(runs, outputs=list(observed), encoded=True)
    cases = {}
    for name, values in observed.items():
        mean, variance = predicted[name], predicted[f"{name}_variance"]
        if isinstance(field := emulator[name], FieldGaSP):
            if isinstance(runs[name], xr.DataArray) and set(runs[name].dims) == set(mean.dims):
                mean, variance = (each.transpose(*runs[name].dims) for each in (mean, variance))
            if len(values) != mean.size // field.grid.valid.size:
                raise EmulationError(f'The runs have {len(values)} fields of "{name}", and another number of inputs.')
            cases[name] = values, field.grid.cells(mean, name), field.grid.cells(variance, name)
            continue
        if isinstance(runs[name], xr.DataArray) and set(runs[name].dims) == set(mean.dims):
            values = values.transpose(runs[name].get_axis_num(mean.dims))
        cases[name] = (values.ravel(), mean.values.ravel(), variance.values.ravel())
    return scores(emulator, cases)


def leave_one_out(emulator: LinkedGaSP, runs: Any = None) -> xr.Dataset:
    """Leave-one-out scores, as from `validate`, with the parameters held.

    Without `runs`, each GaSP is scored alone, in closed form. With whole-system `runs` (a column for every
    variable), each is taken out of all the GaSPs at once and predicted by the linked emulator.
    """
    require_linked(emulator)
    if runs is None:
        gasps = {name: gp for node in emulator.nodes.values() for name, gp in node.outputs.items()}
        left = {name: gp.leave_one_out() for name, gp in gasps.items()}
        return scores(emulator, {name: (gasps[name].y, held.mean, held.variance) for name, held in left.items()})

    def without(node: Node, output: str, rows: Indices) -> Emulator:
        return (gp := node.outputs[output]).with_runs(gp.x[rows], gp.y[rows])

    count = len(next(iter(whole_system(emulator, runs).values())))
    return held_out(emulator, runs, np.arange(count)[:, None], without)


def whole_system(emulator: LinkedGaSP, runs: Any) -> dict[str, Any]:
    """The system's inputs in these runs, which must also hold all that the models pass to each other."""
    if missing := [name for node in emulator.nodes.values() for name in node.inputs if name not in runs]:
        raise EmulationError(f'Whole-system runs need every variable that a model reads; "{missing[0]}" is missing.')
    return {name: np.asarray(runs[name]) for name in emulator.inputs if name in runs}


def held_out(
    emulator: LinkedGaSP, runs: Any, groups: Iterable[Indices], keeping: Callable[[Node, str, Indices], Emulator]
) -> xr.Dataset:
    """Score each group of whole-system runs by the emulator whose GaSPs are `keeping` only their other runs."""
    observed, columns = _observed(emulator, runs), whole_system(emulator, runs)
    designs = {name: node.columns(runs) for name, node in emulator.nodes.items()}
    cases = {name: (values, np.empty(values.shape), np.empty(values.shape)) for name, values in observed.items()}
    for rows in groups:
        nodes = []
        for node in emulator.nodes.values():
            outputs, gone = {}, set(map(tuple, designs[node.name][rows].tolist()))
            for output, gp in node.outputs.items():
                kept = np.flatnonzero([tuple(point) not in gone for point in gp.x.tolist()])
                # A model with next to no other inputs, as with one choice, has nothing else to learn from.
                outputs[output] = keeping(node, output, kept) if len(kept) > 1 else gp
            nodes.append(replace(node, outputs=outputs))
        points = {name: column[rows] for name, column in columns.items()}
        known = emulator.with_nodes(*nodes).propagate(points, outputs=list(observed))
        for name, (_, mean, variance) in cases.items():
            mean[rows], variance[rows] = known[name].pointwise()
    return scores(emulator, cases)
