"""The ledger, which keeps a campaign's state in step with its journal, and is the only way to record an event.

A field is a variable that is an array.
"""

import contextlib
import os
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..._errors import CampaignError, log
from ..._stored import Arrays, Ending, Field, Inputs, JsonObject, Succeeded, open_own, to_json_object
from .._events import Amended, Event, Finished, Header, Imported, Proposed, Served, Stopped, event_from
from .._runs import fields_of
from .._state import State
from ._journal import FORMAT, Journal
from ._lock import writing
from ._requests import Inbox
from ._serving import describe_left_out, with_requests_applied

# What a line that is valid JSON, but makes no sense, can raise while it is read and applied.
_MALFORMED = (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError, RecursionError)

# A driver keeps this file, and deletes it to make room on a full disk for the line that says why it stopped.
_SPARE_FILE = "journal.spare"
_SPARE_BYTES = 16 * 1024


class Ledger:
    """A journal, and the state that it gives.

    The state changes only by reading the journal back, so it never holds what a crash would lose. Any thread may take
    a `snapshot`. One thread at a time may `record`, within `writing`.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._journal = Journal(folder)
        self._inbox = Inbox(folder)
        self._left_out = ""  # the last warning of `view`
        self._mutex = threading.RLock()
        self._state: State | None = None
        # While this is the writer: the name of the journal's last line when writing began, or before its latest append.
        self._known_line = ""
        self._amended_at = 0  # the line of the last amendment, whose effects on runs a replay puts off
        self._refresh()

    @staticmethod
    def exists(folder: Path) -> bool:
        """Return whether a folder has a journal, or anything else under that name."""
        return os.path.lexists(Journal(folder).path)

    @staticmethod
    def create(folder: Path, header: Header) -> None:
        """Begin a journal, unless someone else just has."""
        try:
            record = to_json_object(header)
            event_from(record)  # a header that could not be read back must never be written
        except ValueError as error:
            raise CampaignError(f"{error}.") from None
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with writing(folder):
                if not Ledger.exists(folder):
                    Journal(folder).create(record)
        except OSError as error:
            raise CampaignError(f"Cannot make a campaign in {folder}: {error.strerror}.") from None

    @property
    def state(self) -> State:
        """The live state. It is one object for the ledger's whole life, and only the writer's thread may rely on it."""
        assert self._state
        return self._state

    @property
    def is_in_older_format(self) -> bool:
        """Whether the journal, when it was last read, had only been written by earlier releases."""
        return self._journal.format < FORMAT

    def snapshot(self) -> State:
        """Read whatever has been written since the last look, and return a copy of the state."""
        with self._mutex:
            self._refresh()
            return self.state.copy()

    def outlook(self) -> State:
        """Return a copy of the state as it will be once the requests that are waiting have been answered."""
        with self._mutex:
            self._refresh()
            requests = self._inbox.waiting(self.state)
            # The journal is read again, since a request's file goes once the journal has its answer.
            state = self.snapshot()
        return with_requests_applied(state, requests)

    def view(self) -> State:
        """Return the copy that readers go by. A change counts once it is acknowledged, even if it is still waiting.

        A journal in an older format reads just as its own release read it, with a warning of what that leaves out.
        """
        state = self.outlook()
        if not (state.waiting_requests and self.is_in_older_format):
            return state
        recorded = self.snapshot()
        recorded.left_out = describe_left_out(recorded, state)
        if self._left_out != recorded.left_out:
            self._left_out = recorded.left_out
            log.warning("%s", recorded.left_out)
        return recorded

    def _refresh(self) -> None:
        """Apply the lines that have not been read yet."""
        try:
            for line, record in self._journal.read():
                with self._reporting_damage(line):
                    self._apply(line, record)
                if record.get("event") == Amended.kind:
                    self._amended_at = line
            with self._reporting_damage(self._amended_at):
                self._catch_up()
        except BaseException:  # an interrupt too may have left a line read and not applied
            self._journal.rewind()
            with contextlib.suppress(*_MALFORMED):  # the first fault is the one to report
                self._catch_up()
            raise

    @contextlib.contextmanager
    def _reporting_damage(self, line: int) -> Iterator[None]:
        try:
            yield
        except _MALFORMED as error:
            raise self._journal.damage_error(line, error) from None

    def _catch_up(self) -> None:
        if self._state:
            self._state.catch_up()

    def _apply(self, line: int, record: JsonObject) -> None:
        event = event_from(record)
        if not isinstance(event, Header):
            recorded_at = record.get("time")
            self.state.replay(event, None if recorded_at is None else float(recorded_at))
        elif line > 1:
            raise ValueError("it is a second header")
        elif self._state is None:
            self._state = State(event, Arrays(self.folder))
        elif event.id == self._state.id:  # the journal is being read again from its beginning
            self._state.begin_again(event)
        else:
            raise CampaignError(
                f"{self.folder} now holds another campaign than the one that was opened. Open it again."
            )

    @contextlib.contextmanager
    def _reporting_write_faults(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise CampaignError(
                f"Cannot write to {self._journal.path}: {error.strerror}. The journal is whole. Fix the cause, "
                "then resume the campaign."
            ) from error

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Be the campaign's one writer, with the state up to date. If another is, this raises a BusyError."""
        with contextlib.ExitStack() as stack:
            self.snapshot()  # before anything is touched, since the folder may be another campaign's by now
            with self._reporting_write_faults():
                stack.enter_context(writing(self.folder))
                stack.callback(self._release)
                with self._mutex:
                    self._journal.hold()
                    self._refresh()
                    self._known_line = self._journal.last
            yield

    def _release(self) -> None:
        with self._mutex, contextlib.suppress(OSError):
            try:
                # If the journal has been moved, a spare file at this path is another campaign's.
                if self._known_line and self._journal.is_in_place():
                    self._give_up_spare_room()
            finally:
                self._known_line = ""
                self._journal.release()

    def keep_room_to_stop(self) -> None:
        """Claim some disk space, to be given up for the line that says why a driver stopped."""
        with contextlib.suppress(OSError), open(open_own(self.folder / _SPARE_FILE, os.O_WRONLY), "wb") as spare:
            spare.write(os.urandom(_SPARE_BYTES))  # random, so that no file system can compress it

    def _give_up_spare_room(self) -> None:
        (self.folder / _SPARE_FILE).unlink(missing_ok=True)

    def record(self, *events: Event) -> None:
        """Write all of these events, or none. They count once they are on the disk.

        A driver's `Stopped` is written even if the journal has been moved, or another process has written to it, since
        that may be the very reason for stopping.
        """
        if not events:
            return
        journal = self._journal
        is_stop = isinstance(events[0], Stopped)
        with self._mutex, self._reporting_write_faults():
            is_in_place = journal.is_in_place()
            if not (is_in_place or is_stop):
                raise CampaignError(
                    f"{journal.path} was moved, replaced or deleted while this process was writing to it. "
                    "Resume the campaign where it is now."
                )
            if is_in_place and is_stop:
                self._give_up_spare_room()

            self._refresh()
            is_only_writer = journal.last in (self._known_line, journal.written)
            if not (is_only_writer or is_stop):
                raise self._other_writer()
            self._append(events)
            if not journal.has_landed():
                raise self._other_writer()

    def _append(self, events: Sequence[Event]) -> None:
        """Write the events' arrays, then their lines, and read the lines back."""
        journal = self._journal
        # The arrays go first, so that no line ever names a file that a crash has lost. A replay may read them too.
        self.state.arrays.write_attached(value for event in events for value in _fields_in(event))
        records = self._replayable_records(events)
        if (journal.format < FORMAT or journal.is_shared()) and journal.is_in_place():
            journal.renew()
            self._refresh()
        self._known_line = journal.last
        journal.append(records)
        self._refresh()

    def _replayable_records(self, events: Sequence[Event]) -> list[JsonObject]:
        """Encode events, and try them on a copy of the state. One that could not be replayed must never be written."""
        trial = self.state.copy()
        now = round(time.time(), 3)
        records = [to_json_object(event) | {"time": now} for event in events]
        for record in records:
            event = event_from(record)
            assert not isinstance(event, Header)
            trial.apply(event)
        return records

    def _other_writer(self) -> CampaignError:
        return CampaignError(
            f"Another process has written to {self._journal.path}, so the campaign's lock did not hold. Every "
            "record is kept. Make sure that only one process is running the campaign, then resume it."
        )


def _fields_in(event: Event) -> list[Field]:
    """Return every value of a field that an event holds."""
    groups: list[Inputs] = []
    match event:
        case Served():
            return [value for part in event.events for value in _fields_in(part)]
        case Proposed():
            groups = [event.inputs]
        case Finished():
            groups = _values_in(event.ending)
        case Imported():
            groups = [run.inputs for run in event.runs]
            groups += [completion.outputs for completion in event.completed]
            groups += [values for run in event.runs for values in _values_in(run.ending)]
        case Amended():
            groups = [completion.outputs for completion in event.completed]
    return [value for values in groups for value in fields_of(values).values()]


def _values_in(ending: Ending) -> list[Inputs]:
    return [ending.outputs, ending.inputs or {}] if isinstance(ending, Succeeded) else []
