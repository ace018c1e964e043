"""The requests that other processes have left for the driver, taken strictly in order."""

import time
from collections.abc import Callable

from .._record import Inbox, Ledger, Posted

# Listing a folder may be dear on a shared disk, so while runs are in flight it is done only this often.
_POLL_SECONDS = 0.5


class Mailbox:
    """Holds the requests that have been found on disk until the journal has their answers."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._inbox = Inbox(ledger.folder)
        self._waiting: list[Posted] = []
        self._last_look = time.monotonic()

    def has_waiting(self) -> bool:
        """Say whether a request is being kept waiting. Any thread may ask."""
        return bool(self._waiting)

    def deliver(self, serve: Callable[[Posted], None], *, look_now: bool) -> None:
        """Pass the requests to `serve`, up to the first that it does not answer at once."""
        state = self._ledger.state
        if not self._waiting and (look_now or time.monotonic() - self._last_look > _POLL_SECONDS):
            self._waiting = self._inbox.waiting(state)
            self._last_look = time.monotonic()
        while self._waiting:
            request = self._waiting[0]
            if request.id not in state.served:
                serve(request)
            if request.id not in state.served:
                return
            self._waiting = self._waiting[1:]
            self._inbox.tidy(state)
