"""The results of proposed runs, checked in full and turned into events before any is recorded."""

import math
import numbers
from dataclasses import replace
from typing import Any

import numpy as np

from simulators import Choice, Model, SimulatorError, System
from simulators._support import not_finite

from .._errors import CampaignError, log
from .._record import EXCLUDED, SET_ASIDE, Finished, Proposal, Run, State, as_news, fields_of
from .._stored import Ending, Failed, Inputs, Succeeded, Withdrawn, packed
from .._tables import Table
from ._rows import checked_inputs, on_grid, read_variables, seconds_at, status_at, text_at, values_at


def run_numbered(state: State, number: Any) -> Run:
    if not isinstance(number, numbers.Real) or number not in range(len(state.runs)):
        raise CampaignError(f"This campaign has no run {number!r}.")
    return state.runs[int(number)]  # type: ignore[call-overload]


def proposal_of(state: State, run: Run) -> Proposal:
    """With the array of each field among its inputs."""
    arrays = {name: state.arrays.load(value) for name, value in fields_of(run.inputs).items()}
    return replace(run.proposal, inputs=run.proposal.inputs | arrays)


def _same_inputs(state: State, run: Run, proposal: Proposal) -> bool:
    own, given, fields = proposal_of(state, run).inputs, proposal.inputs, state.system.fields
    return own.keys() == given.keys() and all(
        np.array_equal(own[v], given[v], equal_nan=True) if v in fields else own[v] == given[v] for v in own
    )


def proposed_run(state: State, proposal: Proposal | int) -> Run:
    if not isinstance(proposal, Proposal):
        return run_numbered(state, proposal)
    run = run_numbered(state, proposal.id)
    if run.model != proposal.model or (run.status == "pending" and not _same_inputs(state, run, proposal)):
        raise CampaignError(f"Proposal {proposal.id} is not this campaign's, or its inputs were changed.")
    return run


def _model_of(state: State, run: Run) -> Model:
    if run.aside or run.model not in state.system.models:
        raise CampaignError(f"Run {run.id} is from before an amendment, and no longer holds for its model.")
    return state.system.models[run.model]


def told(state: State, run: Run, result: Any, reason: str | None, seconds: float | None) -> Ending:
    """How a run ended. A missing or non-finite result fails it; one of the wrong shape is the caller's mistake."""
    if seconds is not None and not 0 <= seconds < math.inf:
        raise CampaignError(f"seconds must be a finite number that is not negative, not {seconds!r}.")
    seconds = None if seconds is None else float(seconds)
    if reason is not None or result is None:
        return Failed(str(reason or "It was reported as failed."), seconds=seconds)
    try:
        model = _model_of(state, run)
        absent = [name for name in state.predates(run) if hasattr(result, "keys") and name not in result]
        outputs = model.without(absent).read(result)
    except SimulatorError as error:
        raise CampaignError(f'Cannot take the result of run {run.id} of "{run.model}". {error}') from None
    for fault in filter(None, map(not_finite, outputs, outputs.values())):
        return Failed(fault, seconds=seconds)
    outputs |= {name: packed(outputs[name], model.fields[name]) for name in outputs.keys() & model.fields.keys()}
    if misfit := state.off_grid(outputs):
        raise CampaignError(f'Cannot take the result of run {run.id} of "{run.model}". {misfit}')
    return state.admitted(Succeeded(outputs, seconds=seconds))


def told_table(state: State, data: Any) -> list[Finished]:
    """The results in a table like the one that `ask` wrote. Rows that are still blank stay pending."""
    system = state.system
    table = read_variables(system, data, ("run", *system.variables, "seconds"), ("model", "status", "reason"))
    table = on_grid(state, table)
    numbered, state, events = table.complete(["run"])["run"], state.copy(), []
    for index, number in enumerate(numbered.tolist()):
        status, reason = status_at(table, index), text_at(table, "reason", index)
        if status in (EXCLUDED, SET_ASIDE):
            continue
        try:
            run = run_numbered(state, int(number) if number.is_integer() else number)
            if text_at(table, "model", index) not in ("", run.model):
                raise CampaignError(f'Run {run.id} is of model "{run.model}". Is this file from another campaign?')
        except CampaignError as error:
            raise CampaignError(f"{table.where(index)}: {error}") from None
        if run.aside or run.model not in system.models:
            log.warning("Run %d is from before an amendment, and is passed over.", run.id)
            continue
        model = system.models[run.model]
        table.require_scalars(model.outputs, ["run"])
        outputs = values_at(table, model.outputs, index)
        reported = any((name, index) in table.failed for name in model.outputs)
        if status == "withdrawn":
            ending: Ending = Withdrawn()
        elif status == "failed" or (not outputs and (reason or reported)):
            ending = Failed(reason or "It was reported as failed.")
        elif not outputs and status != "ok":
            table.require(name for name in model.outputs if name not in state.predates(run))
            continue
        elif missing := [name for name in model.outputs if name not in (*outputs, *state.predates(run))]:
            table.require(missing)
            raise CampaignError(
                f'{table.where(index, missing[0])}: give a finite number, or set status to "failed" or "withdrawn".'
            )
        else:
            ending = Succeeded(
                outputs, inputs=_inputs_used(system, run, table, index), seconds=seconds_at(table, index)
            )
        try:
            news = as_news(run, state.admitted(ending))
        except CampaignError as error:
            raise CampaignError(f"{table.where(index)}: {error}") from None
        for event in news:
            state.apply(event)
        events += news
    return events


def _short(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _inputs_used(system: System, run: Run, table: Table, index: int) -> Inputs | None:
    """A spreadsheet may round the inputs, and the rounded values are what was run. More than that is a mix-up."""
    used = checked_inputs(
        system, table, index, values_at(table, [v for v in run.inputs if v not in system.fields], index)
    )
    for name, value in used.items():
        span = system.inputs.get(name)
        if isinstance(span, Choice) or (span and span.integer):
            slack = 0.0
        else:
            slack = 0.01 * (span.high - span.low) if span and not span.log else 0.01 * abs(run.inputs[name])
        if value != run.inputs[name] and (not slack or abs(value - run.inputs[name]) > slack):
            raise CampaignError(
                f"{table.where(index, name)}: run {run.id} was asked for at {_short(run.inputs[name])}, "
                f"not {_short(value)}. If the run really was made there, import it."
            )
    return run.inputs | used if run.inputs | used != run.inputs else None
