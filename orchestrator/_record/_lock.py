"""The lock that lets a campaign have a single writer."""

import contextlib
import fcntl
import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from .._errors import CampaignError, log
from .._stored import DRIVER_LOCK, is_locked, take_lock

_HEARTBEAT, _SILENCE = 10, 120  # seconds


def _owner(path: Path) -> tuple[str, int] | None:
    try:
        host, pid = json.loads(path.read_text())
    except (FileNotFoundError, ValueError):
        return None
    return host, pid


def _owner_lives(path: Path, held: bool | None) -> bool:
    """Where locks cannot tell, the owner is judged by its heartbeat and, on this host, by its process."""
    if held is not None:
        return held
    owner = _owner(path)
    if not owner or time.time() - path.stat().st_mtime > _SILENCE:
        return False
    if owner[0] == socket.gethostname():
        try:
            os.kill(owner[1], 0)
        except ProcessLookupError:
            return False
        except PermissionError:
            pass
    return True


def is_driven(folder: Path) -> bool:
    """Whether a live driver is writing to this campaign."""
    return _owner_lives(folder / DRIVER_LOCK, is_locked(folder / DRIVER_LOCK))


@contextlib.contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Be the campaign's one writer. The system frees the lock of a driver that dies."""
    path = folder / DRIVER_LOCK
    with open(os.open(path, os.O_RDWR | os.O_CREAT, 0o666), "r+b", buffering=0) as file:
        for _ in range(20):  # `status` holds the lock for an instant to see whether it is free
            if (taken := take_lock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)) is not False:
                break
            time.sleep(0.05)
        if _owner_lives(path, None if taken is None else not taken):
            owner = _owner(path)
            who = f" (process {owner[1]} on {owner[0]})" if owner else ""
            raise CampaignError(f"Another driver{who} is running the campaign in {folder}. Wait for it, or stop it.")
        if taken is None:
            log.warning("%s has no file locks, so a second driver is kept out by a heartbeat alone.", folder)
        file.truncate(file.write(json.dumps([socket.gethostname(), os.getpid()]).encode()))
        done = threading.Event()

        def beat() -> None:
            while not done.wait(_HEARTBEAT):
                with contextlib.suppress(OSError):  # the journal's next write reports a failing disk
                    os.utime(path)

        threading.Thread(target=beat, daemon=True).start()
        try:
            yield
        finally:
            done.set()
            file.truncate(0)
