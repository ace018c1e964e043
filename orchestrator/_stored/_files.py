"""The names in a campaign's folder, and locking and syncing on whatever file system holds it."""

import contextlib
import errno
import fcntl
import os
from pathlib import Path

JOURNAL, DRIVER_LOCK = "journal.jsonl", "driver.lock"
_UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


def take_lock(descriptor: int, operation: int) -> bool | None:
    """Whether the lock was taken, or None where the file system has no locks."""
    try:
        fcntl.flock(descriptor, operation)
    except BlockingIOError:
        return False
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
        return None
    return True


def is_locked(path: Path) -> bool | None:
    """Whether some process holds this file's lock, or None where that cannot be known."""
    try:
        with path.open("rb") as file:
            taken = take_lock(file.fileno(), fcntl.LOCK_SH | fcntl.LOCK_NB)
    except FileNotFoundError:
        return False
    return None if taken is None else not taken


def sync_folder(folder: Path) -> None:
    """Make a new or renamed file's name durable, where the file system lets a folder be synced."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
