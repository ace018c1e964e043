"""Answering a request: its events were made for the campaign as their sender saw it, and are brought up to date."""

from collections.abc import Sequence
from dataclasses import replace

from ..._errors import CampaignError, format_values
from ..._stored import Ending, Succeeded
from .._events import Event, Finished, Imported, Served, Stopping
from .._runs import Run, fields_of, new_runs
from .._state import State
from ._requests import Posted


def answer_with_events(state: State, request: Posted) -> Served:
    """Return the answer to a request that holds events: all of them as they apply to this state, or a refusal."""
    if request.campaign != state.id or request.amendments != len(state.amendments):
        return Served(request.id, refusal="It was made for the campaign as it was before an amendment.")
    trial = state.copy()
    events = []
    try:
        for requested in request.events:
            for event in _brought_up_to_date(trial, request, requested):
                trial.apply(event)
                events.append(event)
    except (CampaignError, ValueError, LookupError) as error:
        return Served(request.id, refusal=str(error))
    return Served(request.id, events)


def _brought_up_to_date(state: State, request: Posted, event: Event) -> Sequence[Event]:
    """Return a requested event as it applies to this state, or nothing if it no longer has any effect."""
    if isinstance(event, Imported):
        return [_renumbered(state, event, runs_seen=request.runs)]
    if isinstance(event, Finished):
        return events_to_finish(state.runs[event.id], event.ending)
    if isinstance(event, Stopping) and not request.stops_us:
        return []  # the driver that it was meant for has ended
    return [event]


def _renumbered(state: State, event: Imported, runs_seen: int) -> Imported:
    """Number an import's runs after the campaign's, and drop those that another import has brought meanwhile."""
    brought = [run for run in state.runs[runs_seen:] if run.origin == "imported"]
    new = new_runs(brought, event.runs, state.arrays)
    runs = [replace(run, id=id) for id, run in enumerate(new, start=len(state.runs))]
    return replace(event, runs=runs)


def events_to_finish(run: Run, ending: Ending) -> list[Finished]:
    """Return the event that ends this run, or none if it has ended in this way already. Refuse a conflicting one."""
    outputs = ending.outputs if isinstance(ending, Succeeded) else {}
    if run.ended_as == ending.status and run.outputs == outputs:
        return []
    if run.can_end_as(ending.status):
        return [Finished(run.id, ending)]

    message = f"Run {run.id} is already recorded as {run.status}"
    if run.outputs:
        message += f" {format_values(run.outputs) if fields_of(run.outputs) else run.outputs}"
    message += ", which differs."
    if run.asked and run.status == "ok":
        message += " If that was wrong, exclude the run, then tell it again."
    raise CampaignError(message)
