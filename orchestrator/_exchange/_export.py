"""A campaign's runs, proposals and history as xarray Datasets. xarray is imported only when one is made.

A field is a variable that is an array. An amendment is a recorded change to the system or the settings. Runs that it
makes untrue are set aside. A use is a simulator's place in the graph.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from emulation import Encoding
from simulators import Model, System

from .._errors import printable
from .._fitting import column, columns, encoding_of
from .._record import Assessed, Proposal, Run, State, describe_run_off_scale, grid_of_key, in_declared_form
from .._stored import Field, Inputs, Values
from .._tables import DEFINITION, EXCUSED, GUESSED, Definition, added_name, notes_on_axes

if TYPE_CHECKING:
    import xarray as xr

# By name, an array of shape (runs,), or for a field a DataArray whose first dimension is "run".
_Columns = dict[str, Any]

_NO_ANSWER = (np.nan, np.nan, np.nan)


def runs_dataset(state: State, simulator: str | None) -> xr.Dataset:
    """Return the runs of one simulator, or of all, whatever their status. Only withdrawn ones are left out."""
    runs = [run for run in state.runs if simulator in (None, run.model) and run.ended_as != "withdrawn"]
    return exported(state, runs, [state.system.simulators[simulator]] if simulator else None)


def exported(state: State, runs: Sequence[Run], simulators: Sequence[Model] | None) -> xr.Dataset:
    """Return these runs with the variables of these simulators, or else with all of the system's."""
    system = state.system
    labels = _texts(printable(run.model) for run in runs)
    table: _Columns = {}
    if simulators is None:
        simulators = list(system.simulators.values())
        variables = _variables_of_runs(system, runs)
        table["model"] = labels
    else:
        variables = list(dict.fromkeys(name for each in simulators for name in (*each.inputs, *each.outputs)))
    table |= columns(state, runs, variables)
    table |= _former_variables(system, runs)
    table |= _seeds(simulators, [run.seed for run in runs])

    table["status"] = _texts(run.status for run in runs)
    table["origin"] = _texts(run.origin for run in runs)
    milliseconds = [None if run.started is None else round(run.started * 1000) for run in runs]
    table["started"] = np.array(milliseconds, dtype="datetime64[ms]")
    table["seconds"] = np.array([run.seconds for run in runs], dtype=float)
    table["reason"] = _texts(_reason(state, run) for run in runs)
    table[_unused_name("revision", [*table, *system.coords])] = np.array([run.revision for run in runs], dtype=int)

    # These come last, so that the columns of earlier releases keep their places.
    table.setdefault("model", labels)
    constants = [name for simulator in system.simulators.values() for name in simulator.constants]
    dims = [dim for dims in system.fields.values() for dim in dims]
    taken = [*table, *system.variables, *constants, *dims]
    table[added_name(EXCUSED, taken)] = np.array([run.excused for run in runs], dtype=bool)
    table[added_name(GUESSED, taken)] = np.array([run.guessed for run in runs], dtype=bool)
    table[added_name(DEFINITION, taken)] = _definitions(system, runs, table)

    dataset = as_dataset(system, table).assign_coords(run=np.array([run.id for run in runs], dtype=int))
    if state.amendments:
        lines = [f"After {each.runs} runs: {'; '.join(each.changes)}" for each in state.amendments]
        dataset = dataset.assign_attrs(amendments="\n".join(lines))
    return dataset


def _variables_of_runs(system: System, runs: Sequence[Run]) -> list[str]:
    """Return the system's variables, but for the outputs of formulas and `same_as` models that no run can have."""
    held = {name for simulator in system.simulators.values() for name in (*simulator.inputs, *simulator.outputs)}
    held.update(name for run in runs if run.aside for name in (*run.inputs, *run.outputs))
    return [name for name in system.variables if name in held or name in system.inputs]


def _texts(values: Iterable[str]) -> np.ndarray:
    return np.array(list(values), dtype=str)


def _unused_name(name: str, taken: Collection[str]) -> str:
    """Add underscores to a column's name until it displaces none of the user's."""
    while name in taken:
        name += "_"
    return name


def _reason(state: State, run: Run) -> str:
    """Return why a run is left out or has failed, or else any remark on its values."""
    if run.aside:
        return run.aside.reason
    return run.excluded or run.reason or describe_run_off_scale(run, state)


def _seeds(simulators: Iterable[Model], rows: Sequence[Inputs]) -> _Columns:
    """Return a column for the seed of each simulator that takes one."""
    names = [simulator.seed for simulator in simulators if simulator.seed]
    return {name: np.array([row.get(name, np.nan) for row in rows]) for name in names}


def _definitions(system: System, runs: Sequence[Run], table: _Columns) -> np.ndarray:
    """Return the text of each run's definition. The column holds objects, so that equal texts are stored once."""
    texts: dict[Hashable, str] = {}
    cells = []
    for run in runs:
        # A run that is not set aside holds for its simulator as that is now.
        key = run.id if run.aside else (run.model, run.simulator, run.pooled and run.use)
        if key not in texts:
            texts[key] = _definition(system, run, table).text
        cells.append(texts[key])
    return np.array(cells, dtype=object if cells else str)


