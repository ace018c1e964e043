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

# A run that is "locked" has a lock that shows on every host. One that is "beating" lives while the file is touched.
Stage = Literal["locked", "beating", "finished", "over"]


@dataclass(frozen=True, slots=True)
class Claim:
    """The lock file of a run, whose folder is held open."""

    folder: int

    def say(self, stage: Stage) -> None:
        with contextlib.suppress(OSError), open(open_plain(LOCK, os.O_WRONLY, within=self.folder), "wb") as file:
            file.write(json.dumps([socket.gethostname(), stage]).encode().ljust(300))  # one size, so one write

    def beat(self) -> None:
        with contextlib.suppress(OSError):
            os.utime(LOCK, dir_fd=self.folder, follow_symlinks=False)


def last_said(lock: Path) -> tuple[str, Stage | None, float]:
    """By which host, what, and how many seconds ago."""
    try:
        with open(open_plain(lock, os.O_RDONLY), "rb") as file:
            host, stage = json.loads(file.read(300))
            return host, stage, time.time() - os.fstat(file.fileno()).st_mtime
    except (OSError, ValueError, TypeError):
        return "", None, 0.0


def said_elsewhere(lock: Path) -> Stage | None:
    """What another host has lately said of the run."""
    host, stage, silence = last_said(lock)
    return stage if host != socket.gethostname() and -30 * SILENCE < silence < SILENCE else None
