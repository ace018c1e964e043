"""The names in a campaign's folder, and opening, locking and syncing on whatever file system holds it."""

import contextlib
import errno
import fcntl
import os
import stat
from pathlib import Path

JOURNAL = "journal.jsonl"
DRIVER_LOCK = "driver.lock"

# The holder of a lock touches its file this often, in seconds, since not every file system passes locks between hosts.
HEARTBEAT = 10
# After this many seconds with no heartbeat, another host takes the holder to be dead.
SILENCE = 120


def open_plain(path: str | Path, flags: int, *, within: int | None = None) -> int:
    """Open a regular file, and return its descriptor.

    A link or a pipe in the file's place is an OSError, since the folder may have come from anyone.
    `within` is the descriptor of the folder that a relative path starts from.
    """
    descriptor = os.open(path, flags | os.O_NOFOLLOW | os.O_NONBLOCK, 0o666, dir_fd=within)
    if not stat.S_ISREG(os.fstat(descriptor).st_mode):
        os.close(descriptor)
        raise OSError(errno.EINVAL, "It is not a regular file", str(path))
    return descriptor


def open_own(path: Path, flags: int) -> int:
    """Open or create a file of linkgasp's own. A hard or soft link in its place is removed, not written through."""
    with contextlib.suppress(FileNotFoundError):
        status = path.lstat()
        if not stat.S_ISREG(status.st_mode) or status.st_nlink > 1:
            path.unlink()
    return open_plain(path, flags | os.O_CREAT)


def write_synced(descriptor: int, data: bytes) -> None:
    """Write the data to an open file, sync it to the disk, and close it."""
    with open(descriptor, "wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def take_lock(descriptor: int, operation: int) -> bool | None:
    """Call `flock`. Return whether the lock was taken, or None where the file system has no locks."""
    try:
        fcntl.flock(descriptor, operation)
    except BlockingIOError:
        return False
    except OSError:  # each file system without locks says so with an error number of its own
        return None
    return True


def is_locked(path: Path) -> bool | None:
    """Return whether some process holds the lock of this file or folder, or None where that cannot be known."""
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
    """Make a new or renamed file's name durable, where the file system lets a folder be synced.

    The folder is given by its path, or by an open descriptor.
    """
    with contextlib.suppress(OSError):
        descriptor = os.dup(folder) if isinstance(folder, int) else os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
