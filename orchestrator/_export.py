"""Runs and predictions as tables, for Python and for files."""

import csv
import math
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
import xarray as xr

from simulators import System

from ._emulators import columns
from ._errors import CampaignError
from ._state import Proposal, Run, State


def runs_dataset(system: System, state: State, model: str | None) -> xr.Dataset:
    runs = [run for run in (state.of(model) if model else state.runs) if run.status != "withdrawn"]
    names = (*system.models[model].inputs, *system.models[model].outputs) if model else system.variables

    def text(field: str) -> Any:
        return np.array([getattr(run, field) for run in runs], dtype=str)

    variables = {} if model else {"model": text("model")}
    variables |= columns(runs, names) | {field: text(field) for field in ("status", "origin")}
    variables["started"] = np.array([run.started and round(run.started * 1000) for run in runs], dtype="datetime64[ms]")
    variables["seconds"] = np.array([run.seconds for run in runs], dtype=float)
    variables["reason"] = text("reason")
    dataset = xr.Dataset({name: ("run", values) for name, values in variables.items()})
    for name in (name for name in names if name in system.inputs and system.inputs[name].unit):
        dataset[name].attrs["units"] = system.inputs[name].unit
    return dataset.assign_coords(run=np.array([run.id for run in runs], dtype=int))


def system_runs(system: System, state: State) -> xr.Dataset:
    """The rows, of the initial design or of an imported table, in which every model succeeded."""
    rows: dict[Any, list[Run]] = {}
    for run in state.runs:
        if (
            run.status == "ok"
            and run.row is not None
            and (run.origin == "imported" or state.settings["independent"] is None)
        ):
            rows.setdefault(run.row, []).append(run)
    whole = [
        {name: value for run in runs for name, value in (run.inputs | run.outputs).items()}
        for runs in rows.values()
        if len(runs) == len(system.models)
    ]
    return xr.Dataset({name: ("run", [row.get(name, np.nan) for row in whole]) for name in system.variables})


def proposals_dataset(system: System, proposals: Sequence[Proposal]) -> xr.Dataset:
    """A table to fill in: each proposal's inputs, and blanks for its outputs."""
    models = [system.models[proposal.model] for proposal in proposals]
    names = [name for name in system.variables if any(name in (*model.inputs, *model.outputs) for model in models)]
    table: dict[str, Any] = {"model": np.array([model.name for model in models], dtype=str)}
    table |= {name: [proposal.inputs.get(name, np.nan) for proposal in proposals] for name in names}
    table |= {name: np.full(len(proposals), "") for name in ("status", "reason")}
    return xr.Dataset({name: ("run", values) for name, values in table.items()}, {"run": [p.id for p in proposals]})


def history(system: System, state: State) -> xr.Dataset:
    steps, labels = state.assessments, {"output": list(system.outputs), "model": list(system.models)}

    def by(key: str, dimension: str) -> tuple[tuple[str, str], Any]:
        values = [[step[key].get(name, np.nan) for name in labels[dimension]] for step in steps]
        return ("step", dimension), np.reshape(values, (len(steps), len(labels[dimension])))

    spent = {key: ("step", [step[key] for step in steps]) for key in ("runs", "cost")}
    return xr.Dataset({"error": by("errors", "output"), "share": by("shares", "model")}, labels | spent)


def _cell(value: Any) -> Any:
    if isinstance(value, str):  # a spreadsheet would run text that starts like a formula
        return f"'{value}" if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return value.isoformat() if hasattr(value, "isoformat") else value


def _write_csv(file: IO[str], headings: Sequence[str], values: Iterable[list[Any]]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_cell, headings))
    writer.writerows(map(_cell, row) for row in zip(*values, strict=True))


def check_destination(path: Path | None, suffixes: Sequence[str] = (".csv", ".nc")) -> None:
    if path and path.suffix.lower() not in suffixes:
        raise CampaignError(f"{path} should end in {' or '.join(suffixes)}.")
    if path and not os.access(path.parent, os.W_OK):
        raise CampaignError(f"Cannot write {path}: its folder is missing or read-only.")


def write_table(dataset: xr.Dataset, path: Path | None) -> None:
    """Write a Dataset of one dimension as CSV, to stdout if there is no path, or as NetCDF."""
    check_destination(path)
    names = [str(name) for name in (*dataset.coords, *dataset.data_vars)]
    arrays = (dataset[name].values for name in names)
    values = ((array.astype("datetime64[ms]") if array.dtype.kind == "M" else array).tolist() for array in arrays)
    if path is None:
        _write_csv(sys.stdout, names, values)
        return
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        if path.suffix.lower() == ".nc":
            partial.write_bytes(dataset.to_netcdf(engine="h5netcdf"))
        else:
            with partial.open("w", encoding="utf-8", newline="") as file:
                _write_csv(file, names, values)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
