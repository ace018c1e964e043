"""Writing to a campaign's journal in this process, while holding the lock that allows one writer at a time."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

from emulation._support import describe_goal

from .._design import checked_goal
from .._errors import CampaignError, log
from .._exchange import read_candidates
from .._record import (
    Aimed,
    Candidates,
    Event,
    Finished,
    Imported,
    Inbox,
    answer_with_events,
    off_scale_remarks,
    outlier_remarks,
)
from .._stored import Succeeded
from ._handle import GivenGoal, Handle


class Writer:
    """Takes the writer's lock. Every other method must be called while the lock is held."""

    def __init__(self, handle: Handle) -> None:
        self._handle = handle
        self._ledger = handle.ledger

    @contextlib.contextmanager
    def locked(self, candidates: object = None, goal: GivenGoal | None = None) -> Iterator[None]:
        """Be the one writer, with waiting requests answered and all that the user has given on record."""
        handle = self._handle
        new_candidates = read_candidates(handle.system, candidates) or handle.unrecorded_candidates
        with self._ledger.writing():
            state = self._ledger.state
            handle.require_same_system(state)
            if goal is None:
                goal = handle.unrecorded_goal
            new_goal = state.goal if goal is None else checked_goal(handle.snapshot(), goal)
            self.answer_requests()

            if new_candidates is not None and new_candidates != state.candidates:
                self._ledger.record(Candidates(new_candidates))
            declared = handle.unrecorded_declarations(state)
            if declared:
                self._ledger.record(declared)
            if new_goal != state.goal:
                if state.goal:
                    log.warning("The goal is no longer %s.", describe_goal(state.goal))
                self._ledger.record(Aimed(new_goal))
            handle.mark_all_recorded()
            yield

    def answer_requests(self) -> bool:
        """Apply the requests that other processes left for a driver, and return whether there were any."""
        inbox = Inbox(self._handle.directory)
        state = self._ledger.state
        served_before = len(state.served)
        for request in inbox.waiting(state):
            if request.count:
                # It asks for proposals. Its sender, if it is still there, will take the lock and make them itself.
                inbox.remove(request.id)
            elif not request.stops_us:  # such a request is for the driver that this process is about to be
                self._ledger.record(answer_with_events(state, request))
        inbox.tidy(state)
        any_served = len(state.served) > served_before
        if any_served:
            self.refit()
        return any_served

    def refit(self) -> None:
        try:
            self._ledger.record(*self._handle.planner.update(self._ledger.state.copy()))
        except CampaignError as error:
            log.warning("That is recorded, and the new fit is not. %s", error)

    def record_and_refit(self, events: list[Event]) -> list[Event]:
        """Record the events, refit, and return the events without their values.

        The events may carry large arrays, so the caller's list is emptied before the fit needs the memory.
        """
        remarks_before = self._remarks_on_runs()
        outlines = [_without_values(event) for event in events]
        self._ledger.record(*events)
        events.clear()
        self.refit()
        for remark in self._remarks_on_runs():
            if remark not in remarks_before:
                log.warning("%s", remark)
        return outlines

    def _remarks_on_runs(self) -> list[str]:
        state = self._ledger.state
        return [*off_scale_remarks(state), *outlier_remarks(state)]


def _without_values(event: Event) -> Event:
    if isinstance(event, Imported):
        return replace(event, runs=[replace(run, inputs={}, ending=Succeeded({})) for run in event.runs])
    if isinstance(event, Finished) and isinstance(event.ending, Succeeded):
        return replace(event, ending=Succeeded({}))
    return event
