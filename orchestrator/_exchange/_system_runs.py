"""The runs of the whole system: the rows of the initial design, or of a table, in which every use succeeded.

A use is a simulator's place in the graph. An amendment is a recorded change to the system or the settings.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from simulators._support import Placed

from .._fitting import column
from .._record import Run, State, formula_outputs
from .._stored import Inputs, Scalar
from .._tables import has_value, work_out
from ._export import as_dataset

if TYPE_CHECKING:
    import xarray as xr

_Site = tuple[str, tuple[tuple[str, Scalar], ...]]  # a simulator, and the values of its inputs


class _Row(NamedTuple):
    values: Inputs  # all but those that only formulas make and read
    follows_formulas: bool  # whether the campaign itself gave its runs the values of the present formulas


def system_runs(state: State) -> xr.Dataset:
    """Return every variable of the system at each of its whole runs."""
    system = state.system
    rows = list(_complete_rows(state))
    table = {name: column(state, name, [row.values.get(name) for row in rows]) for name in system.variables}
    if system.formulas:
        table = _with_formulas(state, table, np.array([row.follows_formulas for row in rows], dtype=bool))
    return as_dataset(system, table)


def _complete_rows(state: State) -> Iterator[_Row]:
    system = state.system
    by_inputs = _by_inputs(run for runs in state.good.values() for run in runs)
    for runs in _good_runs_by_row(state):
        first = runs[0]
        is_carried = any(run.carried for run in runs)
        point = _point_of(state, first)
        # One run serves several rows where the points are discrete, and several uses where their inputs are equal.
        others = by_inputs if first.point and not is_carried else _by_inputs(runs)
        by_use = _runs_by_use(state, point, runs, others)
        if len(by_use) < len(system.uses) or not _are_from_one_design(by_use.values()):
            continue
        values = dict(point)
        for use, run in by_use.items():
            names = system.uses[use].names
            values |= {names[name]: value for name, value in (run.inputs | run.outputs).items()}
        yield _Row(values, follows_formulas=first.origin != "imported" and not is_carried)


def _site(simulator: str, inputs: Inputs) -> _Site:
    return simulator, tuple(sorted(inputs.items()))


def _by_inputs(runs: Iterable[Run]) -> dict[_Site, Run]:
    return {_site(run.model, run.inputs): run for run in runs}


def _good_runs_by_row(state: State) -> list[list[Run]]:
    """Group the good runs by the row that they belong to, where that row can be a run of the whole system."""
    # In an independent design, or in a sweep of a loop, what one use read is not what another made.
    design_is_consistent = state.settings.independent is None and not state.system.loops
    rows = defaultdict(list)
    for run in state.runs:
        if run.status == "ok" and run.row is not None and (run.origin == "imported" or design_is_consistent):
            rows[run.row].append(run)
    return list(rows.values())


def _point_of(state: State, run: Run) -> Inputs:
    """Return the system's inputs in a run's row, as far as models read them and the row's runs may not record them."""
    system = state.system
    read = {name for model in system.models.values() for name in model.inputs}
    if run.origin == "imported":
        point = run.context or {}
    else:
        assert isinstance(run.row, int)
        designs = [state.design[name] for name in system.formulas]
        point = {name: values[run.row] for own in designs for name, values in own.items() if run.row < len(values)}
        point |= run.point or {}
    return {name: value for name, value in point.items() if name in read}


def _runs_by_use(state: State, point: Inputs, runs: Sequence[Run], others: Mapping[_Site, Run]) -> dict[str, Run]:
    """Return a row's run of each use that has one. A use that lacks its own takes one of `others` at its inputs."""
    system = state.system
    by_use = {run.place: run for run in runs}
    if len(by_use) == len(system.uses):
        return by_use
    known = dict(point)
    for run in runs:
        known = {system.uses[run.place].names[name]: value for name, value in run.inputs.items()} | known
    for name, model in system.models.items():
        has_inputs = all(each in known for each in model.inputs)
        if name in system.formulas:
            known |= formula_outputs(state, name, known).outputs if has_inputs else {}
            continue
        use = system.uses[name]
        if name not in by_use and has_inputs:
            inputs = {use.own_names[each]: known[each] for each in use.inputs}
            if _site(use.simulator, inputs) in others:
                by_use[name] = others[_site(use.simulator, inputs)]
        if name in by_use:
            known |= {use.names[each]: value for each, value in by_use[name].outputs.items()}
    return by_use


def _are_from_one_design(runs: Iterable[Run]) -> bool:
    """Return False if some runs were kept through an amendment that changed the rows, and others were made after it."""
    runs = list(runs)
    last_id = max(run.id for run in runs)
    return all(run.carried is None or run.carried > last_id for run in runs)


def _with_formulas(state: State, table: dict[str, Any], follows_formulas: np.ndarray) -> dict[str, Any]:
    """Add the formulas' values. Drop the rows that lack one, or in which a simulator got another value than that."""
    system = state.system
    worked = work_out(system, {name: np.asarray(values) for name, values in table.items()})
    is_whole = np.ones(len(follows_formulas), dtype=bool)
    for disagrees in worked.disagrees.values():
        is_whole &= follows_formulas | ~disagrees

    table = dict(table)
    for name in (name for formula in system.formulas.values() for name in formula.outputs):
        if name not in worked.exact:
            is_whole[:] = False
            continue
        is_whole &= has_value(worked.exact[name])
        values = worked.filled[name]
        if name in system.fields:
            dims = system.fields[name]
            known = state.layouts.axes(system, state.arrays, dims)
            sizes = dict(zip(dims, values.shape[1:], strict=True))
            axes = {dim: axis for dim, axis in known.items() if len(axis) == sizes.get(dim)}
            table[name] = Placed(values, axes).labelled(("run", *dims))
        else:
            table[name] = values
    return {name: values[is_whole] for name, values in table.items()}
