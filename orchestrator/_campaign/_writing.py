"""Writing to a campaign: at once if nobody else is, and otherwise by a request to whoever is."""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from emulation._support import Goal

from .._design import Planner, checked_goal
from .._errors import BusyError, CampaignError, log
from .._exchange import read_candidates
from .._record import (
    Aimed,
    Candidates,
    Event,
    Excluded,
    Imported,
    Inbox,
    Included,
    Points,
    Posted,
    Served,
    State,
    check_same_system,
    is_driven,
    is_ours,
    off_scale_runs,
    outlying_runs,
    served,
)
from .._stored import Succeeded
from ._reading import Reading

_PATIENCE, _PAUSE = 10.0, 0.1  # seconds

Prepare = Callable[[State], list[Event]]


class Writing(Reading):
    _planner: Planner
    _candidates: int | Points | None  # given to the constructor, and not yet recorded
    _goal: Any  # likewise

    @contextlib.contextmanager
    def _writing(self, candidates: Any = None, goal: Any = None) -> Iterator[None]:
        """Be the one writer, with every request that was waiting answered."""
        candidates = read_candidates(self.system, candidates) or self._candidates
        with self._ledger.writing():
            self._require_current(state := self._ledger.state)
            goal = self._goal if goal is None else goal
            goal = state.goal if goal is None else checked_goal(self._state(), goal)
            self._answer_requests()
            if candidates != state.candidates and candidates is not None:
                self._ledger.record(Candidates(candidates))
            if self._declared and len(state.amendments) == self._amendments:
                self._ledger.record(self._declared)
            if goal != state.goal:
                if state.goal:
                    log.warning("The goal is no longer %s.", Goal(state.goal))
                self._ledger.record(Aimed(goal))
            self._candidates = self._declared = self._goal = None
            yield

    def _require_current(self, state: State) -> None:
        """Someone else may have amended the campaign since this object was given its system."""
        if self._system:
            check_same_system(state.system, self._system, self.directory)

    def _answer_requests(self) -> bool:
        """Whether there were any. One for proposals is refused: its sender, if still there, makes them itself."""
        inbox, state, count = Inbox(self.directory), self._ledger.state, len(self._ledger.state.served)
        for request in inbox.waiting(state):
            if request.count:
                inbox.remove(request.id)
            elif not request.stops_us:  # that is for the driver which this process is about to be
                self._ledger.record(served(state, request))
        inbox.tidy(state)
        if any_new := len(state.served) > count:
            self._refit()
        return any_new

    def _refit(self) -> None:
        try:
            self._ledger.record(*self._planner.update(self._ledger.state.copy()))
        except CampaignError as error:
            log.warning("That is recorded, and the new fit is not. %s", error)

    def _take(self, events: list[Event]) -> list[Any]:
        """Record the events and refit. The list is emptied in between, since they may carry large arrays."""

        def remarks() -> list[str]:
            return [*off_scale_runs(self._ledger.state), *outlying_runs(self._ledger.state)]

        before, kept = remarks(), list(map(_without_arrays, events))
        self._ledger.record(*events)
        events.clear()
        self._refit()
        for remark in (remark for remark in remarks() if remark not in before):
            log.warning("%s", remark)
        return kept

    def _send(self, prepare: Prepare) -> list[Any]:
        """Have these events recorded, by whoever can. Returns them as they were, or as they are queued."""

        def request(state: State) -> Posted | None:
            """It is made for the campaign as it will be, after the requests that are ahead of it."""
            trial = state.copy()
            for earlier in (each for each in Inbox(self.directory).waiting(state) if not each.count):
                trial.apply(served(trial, earlier))
            events = prepare(trial)
            if any(id >= len(state.runs) for event in events for id in _earlier_runs(event)):
                raise CampaignError(
                    "That concerns runs of an import which is still waiting for the driver. Try again later."
                )
            return Posted.to(state, events=events) if events else None

        return self._by_any_writer(lambda: Served("", self._take(prepare(self._ledger.state))), request).events

    def _by_any_writer(
        self, here: Callable[[], Served], request: Callable[[State], Posted | None], candidates: Any = None
    ) -> Served:
        """Do it `here` as the writer, or else post the `request` and wait for its answer.

        A driver that is too busy to answer soon leaves it queued on the disk, where the next writer finds it.
        """
        inbox, posted, due = Inbox(self.directory), None, 0.0
        try:
            while True:
                if not is_driven(self.directory):
                    with contextlib.suppress(BusyError), self._writing(candidates):
                        answer = self._answer(self._ledger.state, posted)
                        return answer or here()
                if answer := self._answer(state := self._state(), posted):
                    return answer
                if not posted or posted.amendments != len(state.amendments):
                    if posted:
                        inbox.remove(posted.id)
                    self._require_current(state)
                    if not (posted := request(state)):
                        return Served("")
                    inbox.post(posted)
                    due = time.monotonic() + (0 if is_ours(self.directory) else _PATIENCE)
                elif time.monotonic() >= due and not posted.count:
                    log.warning("The driver is busy. The request is kept in %s until it is applied.", inbox.path)
                    return Served(posted.id, posted.events)
                elif time.monotonic() >= due:
                    log.warning("Waiting for the driver, which is busy.")
                    due = float("inf")
                else:
                    time.sleep(_PAUSE)
        except BaseException:
            if posted:  # it was never acknowledged
                inbox.remove(posted.id)
            raise

    @staticmethod
    def _answer(state: State, posted: Posted | None) -> Served | None:
        """One that an amendment overtook is none: the request is made again."""
        answer = state.served.get(posted.id) if posted else None
        if not (answer and posted) or (answer.refusal and posted.amendments != len(state.amendments)):
            return None
        if answer.refusal:
            raise CampaignError(answer.refusal)
        return answer


def _earlier_runs(event: Event) -> list[int]:
    if isinstance(event, Imported):
        return [*event.replaced, *(each.id for each in event.completed)]
    return event.runs if isinstance(event, Excluded | Included) else []


def _without_arrays(event: Any) -> Any:
    if isinstance(event, Imported):
        return replace(event, runs=[replace(run, inputs={}, ending=Succeeded({})) for run in event.runs])
    return replace(event, ending=None) if hasattr(event, "ending") else event
