"""Turning the user's wish to have failed runs made again into an event."""

from .._errors import CampaignError, log
from .._record import Event, Retried, Run, State, failures_to_retry, later_attempts, shell_command, why_any_unusable
from ._excluding import runs_numbered
from ._rows import model_named


def retry_events(state: State, given: object, model: str | None) -> list[Event]:
    """Return the event that retries the runs with these numbers or, given None, every failure. There may be none.

    `model` limits that to one simulator.
    """
    simulator = None if model is None else model_named(state.system, model).name
    if given is None:
        runs = [run for run in state.runs if simulator in (None, run.model)]
    else:
        runs = runs_numbered(state, given)
        for run in runs:
            _require_failure(state, run, simulator)
        for id, later in later_attempts(state, runs).items():
            log.warning(
                "Run %d has been made again already, as run %d, which is %s.", id, later, state.runs[later].status
            )
    ids = [run.id for run in failures_to_retry(state, runs)]
    return [Retried(ids)] if ids else []


def _require_failure(state: State, run: Run, simulator: str | None) -> None:
    """Refuse a run that the user has named, unless it is a failure that can be made again."""
    if simulator not in (None, run.model):
        why = f'is of model "{run.model}", not "{simulator}".'
    elif run.has_failed:
        unusable = why_any_unusable(state.system, run.inputs)
        if not unusable:
            return
        why = f"has inputs that cannot be run. {unusable}"
    elif run.aside:
        why = f"was set aside by an amendment. {run.aside.reason}"
    elif run.ended_as == "ok":
        why = "did not fail. If its result is wrong, exclude it, and the campaign may choose its inputs again."
    elif run.excluded is not None:
        why = f"is excluded. Include it first: {shell_command(state, 'include', run.id)}"
    else:
        why = f"is {run.status}, and has not failed."
    raise CampaignError(f"Run {run.id} {why} Nothing was retried.")
