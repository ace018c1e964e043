"""Getting a change into the journal: at once if nobody else is writing, and otherwise by a request to whoever is.

An amendment is a recorded change to the system or the settings.
"""

import contextlib
import math
import time
from collections.abc import Callable

from .._errors import BusyError, CampaignError, log
from .._record import Event, Inbox, Posted, Served, State, Stopping, is_driven, is_this_thread_writing
from ._handle import Handle, aiming_events, warn_of_new_goal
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

        def make_request(state: State) -> Posted | None:
            events = prepare(state)
            return Posted.to(state, events=events) if events else None

        return self.deliver(write_here, make_request).events

    def stop_driver(self) -> bool:
        """Ask the driver to stop, and return whether there was one. It may stop by itself meanwhile."""
        if not is_driven(self._handle.directory):
            return False
        return bool(self._deliver(lambda: Served(""), lambda state: Posted.to(state, events=[Stopping()])).events)

    def deliver(
        self,
        write_here: Callable[[], Served],
        make_request: Callable[[State], Posted | None],
        candidates: object = None,
    ) -> Served:
        """Call `write_here` as the writer or, if a driver is live, post a request and wait for its answer.

        `make_request` is given the campaign as it will be after the requests that are ahead. Either way, what the user
        gave to `Campaign(...)` is recorded first.
        """

        def request_after_what_was_given(state: State) -> Posted | None:
            return make_request(self._handle.ledger.outlook() if self._post_what_was_given(state) else state)

        return self._deliver(write_here, request_after_what_was_given, candidates)

    def _post_what_was_given(self, state: State) -> bool:
        """Send a driver the user's goal and declarations, and return whether it lacked any."""
        handle = self._handle
        if aiming_events(state, handle.unrecorded_candidates, goal=None):
            log.warning(
                "The candidates cannot be changed while the campaign is running, so it keeps its present ones. "
                "Stop the campaign, then give them again."
            )
        events = [*handle.unrecorded_declarations(state), *aiming_events(state, None, handle.unrecorded_goal)]
        if events:
            warn_of_new_goal(state, events)
            self._inbox.post(Posted.to(state, events=events))
        handle.mark_recorded(but_for_candidates=True)
        return bool(events)

    def _deliver(
        self,
        write_here: Callable[[], Served],
        make_request: Callable[[State], Posted | None],
        candidates: object = None,
    ) -> Served:
        """Deliver to whoever is writing, which is looked at again in each turn, since the driver may stop or change.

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

                state = self._handle.ledger.snapshot()
                answer = _answer_to(posted, state)
                if answer:
                    return answer

                if posted is None or _is_overtaken(posted, state):
                    if posted:
                        self._inbox.remove(posted.id)
                    outlook = self._handle.ledger.outlook()
                    self._handle.require_same_system(outlook)
                    posted = make_request(outlook)
                    if posted is None:
                        return Served("")
                    self._inbox.post(posted)
                    # A driver in this process may be the very caller, and then cannot answer until this returns.
                    deadline = time.monotonic() + (0 if is_this_thread_writing(directory) else _PATIENCE)
                elif time.monotonic() < deadline:
                    time.sleep(_PAUSE)
                elif posted.count:  # proposals are of no use until they arrive
                    log.warning(
                        "Waiting for the driver, the process that is running the campaign, to propose the runs. It "
                        "is busy."
                    )
                    deadline = math.inf
                else:
                    self._warn_that_request_waits()
                    return Served(posted.id, posted.events)
        except BaseException:
            if posted:  # the user was never told that it would be applied
                self._inbox.remove(posted.id)
            raise

    def _warn_that_request_waits(self) -> None:
        log.warning(
            "The driver is busy, so it has not applied this change yet. The request is kept in %s until it is "
            "applied. You need not repeat it.",
            self._inbox.path,
        )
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
