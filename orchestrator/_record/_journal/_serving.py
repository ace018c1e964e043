"""Answering a request: its events were made for the campaign as their sender saw it, and are brought up to date."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from ..._errors import CampaignError, format_values
from ..._stored import Ending, Inputs, Succeeded
from .._events import Event, Excluded, Excused, Finished, Imported, Included, Retried, Served, Stopping
from .._runs import Run, fields_of, new_runs
from .._state import State, failures_to_retry
from ._lock import writer_of
from ._requests import Posted

# A warning names this many runs, so that it stays readable.
_MOST_RUNS_NAMED = 10


def answer_with_events(state: State, request: Posted) -> Served:
    """Return the answer to a request that holds events: all of them as they apply to this state, or a refusal."""
    return _tried(state, request)[0]


def with_requests_applied(state: State, requests: Iterable[Posted]) -> State:
    """Return a state as it will be once these requests have been answered. It must be a copy, and may be changed."""
    recorded = len(state.runs)
    waiting = [request for request in requests if request.id not in state.served and not request.count]
    for request in waiting:
        _, state = _tried(state, request)
    state.waiting_requests = tuple(request.id for request in waiting)
    state.waiting_runs = len(state.runs) - recorded
    return state


def describe_left_out(recorded: State, outlook: State) -> str:
    """Warn that a reader goes by the recorded state, and name the runs that it uses against the user's wishes."""
    message = (
        f"{recorded.arrays.campaign} was last written by an earlier linkgasp, and {len(outlook.waiting_requests)} "
        "requests are waiting there. They do not count until a driver, or the next command that writes, has applied "
        "them. `linkgasp amend` with no change does that."
    )
    pairs = zip(recorded.runs, outlook.runs, strict=False)
    unwanted = [str(run.id) for run, later in pairs if run.counts and not later.counts]
    if unwanted:
        named = ", ".join(unwanted[:_MOST_RUNS_NAMED]) + (" and others" if len(unwanted) > _MOST_RUNS_NAMED else "")
        message += f" Until then, predictions still use the runs that they exclude: {named}."
    return message


def _tried(state: State, request: Posted) -> tuple[Served, State]:
    """Return the answer to a request, and the state that its events would give."""
    if request.campaign != state.id or request.amendments != len(state.amendments):
        return Served(
            request.id, refusal="It was made for the campaign as it was before an amendment. Give the command again."
        ), state
    trial = state.copy()
    events = []
    try:
        numbering = _Numbering(state, request)
        for requested in request.events:
            for event in _brought_up_to_date(trial, request, numbering, requested):
                trial.apply(event)
                events.append(event)
    except (CampaignError, ValueError, LookupError) as error:
        return Served(request.id, refusal=str(error)), state
    return Served(request.id, events), trial


class _Numbering:
    """How the runs that a request's sender knew of are numbered now, and which imported ones it did not know of."""

    def __init__(self, state: State, request: Posted) -> None:
        self._recorded = request.runs
        self._foreseen = request.foreseen or []
        imported = [run for run in state.runs[request.runs :] if run.origin == "imported"]
        self._ids = {(run.place, str(run.row)): run.id for run in imported}
        known = set(self._foreseen)
        self.unforeseen = [run for run in imported if (run.place, str(run.row)) not in known]

    def now(self, id: int) -> int:
        """Return the present id of the run that the sender knew by this one."""
        if id < self._recorded:
            return id
        label = self._foreseen[id - self._recorded]
        if label not in self._ids:
            raise CampaignError(
                f"It names run {id}, which an earlier import was expected to add and did not. Check the runs' "
                "numbers, and give the command again."
            )
        return self._ids[label]


def _brought_up_to_date(state: State, request: Posted, numbering: _Numbering, event: Event) -> Sequence[Event]:
    """Return a requested event as it applies to this state, or nothing if it no longer has any effect."""
    match event:
        case Imported():
            return [_import_as_of_now(state, numbering, event)]
        case Finished():
            _require_grid(state, event.ending.outputs if isinstance(event.ending, Succeeded) else {})
            return events_to_finish(state.runs[event.id], event.ending)
        case Excluded() | Included() | Excused():
            return [replace(event, runs=[numbering.now(id) for id in event.runs])]
        case Retried():
            failures = failures_to_retry(state, [state.runs[numbering.now(id)] for id in event.runs])
            return [Retried([run.id for run in failures])] if failures else []
        case Stopping() if request.driver != writer_of(state.arrays.campaign):
            return []  # the driver that it was meant for has ended
    return [event]


def _import_as_of_now(state: State, numbering: _Numbering, event: Imported) -> Imported:
    """Number an import's runs after the campaign's, and drop those that another import has brought unforeseen."""
    new = new_runs(numbering.unforeseen, event.runs, state.arrays)
    for run in new:
        _require_grid(state, run.inputs | run.outputs)
    return replace(
        event,
        runs=[replace(run, id=id) for id, run in enumerate(new, start=len(state.runs))],
        replaced=[numbering.now(id) for id in event.replaced],
        completed=[replace(completion, id=numbering.now(completion.id)) for completion in event.completed],
    )


def _require_grid(state: State, values: Inputs) -> None:
    """Refuse fields that are off the campaign's grid, which another run may have set since the request was made."""
    reason = state.why_off_grid(values)
    if reason:
        raise CampaignError(reason)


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
    message += ", which differs from what you gave."
    if run.asked and run.status == "ok":
        message += " If that was wrong, exclude the run, then tell it again."
    raise CampaignError(message)
