"""Turning the user's wish to exclude runs, or to include them again, into events."""

import numbers
from collections.abc import Iterable

from .._errors import CampaignError
from .._record import Event, Excluded, Included, Run, State, shell_command
from ._tell import run_numbered


def exclusion_events(state: State, given: object, reason: str) -> list[Event]:
    """Return the event that excludes the runs with these numbers, or none if all are excluded for this reason."""
    if not (isinstance(reason, str) and reason.strip()):
        raise CampaignError("Give a reason for excluding the runs. It is kept with them.")
    reason = reason.strip()
    runs = runs_numbered(state, given)
    for run in runs:
        if run.ended_as in ("pending", "withdrawn"):
            message = f"Run {run.id} is {run.ended_as}, so it has no result to exclude."
            if run.status == "pending" and run.asked:
                message += " To give up a proposal, tell it with the status withdrawn (in Python, call withdraw)."
            raise CampaignError(message)
    ids = [run.id for run in runs if run.excluded != reason]
    return [Excluded(ids, reason)] if ids else []


def inclusion_events(state: State, given: object) -> list[Event]:
    """Return the event that includes the runs with these numbers again, or none if none of them is excluded."""
    runs = runs_numbered(state, given)
    for run in runs:
        if run.aside:
            raise CampaignError(
                f"Run {run.id} was set aside by an amendment, not excluded. {run.aside.reason} If its model has not "
                "been run since, you can bring it back with: "
                f"{shell_command(state, 'amend', '--restore', run.model)}"
            )
    ids = [run.id for run in runs if run.excluded is not None]
    return [Included(ids)] if ids else []


def runs_numbered(state: State, given: object) -> list[Run]:
    """Return the runs that a number, an iterable or an array names, each once."""
    if hasattr(given, "dims") and hasattr(given, "values"):  # a DataArray
        given = given.values
    if hasattr(given, "tolist"):
        given = given.tolist()
    if isinstance(given, numbers.Real):
        given = [given]
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise CampaignError(f"Give the runs by their numbers, as in [17, 23], not {given!r}.")

    runs = {}
    for number in given:
        if isinstance(number, bool):
            raise CampaignError("Give the runs by their numbers, not by true or false for each.")
        run = run_numbered(state, number)
        runs[run.id] = run
    return list(runs.values())
