"""Writing to a campaign's journal in this process, while holding the lock that allows one writer at a time."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

from .._design import checked_goal
from .._errors import CampaignError, log
from .._exchange import read_candidates
from .._record import Event, Finished, Imported, Inbox, Served, answer_with_events, off_scale_remarks, outlier_remarks
from .._stored import Succeeded
from ._handle import GivenGoal, Handle, aiming_events, warn_of_new_goal


class Writer:
    """Takes the writer's lock. Every other method must be called while the lock is held."""

    def __init__(self, handle: Handle) -> None:
        self._handle = handle
        self._ledger = handle.ledger
        self._inbox = Inbox(handle.directory)
        self._requests_before_lock: set[str] = set()

    @contextlib.contextmanager
    def holding_lock(self) -> Iterator[None]:
        """Be the one writer."""
        self._requests_before_lock = set(self._inbox.names())
        with self._ledger.writing():
            yield

    @contextlib.contextmanager
    def locked(self, candidates: object = None, goal: GivenGoal | None = None) -> Iterator[None]:
        """Be the one writer, with waiting requests answered and all that the user has given on record."""
        handle = self._handle
        new_candidates = read_candidates(handle.system, candidates) or handle.unrecorded_candidates
        with self.holding_lock():
            state = self._ledger.state
            handle.require_same_system(state)
            new_goal = handle.unrecorded_goal if goal is None else checked_goal(handle.snapshot(), goal)
            self.answer_requests()

            events = [*handle.unrecorded_declarations(state), *aiming_events(state, new_candidates, new_goal)]
            warn_of_new_goal(state, events)
            self._ledger.record(*events)
            handle.mark_recorded()
            yield

    def answer_requests(self) -> bool:
        """Apply the requests that other processes left for a driver, and return whether there were any."""
        inbox = self._inbox
        state = self._ledger.state
        served_before = len(state.served)
        for request in inbox.waiting(state):
            if request.count:
                # It asks for proposals. Its sender, if it is still there, will take the lock and make them itself.
                inbox.remove(request.id)
            elif not request.is_stop:
                self._ledger.record(answer_with_events(state, request))
            elif request.id in self._requests_before_lock:
                # Its driver has ended. A later stop is left for the driver that this process may be about to be.
                self._ledger.record(Served(request.id))
        inbox.tidy(state)
        any_served = len(state.served) > served_before
        if any_served:
            self.refit()
        return any_served

    def refit(self) -> None:
        try:
            self._ledger.record(*self._handle.planner.update(self._ledger.state.copy()))
        except CampaignError as error:
            log.warning("Your change is recorded, but the emulator could not be fitted again. %s", error)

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
