"""The names in a campaign's folder, and opening, locking and syncing on whatever file system holds it."""

import contextlib
import errno
import fcntl
import os
import stat
from pathlib import Path

JOURNAL, DRIVER_LOCK = "journal.jsonl", "driver.lock"
HEARTBEAT, SILENCE = 10, 120  # seconds between signs of life, and without one before another host gives up on it


def open_plain(path: str | Path, flags: int, *, within: int | None = None) -> int:
    """Open a regular file, and no link or pipe that stands in its place: the folder may have come from anyone."""
    descriptor = os.open(path, flags | os.O_NOFOLLOW | os.O_NONBLOCK, 0o666, dir_fd=within)
    if not stat.S_ISREG(os.fstat(descriptor).st_mode):
        os.close(descriptor)
        raise OSError(errno.EINVAL, "It is not a regular file", str(path))
    return descriptor


def open_own(path: Path, flags: int) -> int:
    """Open or create a file of linkgasp's own. A link of either kind in its place is removed, not written through."""
    with contextlib.suppress(FileNotFoundError):
        if not stat.S_ISREG((status := path.lstat()).st_mode) or status.st_nlink > 1:
            path.unlink()
    return open_plain(path, flags | os.O_CREAT)


def take_lock(descriptor: int, operation: int) -> bool | None:
    """Whether the lock was taken, or None where the file system has no locks, which each says in its own way."""
    try:
        fcntl.flock(descriptor, operation)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


def is_locked(path: Path) -> bool | None:
    """Whether some process holds the lock of this file or folder, or None where that cannot be known."""
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError:
        return None
    try:
        taken = take_lock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    finally:
        os.close(descriptor)
    return None if taken is None else not taken


def sync_folder(folder: Path | int) -> None:
    """Make a new or renamed file's name durable, where the file system lets a folder be synced."""
    with contextlib.suppress(OSError):
        descriptor = os.dup(folder) if isinstance(folder, int) else os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
