"""Getting a change into the journal: at once if nobody else is writing, and otherwise by a request to whoever is.

An amendment is a recorded change to the system or the settings.
"""

import contextlib
import math
import time
from collections.abc import Callable

from .._errors import BusyError, CampaignError, log
from .._record import (
    Event,
    Excluded,
    Imported,
    Inbox,
    Included,
    Posted,
    Served,
    State,
    answer_with_events,
    is_driven,
    is_this_thread_writing,
)
from ._handle import Handle
from ._writer import Writer

# Seconds to wait for a driver's answer. After that the request stays on the disk, and the user need not wait for it.
_PATIENCE = 10.0
# Seconds between looks at the journal for the answer.
_PAUSE = 0.1

Prepare = Callable[[State], list[Event]]  # checks a change against a state, and gives its events


class Courier:
    """Delivers changes to whichever process holds the campaign's lock, which may be this one."""

    def __init__(self, handle: Handle, writer: Writer) -> None:
        self._handle = handle
        self._writer = writer
        self._inbox = Inbox(handle.directory)

    def is_for_a_driver(self, state: State) -> bool:
        """Whether a `Prepare` that was given this state is making a request, and not writing by itself."""
        # Only a write in this process is given the live state. A request is prepared on a copy.
        return state is not self._handle.ledger.state

    def send(self, prepare: Prepare) -> list[Event]:
        """Have the prepared events recorded. Returns them as they were recorded, or as they are queued."""

        def write_here() -> Served:
            return Served("", self._writer.record_and_refit(prepare(self._handle.ledger.state)))

        return self.deliver(write_here, lambda state: self._request_for(prepare, state)).events

    def _request_for(self, prepare: Prepare, state: State) -> Posted | None:
        """Prepare the events for the campaign as it will be after the requests that are ahead of this one."""
        expected = state.copy()
        for earlier in Inbox(self._handle.directory).waiting(state):
            if not earlier.count:
                expected.apply(answer_with_events(expected, earlier))
        events = prepare(expected)
        if any(run_id >= len(state.runs) for event in events for run_id in _earlier_runs_named_by(event)):
            raise CampaignError(
                "That concerns runs of an import which is still waiting for the driver. Try again later."
            )
        return Posted.to(state, events=events) if events else None

    def deliver(
        self,
        write_here: Callable[[], Served],
        make_request: Callable[[State], Posted | None],
        candidates: object = None,
    ) -> Served:
        """Call `write_here` as the writer or, if a driver is live, post a request and wait for its answer.

        The driver may stop or be replaced meanwhile, so each turn of the loop looks again at who is writing.
        If the driver is too busy to answer soon, the request stays on the disk, where the next writer finds it.
        """
        directory = self._handle.directory
        posted: Posted | None = None
        deadline = 0.0
        try:
            while True:
                if not is_driven(directory):
                    with contextlib.suppress(BusyError), self._writer.locked(candidates):
                        return _answer_to(posted, self._handle.ledger.state) or write_here()

                state = self._handle.snapshot()
                answer = _answer_to(posted, state)
                if answer:
                    return answer

                if posted is None or _is_overtaken(posted, state):
                    if posted:
                        self._inbox.remove(posted.id)
                    self._handle.require_same_system(state)
                    posted = make_request(state)
                    if posted is None:
                        return Served("")
                    self._inbox.post(posted)
                    # A driver in this process may be the very caller, and then cannot answer until this returns.
                    deadline = time.monotonic() + (0 if is_this_thread_writing(directory) else _PATIENCE)
                elif time.monotonic() < deadline:
                    time.sleep(_PAUSE)
                elif posted.count:  # proposals are of no use until they arrive
                    log.warning("Waiting for the driver, which is busy.")
                    deadline = math.inf
                else:
                    self._warn_that_request_waits()
                    return Served(posted.id, posted.events)
        except BaseException:
            if posted:  # the user was never told that it would be applied
                self._inbox.remove(posted.id)
            raise

    def _warn_that_request_waits(self) -> None:
        log.warning("The driver is busy. The request is kept in %s until it is applied.", self._inbox.path)
        if self._handle.ledger.is_in_older_format:
            log.warning(
                "That driver may be of an earlier linkgasp, which passes over a request that it cannot read. "
                "To have it applied, stop the driver and run again with this release."
            )


def _is_overtaken(posted: Posted, state: State) -> bool:
    """Whether the campaign has been amended since the request was made, so that it must be made again."""
    return posted.amendments != len(state.amendments)


def _answer_to(posted: Posted | None, state: State) -> Served | None:
    """The journal's answer to the request, if it has one. A refusal is raised, unless an amendment caused it."""
    if posted is None or posted.id not in state.served:
        return None
    answer = state.served[posted.id]
    if not answer.refusal:
        return answer
    if _is_overtaken(posted, state):
        return None
    raise CampaignError(answer.refusal)


def _earlier_runs_named_by(event: Event) -> list[int]:
    if isinstance(event, Imported):
        return [*event.replaced, *(completion.id for completion in event.completed)]
    if isinstance(event, Excluded | Included):
        return event.runs
    return []
