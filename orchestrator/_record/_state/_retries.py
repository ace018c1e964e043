"""Which failures can be made again."""

from collections.abc import Iterable

from .._runs import Identities, Run, why_any_unusable
from ._state import State


def failures_to_retry(state: State, among: Iterable[Run]) -> list[Run]:
    """Return those of these runs that have failed, and that have not been made again and are not about to be."""
    failures = [
        run
        for run in among
        if run.has_failed and not run.awaits_retry and not why_any_unusable(state.system, run.inputs)
    ]
    later = later_attempts(state, failures)
    return [run for run in failures if run.id not in later]


def later_attempts(state: State, failures: Iterable[Run]) -> dict[int, int]:
    """Return, for each of these failures that has been made again, the id of the later run.

    An excused failure may have been made again without a retry: by the initial design, or in the campaign that it was
    imported from.
    """
    found = {}
    unlinked = []
    for run in failures:
        if run.remade_as is not None and state.runs[run.remade_as].ended_as != "withdrawn":
            found[run.id] = run.remade_as
        elif run.excused and not run.retried:
            unlinked.append(run)

    identities = Identities(state.arrays)
    for simulator in {run.model for run in unlinked}:
        made = [run for run in state.runs_of(simulator) if run.ended_as != "withdrawn"]
        latest_at = {identities.values(run.inputs): run.id for run in made}
        for run in unlinked:
            if run.model == simulator and latest_at[identities.values(run.inputs)] > run.id:
                found[run.id] = latest_at[identities.values(run.inputs)]
    return found
