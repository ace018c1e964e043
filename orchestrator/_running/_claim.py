"""What a run's lock file says, for the hosts that its lock does not reach or that see new files late.

The file is there before the run starts, and opening it fetches what was last closed, so on NFS it is never out of date.
"""

import contextlib
import json
import os
import socket
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from .._stored import SILENCE, open_plain

LOCK = "lock"
# Every statement is padded to this many bytes, so that a single write replaces the whole of the one before.
_STATEMENT_BYTES = 300
# A statement dated up to this many seconds ahead is believed, since the hosts' clocks may disagree.
_MOST_SECONDS_AHEAD = 30 * SILENCE

# "locked": the run is going, under a lock that shows on every host.
# "beating": the run is going for as long as the file keeps being touched.
# "finished": the run has a result, which may not show on other hosts yet.
# "over": the attempt ended without a result.
Stage = Literal["locked", "beating", "finished", "over"]


@dataclass(frozen=True, slots=True)
class Claim:
    """Writes to a run's lock file. A write that fails is passed over, since the run matters more than its claim."""

    folder: int  # a descriptor of the run's folder

    def say(self, stage: Stage) -> None:
        with contextlib.suppress(OSError), open(open_plain(LOCK, os.O_WRONLY, within=self.folder), "wb") as file:
            statement = json.dumps([socket.gethostname(), stage]).encode()
            file.write(statement.ljust(_STATEMENT_BYTES))

    def beat(self) -> None:
        """Touch the file, as a sign of life."""
        with contextlib.suppress(OSError):
            os.utime(LOCK, dir_fd=self.folder, follow_symlinks=False)


@dataclass(frozen=True, slots=True)
class Statement:
    """What a lock file says. The defaults stand for a file that is missing, blank or malformed."""

    host: str = ""
    stage: Stage | None = None
    age: float = 0.0  # seconds since the file was written or touched


def last_statement(lock: Path) -> Statement:
    try:
        with open(open_plain(lock, os.O_RDONLY), "rb") as file:
            host, stage = json.loads(file.read(_STATEMENT_BYTES))
            return Statement(host, stage, age=time.time() - os.fstat(file.fileno()).st_mtime)
    except (OSError, ValueError, TypeError):
        return Statement()


def stage_elsewhere(lock: Path) -> Stage | None:
    """Return what another host has lately said of the run, or None if none has."""
    statement = last_statement(lock)
    is_recent = -_MOST_SECONDS_AHEAD < statement.age < SILENCE
    return statement.stage if is_recent and statement.host != socket.gethostname() else None
