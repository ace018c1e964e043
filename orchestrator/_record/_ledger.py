"""A journal, and the state that it gives."""

import time
from pathlib import Path

from .._stored import encoded
from ._codec import event_from
from ._events import Event, Header
from ._journal import Journal
from ._state import State

_MALFORMED = (KeyError, IndexError, TypeError, ValueError)


class Ledger:
    state: State

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._journal = Journal(folder)
        self.refresh()

    @staticmethod
    def exists(folder: Path) -> bool:
        return Journal(folder).path.exists()

    @staticmethod
    def create(folder: Path, header: Header) -> None:
        Journal(folder).create(encoded(header))

    @staticmethod
    def header(folder: Path) -> Header:
        """The first line, without the replay of the rest."""
        journal = Journal(folder)
        try:
            header = event_from(next(journal.read())[1])
            assert isinstance(header, Header)  # the journal has checked its kind
            State(header)
        except _MALFORMED as error:
            raise journal.damaged(1, error) from None
        return header

    def refresh(self) -> State:
        """Take in whatever has been written since the last look."""
        for line, record in self._journal.read():
            try:
                event = event_from(record)
                if not isinstance(event, Header):
                    self.state.apply(event, record.get("time"))
                elif line == 1:
                    self.state = State(event)
                else:
                    raise ValueError("it is a second header")
            except _MALFORMED as error:
                journal, self._journal = self._journal, Journal(self.folder)
                raise journal.damaged(line, error) from None
        return self.state

    def record(self, event: Event) -> None:
        now = round(time.time(), 3)
        self._journal.append(encoded(event) | {"time": now})
        self.state.apply(event, now)
