"""The requests that other processes leave for a live driver, since it alone may write to the journal.

Each request is a file in the campaign's folder until the journal has its answer. The answer is one line that holds the
request's id and all its effects, so the request is applied exactly once, whichever process dies and whenever.

An amendment is a recorded change to the system or the settings.
"""

import contextlib
import json
import os
import re
import time
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..._errors import CampaignError, log
from ..._stored import Stored, from_json_object, open_plain, sync_folder, to_json_object, write_synced
from .._events import (
    Aimed,
    Amended,
    Candidates,
    Declared,
    Event,
    Excluded,
    Excused,
    Finished,
    Imported,
    Included,
    Limited,
    Retried,
    Stopping,
    with_events,
)
from .._state import State
from ._lock import writer_of

# A request's id is the time in nanoseconds, so that ids sort by age, and a random part. Its file's
# name is such as 01700000000000000000-3fa9c2d41b07.json.
_FILE_NAME = re.compile(r"\d{20}-[0-9a-f]{12}\.json")

# The events that a request may hold.
_REQUESTABLE = (
    Imported,
    Finished,
    Excluded,
    Included,
    Excused,
    Retried,
    Limited,
    Stopping,
    Aimed,
    Candidates,
    Declared,
    Amended,
)


@dataclass(frozen=True, slots=True, kw_only=True)
class Posted(Stored):
    """A request: either `events` to record, or a wish for `count` proposals of the simulators named in `models`.

    It also says how its sender saw the campaign, which may have changed by the time that it is answered.
    """

    id: str
    campaign: str  # the campaign's id
    amendments: int  # the number of amendments
    runs: int  # the number of runs in the journal
    driver: str  # the process that held the lock
    events: list[Any] = field(default_factory=list)  # each is an Event, which the codec reads and pydantic leaves alone
    count: int = 0
    models: list[str] = field(default_factory=list)
    # The runs that earlier requests were about to bring, each as its use and its `row`. The sender numbered them
    # from `runs` on, but the driver may have proposed runs of its own before it took them in.
    foreseen: list[tuple[str, str]] | None = None

    @classmethod
    def to(cls, state: State, *, events: Sequence[Event] = (), count: int = 0, models: Sequence[str] = ()) -> "Posted":
        """Make a request to the driver of the campaign that is in this state, which may be an outlook."""
        recorded = len(state.runs) - state.waiting_runs
        # It must come after the requests that it was made in the light of, even if their hosts' clocks are ahead.
        nanoseconds = max([time.time_ns(), *(int(name.partition("-")[0]) + 1 for name in state.waiting_requests)])
        return cls(
            id=f"{nanoseconds:020d}-{uuid.uuid4().hex[:12]}",
            campaign=state.id,
            amendments=len(state.amendments),
            runs=recorded,
            driver=writer_of(state.arrays.campaign),
            events=list(events),
            count=count,
            models=list(models),
            foreseen=[(run.place, str(run.row)) for run in state.runs[recorded:]] or None,
        )

    @property
    def is_stop(self) -> bool:
        return any(isinstance(event, Stopping) for event in self.events)


class Inbox:
    """The folder of a campaign's requests."""

    def __init__(self, campaign: Path) -> None:
        self.path = campaign / "requests"
        self._warned_of: set[str] = set()
        self._known: dict[str, Posted] = {}  # those last found waiting. A file never changes, and may be large.

    def _file(self, name: str) -> Path:
        return self.path / f"{name}.json"

    def post(self, request: Posted) -> None:
        """Leave a request. It is on the disk, whole, when this returns."""
        draft = self.path / f".{request.id}"
        try:
            self.path.mkdir(exist_ok=True)
            if self.path.is_symlink():
                raise CampaignError(f"{self.path} is a link, and linkgasp does not write through links. Remove it.")
            data = json.dumps(to_json_object(request, bulk=True), allow_nan=False).encode()
            write_synced(open_plain(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL), data)
            draft.replace(self._file(request.id))
        except OSError as error:
            with contextlib.suppress(OSError):
                draft.unlink()
            raise CampaignError(
                f"Cannot write to {self.path}: {error.strerror}. Nothing was sent to the running campaign."
            ) from None
        sync_folder(self.path)
        sync_folder(self.path.parent)

    def names(self) -> list[str]:
        """Return the ids of the requests in the folder, oldest first."""
        try:
            files = [] if self.path.is_symlink() else os.listdir(self.path)
        except OSError:
            return []
        return sorted(file.removesuffix(".json") for file in files if _FILE_NAME.fullmatch(file))

    def waiting(self, state: State) -> list[Posted]:
        """Return the requests that have no answer yet, oldest first.

        One that cannot be read is left where it is, since it may be whole later.
        """
        found = {}
        for name in self.names():
            if name in state.served:
                continue
            try:
                found[name] = self._known.get(name) or self._read(name)
            except FileNotFoundError:  # it has just been answered, or its sender has taken it back
                continue
            except (OSError, ValueError, RecursionError) as error:
                if name not in self._warned_of:
                    self._warned_of.add(name)
                    log.warning(
                        "The request %s cannot be read (%s), and is passed over. Delete that file, and give its "
                        "command again.",
                        self._file(name),
                        error,
                    )
        self._known = found
        return list(found.values())

    def _read(self, name: str) -> Posted:
        with open(open_plain(self._file(name), os.O_RDONLY), "rb") as file:
            request = from_json_object(Posted, with_events(json.loads(file.read())))
        if request.id != name or not all(isinstance(event, _REQUESTABLE) for event in request.events):
            raise ValueError("it is not one that linkgasp makes")
        return request

    def remove(self, name: str) -> None:
        with contextlib.suppress(OSError):  # a file that stays does no harm: the journal knows that it was answered
            self._file(name).unlink()

    def tidy(self, state: State) -> None:
        """Remove the requests that have been answered.

        One that was refused is kept under another name, since it may be the only copy of its runs.
        """
        for name in self.names():
            if name not in state.served:
                continue
            if state.served[name].refusal:
                with contextlib.suppress(OSError):
                    self._file(name).replace(self.path / f"{name}.refused")
            self.remove(name)
