"""Importing runs straight from another campaign. They are exported to a table, and that is imported."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from simulators import Choice, Model, System
from simulators._support import digests_differ

from ..._errors import CampaignError, log
from ..._record import Imported, ImportedRun, Run, State, constant_text, simulator_making
from ..._stored import Succeeded
from .._export import runs_dataset
from .._rows import model_named
from ._import import ImportPlan, plan_import

if TYPE_CHECKING:
    import xarray as xr


def plan_reuse(state: State, name: str | None, other: State, replacing: bool) -> ImportPlan:
    """Return what is new in another campaign, for the simulator with this name or else for all that the two share."""
    folder = other.arrays.campaign
    if other.id == state.id and folder.resolve() == state.arrays.campaign.resolve():
        raise CampaignError("A campaign cannot import its own runs.")
    simulators = [model_named(state.system, name)] if name else list(state.system.simulators.values())

    trial = state.copy()  # each simulator's runs are applied to it, so that the next one's are numbered after them
    parts = []
    remarks = []  # on the simulators that get no runs
    for ours in simulators:
        try:
            theirs = _counterpart(ours, state.system, other.system)
        except CampaignError as error:
            remarks.append(f'"{ours.name}" can take no runs from {folder}. {error}')
            continue
        runs = [run for run in other.runs_of(theirs.name) if _holds_for(ours, state.system, run)]
        if not runs:
            remarks.append(f'{folder} has no runs of "{theirs.name}" that hold for "{ours.name}".')
            continue
        table = _as_table(other, runs, ours, theirs)
        plan = _with_digests(plan_import(trial, ours.name, table, replacing, optional=ours.outputs), runs)
        _warn_of_other_code(state, ours.name, plan.event.runs)
        trial.apply(plan.event)
        parts.append(plan)

    if not parts:
        raise CampaignError(remarks[0])
    for remark in remarks:
        log.warning("%s", remark)
    return _joined(parts)


def _counterpart(ours: Model, system: System, other: System) -> Model:
    """Return the other system's simulator that makes the same outputs. Refuse it if its runs are not runs of ours."""
    makers = [simulator_making(other, name) for name in ours.outputs if name in other.producers]
    if not makers:
        raise CampaignError(f'It has no model that makes {", ".join(ours.outputs)}, as "{ours.name}" does.')
    theirs = other.simulators[ours.name if ours.name in makers else makers[0]]

    # A constant on one side may be an input on the other.
    read_by_theirs = {*theirs.inputs, *theirs.constants}
    unshared = read_by_theirs ^ {*ours.inputs, *ours.constants}
    if unshared:
        name = min(unshared)
        reader = f'Its model "{theirs.name}"' if name in read_by_theirs else f'This campaign\'s model "{ours.name}"'
        raise CampaignError(f'{reader} takes "{name}", and the other does not.')

    for name, value in ours.constants.items():
        our_text = constant_text(value)
        their_text = constant_text(theirs.constants.get(name, value))
        if their_text != our_text:
            raise CampaignError(f'Its model "{theirs.name}" has {name} = {their_text}, not {our_text}.')
    for name in (*ours.inputs, *ours.outputs):
        our_unit = system.unit_of(name)
        their_unit = other.unit_of(name)
        if our_unit and their_unit and our_unit != their_unit:
            raise CampaignError(f'It has "{name}" in {their_unit}, not {our_unit}.')
    return theirs


def _holds_for(ours: Model, system: System, run: Run) -> bool:
    """Return whether a run of the other campaign has a result of use here, at our constants and among our choices."""
    if not run.stands or run.guessed:
        return False
    shares_outputs = run.status == "ok" and any(name in run.outputs for name in ours.outputs)
    if not (shares_outputs or run.status == "failed"):
        return False
    for name, value in ours.constants.items():
        if name in run.inputs and constant_text(run.inputs[name]) != constant_text(value):
            return False
    given = run.fixed | run.inputs
    for name in ours.inputs:
        span = system.inputs.get(name)
        if isinstance(span, Choice) and given[name] not in span.choices:
            return False
    return True


def _as_table(other: State, runs: Sequence[Run], ours: Model, theirs: Model) -> xr.Dataset:
    """Return the other campaign's runs as a table for our simulator, with a row for each in the same order."""
    table = runs_dataset(other, theirs.name).sel(run=[run.id for run in runs])
    for name in ours.inputs:
        if name not in table and name in theirs.constants:
            table = table.assign({name: ("run", np.full(len(runs), theirs.constants[name]))})
    wanted = (*ours.inputs, *ours.outputs, "status", "reason", "seconds")
    return table[[name for name in wanted if name in table]]


def _with_digests(plan: ImportPlan, sources: Sequence[Run]) -> ImportPlan:
    """Give each successful run the digest of the code that made it. `sources` has the run behind each row."""
    runs = []
    for run in plan.event.runs:
        if isinstance(run.ending, Succeeded):
            # An imported run's `row` is "TABLE:INDEX".
            index = int(run.row.partition(":")[2])
            run = replace(run, ending=replace(run.ending, simulator=sources[index].simulator))
        runs.append(run)
    return replace(plan, event=replace(plan.event, runs=runs))


def _warn_of_other_code(state: State, simulator: str, runs: Sequence[ImportedRun]) -> None:
    digests = [run.ending.simulator for run in runs if isinstance(run.ending, Succeeded)]
    if digests_differ([state.simulators.get(simulator), *digests]):
        log.warning('The runs of "%s" were made by other code than this campaign has run.', simulator)


def _joined(parts: Sequence[ImportPlan]) -> ImportPlan:
    event = Imported(
        runs=[run for part in parts for run in part.event.runs],
        replaced=[id for part in parts for id in part.event.replaced],
        completed=[completion for part in parts for completion in part.event.completed],
    )
    return ImportPlan(event, clashes=[id for part in parts for id in part.clashes])
