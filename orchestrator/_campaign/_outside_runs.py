"""Runs that the campaign does not make itself: those that it hands out and is told of, and those that it imports."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from simulators._support import is_folder_of_parts

from .._design import Request, answer_with_proposals
from .._errors import CampaignError, log
from .._exchange import (
    ending_from_result,
    events_from_results_table,
    model_named,
    plan_import,
    plan_reuse,
    proposal_of,
    proposed_run,
    read_candidates,
)
from .._record import (
    Event,
    Finished,
    Imported,
    Ledger,
    Limits,
    Posted,
    Proposal,
    Proposed,
    Served,
    State,
    events_to_finish,
    is_this_thread_writing,
)
from .._stored import JOURNAL, Failed, Withdrawn
from ._courier import Courier
from ._handle import Handle

# A warning names this many runs and counts the rest, so that it stays one readable line.
_MOST_RUNS_NAMED = 10

Replace = bool | Callable[[list[int]], bool]


class OutsideRuns:
    """Ask, tell and import. Each works whether or not a driver is live."""

    def __init__(self, handle: Handle, courier: Courier) -> None:
        self._handle = handle
        self._courier = courier

    def ask(self, count: int, models: Sequence[str] | None, candidates: object) -> list[Proposal]:
        handle = self._handle

        def propose_here() -> Served:
            state = handle.ledger.state
            request = Request(count, _simulators_named(models, state), Limits(), asked=True)
            # The planner works on a copy, so an interrupt while it decides hands out nothing.
            answer = answer_with_proposals(request_id="", planner=handle.planner, state=state.copy(), request=request)
            handle.ledger.record(*answer.events)
            return answer

        def ask_the_driver(state: State) -> Posted:
            if is_this_thread_writing(handle.directory):
                raise CampaignError(
                    "A campaign cannot be asked for runs from within its own driver, as in an `until` function. "
                    "Call ask after run has returned, or from another process."
                )
            given = read_candidates(handle.system, candidates)
            if given and given != state.candidates:
                raise CampaignError(
                    "The candidates cannot be changed while the campaign is running. Stop it first, or ask without "
                    "candidates."
                )
            return Posted.to(state, count=count, models=_simulators_named(models, state))

        answer = self._courier.deliver(propose_here, ask_the_driver, candidates)
        state = handle.snapshot()
        run_ids = [event.id for event in answer.events if isinstance(event, Proposed)]
        if answer.remark:
            log.warning("%d of the %d runs asked for can be proposed. %s", len(run_ids), count, answer.remark)
        return [proposal_of(state, state.runs[run_id]) for run_id in run_ids]

    def tell(self, proposal: Proposal | int, result: object, reason: str | None, seconds: float | None) -> None:
        def endings(state: State) -> Sequence[Finished]:
            run = proposed_run(state, proposal)
            return events_to_finish(run, ending_from_result(state, run, result, reason, seconds))

        self._finish(endings)

    def tell_table(self, data: object) -> int:
        def endings(state: State) -> Sequence[Finished]:
            events = events_from_results_table(state, data)
            for event in events:
                if isinstance(event.ending, Failed):
                    log.warning("Run %d is recorded as failed: %s", event.id, event.ending.reason)
            return events

        return self._finish(endings)

    def withdraw(self, proposal: Proposal | int) -> None:
        self._finish(lambda state: events_to_finish(proposed_run(state, proposal), Withdrawn()))

    def _finish(self, endings: Callable[[State], Sequence[Finished]]) -> int:
        """Record how some pending runs ended, and return how many of the endings were new."""

        def prepare(state: State) -> list[Event]:
            events = endings(state)
            drivers_own = [event.id for event in events if not state.runs[event.id].asked]
            if drivers_own and self._courier.is_for_a_driver(state):
                raise CampaignError(
                    f"Run {drivers_own[0]} is being made by the running campaign itself. Only proposals from ask "
                    "can be told."
                )
            return list(events)

        return len(self._courier.send(prepare))

    def add_runs(self, simulator: str | None, data: object, replace: Replace) -> dict[str, int]:
        """Import a table or another campaign's folder, and return the number of new runs of each simulator."""
        other_campaign = _campaign_at(data)

        def prepare(state: State, replacing: bool = replace is True) -> list[Event]:
            if other_campaign:
                plan = plan_reuse(state, simulator, other_campaign, replacing)
            else:
                plan = plan_import(state, simulator, data, replacing)
            if plan.clashes and not replacing and callable(replace) and replace(plan.clashes):
                return prepare(state, replacing=True)
            if plan.clashes:
                log.warning("%s", _describe_clashes(plan.clashes, replacing))
            if plan.event.completed:
                log.warning("%d earlier runs gain the outputs that they lacked.", len(plan.event.completed))
            if plan.disowned:
                log.warning(
                    "These earlier runs still count here, although they are excluded or set aside where they came "
                    "from: %s. `linkgasp exclude` leaves them out.",
                    _listed(plan.disowned),
                )
            return plan.events

        imports = [event for event in self._courier.send(prepare) if isinstance(event, Imported)]
        added = Counter(run.model for event in imports for run in event.runs)
        system = self._handle.ledger.state.system
        if simulator:
            return {simulator: added[system.uses[simulator].simulator]}
        return {name: added[name] for name in system.simulators}


def _simulators_named(models: Sequence[str] | None, state: State) -> list[str]:
    """The simulators that the user named, checked, or else all of them."""
    names = [models] if isinstance(models, str) else models or state.system.simulators
    return list(dict.fromkeys(model_named(state.system, name).name for name in names))


def _campaign_at(data: object) -> State | None:
    """The state of the campaign whose folder or journal `data` names, if it names one."""
    if not isinstance(data, str | os.PathLike):
        return None
    path = Path(data).absolute()
    if os.path.isdir(data) and (os.path.exists(path / JOURNAL) or not is_folder_of_parts(path)):
        return Ledger(path).outlook()
    if Path(data).name == JOURNAL:
        return Ledger(path.parent).outlook()
    return None


def _listed(run_ids: list[int]) -> str:
    named = ", ".join(map(str, run_ids[:_MOST_RUNS_NAMED]))
    if len(run_ids) > _MOST_RUNS_NAMED:
        named += f" and {len(run_ids) - _MOST_RUNS_NAMED} more"
    return named


def _describe_clashes(run_ids: list[int], replacing: bool) -> str:
    named = _listed(run_ids)
    if replacing:
        return f"These earlier runs differ from their new rows, and are excluded: {named}."
    return (
        f"These earlier runs differ from their new rows: {named}. Both are kept, as if the model were noisy. If the "
        "new rows are corrections, import the table again with --replace (in Python, replace=True)."
    )
