"""A campaign's runs and history as Datasets."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from emulation import Encoding
from simulators import Model, System

from .._errors import printable
from .._fitting import column, columns, encoding_of
from .._record import Proposal, Run, State, kept_off_scale
from .._stored import Inputs

if TYPE_CHECKING:
    import xarray as xr


def _described(system: System, columns: Mapping[str, Any]) -> xr.Dataset:
    """Over "run". A field is left out while its shape is unknown."""
    known = {name: c for name, c in columns.items() if name not in system.fields or all(c.shape[1:])}
    import xarray as xr

    dataset = xr.Dataset({name: c if name in system.fields else ("run", c) for name, c in known.items()})
    for name in (model.seed for model in system.models.values() if model.seed in dataset):
        dataset[name].attrs = Encoding(integer=True).attrs
    for name in (name for name in system.variables if name in dataset):
        encoding = encoding_of(system.inputs[name]) if name in system.inputs else Encoding(unit=system.unit_of(name))
        dataset[name].attrs = encoding.attrs
    return dataset


def _seeds(models: Iterable[Model], rows: Sequence[Inputs]) -> dict[str, Any]:
    return {model.seed: np.array([row.get(model.seed, np.nan) for row in rows]) for model in models if model.seed}


def _reason(state: State, run: Run) -> str:
    return run.aside.reason if run.aside else run.excluded or run.reason or kept_off_scale(run, state)


def _former(state: State, runs: Sequence[Run]) -> dict[str, Any]:
    """Columns for the numbers of runs that are set aside, where the system no longer has their variables."""
    rows = [run.fixed | run.inputs | run.spare | run.outputs if run.aside else {} for run in runs]
    constants = {name for model in state.system.models.values() for name in model.constants}
    taken = {*state.system.variables, *constants, *(dim for dims in state.system.fields.values() for dim in dims)}
    names = dict.fromkeys(v for row in rows for v, x in row.items() if isinstance(x, int | float) and v not in taken)
    return {
        v: np.array([x if isinstance(x := row.get(v), int | float) else np.nan for row in rows], dtype=float)
        for v in names
    }


def runs_dataset(state: State, model: str | None) -> xr.Dataset:
    system = state.system
    runs = [run for run in state.runs if model in (None, run.model) and run.ended_as != "withdrawn"]
    names = (*system.models[model].inputs, *system.models[model].outputs) if model else system.variables

    def text(field: str) -> Any:
        return np.array([printable(getattr(run, field)) for run in runs], dtype=str)

    variables = {} if model else {"model": text("model")}
    seeds = _seeds([system.models[model]] if model else system.models.values(), [run.seed for run in runs])
    variables |= (
        columns(state, runs, names)
        | _former(state, runs)
        | seeds
        | {field: text(field) for field in ("status", "origin")}
    )
    started = [None if run.started is None else round(run.started * 1000) for run in runs]
    variables["started"] = np.array(started, dtype="datetime64[ms]")
    variables["seconds"] = np.array([run.seconds for run in runs], dtype=float)
    variables["reason"] = np.array([_reason(state, run) for run in runs], dtype=str)
    heading = next(
        name for k in itertools.count() if (name := "revision" + "_" * k) not in (*variables, *system.coords)
    )
    variables[heading] = np.array([run.revision for run in runs], dtype=int)
    dataset = _described(system, variables).assign_coords(run=np.array([run.id for run in runs], dtype=int))
    lines = [f"After {each.runs} runs: {'; '.join(each.changes)}" for each in state.amendments]
    return dataset.assign_attrs({"amendments": "\n".join(lines)} if lines else {})


def _is_one_sweep(runs: Sequence[Run]) -> bool:
    """Not if some were kept through an amendment that changed the rows, and others were made after it."""
    return all(run.carried is None or run.carried > max(other.id for other in runs) for run in runs)


def system_runs(state: State) -> xr.Dataset:
    """The rows, of the initial design or of an imported table, in which every model succeeded."""
    system = state.system
    rows: dict[int | str, list[Run]] = {}
    for run in state.runs:
        if (
            run.status == "ok"
            and run.row is not None
            and (run.origin == "imported" or (state.settings.independent is None and not system.loops))
        ):
            rows.setdefault(run.row, []).append(run)
    # A row of candidates or of discrete inputs may need a run that another row has made.
    made = {(run.model, *sorted(run.inputs.items())): run for runs in state.good.values() for run in runs}
    for runs in (runs for runs in rows.values() if runs[0].point and not any(run.carried for run in runs)):
        known, present = dict(runs[0].point or {}), {run.model: run for run in runs}
        for name, model in system.models.items():
            if name not in present and (
                twin := made.get((name, *sorted((v, known.get(v, np.nan)) for v in model.inputs)))
            ):
                runs.append(present.setdefault(name, twin))
            known |= present[name].outputs if name in present else {}
    whole = [
        {name: value for run in runs for name, value in (run.inputs | run.outputs).items()}
        for runs in rows.values()
        if len(runs) == len(system.models) and _is_one_sweep(runs)
    ]
    return _described(system, {v: column(state, v, [row.get(v) for row in whole]) for v in system.variables})


def proposals_dataset(state: State, proposals: Sequence[Proposal]) -> xr.Dataset:
    """A table to fill in: each proposal's inputs, and blanks for its outputs."""
    system, runs = state.system, [state.runs[proposal.id] for proposal in proposals]
    models = [system.models[proposal.model] for proposal in proposals]
    names = [name for name in system.variables if any(name in (*model.inputs, *model.outputs) for model in models)]
    table: dict[str, Any] = {"model": np.array([model.name for model in models], dtype=str)}
    table |= {name: column(state, name, [run.inputs.get(name) for run in runs]) for name in names}
    table |= _seeds(models, [proposal.inputs for proposal in proposals])
    table |= {name: np.full(len(proposals), "") for name in ("status", "reason")}
    return _described(system, table).assign_coords(run=[run.id for run in runs])


def history(state: State) -> xr.Dataset:
    steps, labels = state.assessments, {"output": list(state.system.outputs), "model": list(state.system.models)}

    def by(key: str, dimension: str) -> tuple[tuple[str, str], Any]:
        values = [[getattr(step, key).get(name, np.nan) for name in labels[dimension]] for step in steps]
        return ("step", dimension), np.reshape(values, (len(steps), len(labels[dimension])))

    spent = {key: ("step", [getattr(step, key) for step in steps]) for key in ("runs", "cost")}
    more: dict[str, Any] = {"noise": by("noise", "output")} if any(step.noise for step in steps) else {}
    if steps and (last := steps[-1].answer) and (label := next(iter(last.values), None)):
        found = np.array(
            [step.answer.values.get(label, [np.nan] * 3) if step.answer else [np.nan] * 3 for step in steps]
        )
        more |= {
            f"answer{side}": ("step", found[:, k], {"long_name": label}) for k, side in enumerate(("", "_low", "_high"))
        }
    import xarray as xr

    return xr.Dataset({"error": by("errors", "output"), "share": by("shares", "model")} | more, labels | spent)