def _definition(system: System, run: Run, table: _Columns) -> Definition:
    simulator = system.simulators.get(run.model)
    inputs = list(simulator.inputs if simulator else run.inputs)
    outputs = list(simulator.outputs if simulator else run.outputs)
    constants = simulator.constants if simulator else {}
    if run.aside:
        constants = {
            name: value
            for name, value in run.made_with.items()
            if not grid_of_key(name) and not isinstance(value, Field)
        }
    units = {name: system.unit_of(name) for name in (*inputs, *outputs) if system.unit_of(name)}
    axes = notes_on_axes(table[name] for name in (*inputs, *outputs) if name in system.fields and name in table)
    return Definition(
        inputs, outputs, constants, units, code=run.simulator, axes=axes, use=run.use if run.pooled else None
    )


def _former_variables(system: System, runs: Sequence[Run]) -> _Columns:
    """Return a column for each number that runs which are set aside have, under a name that the system has lost."""
    taken = set(system.variables)
    taken.update(name for simulator in system.simulators.values() for name in simulator.constants)
    taken.update(dim for dims in system.fields.values() for dim in dims)

    rows = []
    for run in runs:
        values = run.fixed | run.inputs | run.spare | run.outputs if run.aside else {}
        rows.append({name: value for name, value in values.items() if isinstance(value, int | float)})
    names = dict.fromkeys(name for row in rows for name in row if name not in taken)
    return {name: np.array([row.get(name, np.nan) for row in rows], dtype=float) for name in names}


def as_dataset(system: System, table: _Columns) -> xr.Dataset:
    """Return columns as a Dataset over "run", with each variable's encoding in its attributes."""
    import xarray as xr

    variables = {}
    for name, values in table.items():
        if name not in system.fields:
            variables[name] = ("run", values)
        elif all(values.shape[1:]):  # a field is left out while its shape is unknown
            variables[name] = values
    dataset = xr.Dataset(variables)

    for simulator in system.simulators.values():
        if simulator.seed in dataset:
            dataset[simulator.seed].attrs = Encoding(integer=True).attrs
    for name in system.variables:
        if name in dataset:
            span = system.inputs.get(name)
            encoding = encoding_of(span) if span else _encoding_of_output(system, name, dataset[name].values)
            dataset[name].attrs = encoding.attrs
    return dataset


def _encoding_of_output(system: System, name: str, values: np.ndarray) -> Encoding:
    """Return an output's unit and type. A column with a value of another type stays as floats, to lose nothing."""
    variable = system.declared.get(name)
    unit = system.unit_of(name)
    if variable is None or not (variable.choices or variable.integer) or values.dtype.kind not in "biuf":
        return Encoding(unit=unit)
    given = values[~np.isnan(values)].astype(float)
    if variable.choices:
        return Encoding(choices=variable.choices if np.isin(given, variable.choices).all() else (), unit=unit)
    return Encoding(integer=bool((given % 1 == 0).all()), unit=unit)


def proposals_dataset(state: State, proposals: Sequence[Proposal]) -> xr.Dataset:
    """Return a table for the user to fill in: each proposal's inputs, and blanks for its outputs."""
    system = state.system
    runs = [state.runs[proposal.id] for proposal in proposals]
    simulators = [system.simulators[proposal.model] for proposal in proposals]
    sent = [in_declared_form(system, run.inputs) for run in runs]
    involved = {name for simulator in simulators for name in (*simulator.inputs, *simulator.outputs)}

    table: _Columns = {"model": _texts(simulator.name for simulator in simulators)}
    for name in system.variables:
        if name in involved:
            table[name] = column(state, name, [inputs.get(name) for inputs in sent])
    table |= _seeds(simulators, [proposal.inputs for proposal in proposals])
    table["status"] = np.full(len(proposals), "")
    table["reason"] = np.full(len(proposals), "")
    return as_dataset(system, table).assign_coords(run=[run.id for run in runs])


def history(state: State) -> xr.Dataset:
    """Return every assessment along the dimension "step": the outputs' errors, the uses' shares, and any answer."""
    import xarray as xr

    steps = state.assessments
    outputs = list(state.system.outputs)
    uses = list(state.system.uses)
    variables: dict[str, object] = {
        "error": (("step", "output"), _matrix([step.errors for step in steps], outputs)),
        "share": (("step", "model"), _matrix([step.shares for step in steps], uses)),
    }
    if any(step.noise for step in steps):
        variables["noise"] = (("step", "output"), _matrix([step.noise for step in steps], outputs))
    variables |= _answer_history(steps)
    coords = {
        "output": outputs,
        "model": uses,
        "runs": ("step", [step.runs for step in steps]),
        "cost": ("step", [step.cost for step in steps]),
    }
    if any(step.free_runs for step in steps):
        coords["free_runs"] = ("step", [step.free_runs for step in steps])
    return xr.Dataset(variables, coords)


def _matrix(rows: Sequence[Values], names: Sequence[str]) -> np.ndarray:
    """Return an array of shape (rows, names), with NaN where a row lacks a name."""
    values = [[row.get(name, np.nan) for name in names] for row in rows]
    return np.reshape(values, (len(rows), len(names)))


def _answer_history(steps: Sequence[Assessed]) -> dict[str, object]:
    """Return the history of the first value in the latest answer, and of the ends of its interval."""
    latest = steps[-1].answer if steps else None
    label = next(iter(latest.values), None) if latest else None
    if not label:
        return {}
    answers = np.array([step.answer.values.get(label, _NO_ANSWER) if step.answer else _NO_ANSWER for step in steps])
    names = ("answer", "answer_low", "answer_high")
    return {name: ("step", answers[:, k], {"long_name": label}) for k, name in enumerate(names)}
