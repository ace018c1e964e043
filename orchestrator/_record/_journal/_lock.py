"""The lock that lets a campaign have a single writer.

It is held in three ways, since each fails somewhere:

- by `flock` on the campaign's folder, which nobody deletes by mistake;
- by `flock` on the file `driver.lock`, which most network file systems pass between hosts;
- by a heartbeat, for the file systems that do not. The writer puts its host and process in that file, and keeps
  touching it.
"""

import contextlib
import fcntl
import json
import os
import shlex
import socket
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ..._errors import BusyError, log, printable
from ..._stored import DRIVER_LOCK, HEARTBEAT, SILENCE, is_locked, open_own, open_plain, take_lock

# `status` holds a lock for an instant to see whether it is free, so a writer tries for a second before it gives up.
_LOCK_ATTEMPTS = 20
_SECONDS_BETWEEN_ATTEMPTS = 0.05

# A heartbeat may seem to come from the future, since hosts' clocks differ. They do not differ by an hour.
_LARGEST_CLOCK_SKEW = 30 * SILENCE

# No more than this is read of the lock's file. It is room enough for any host's name and a process id.
_MOST_OWNER_BYTES = 500

_LAST_STANDARD_STREAM = 2  # the descriptor of stderr


class _ThreadsFolders(threading.local):
    """The real paths of the folders that the current thread is writing to."""

    def __init__(self) -> None:
        self.paths: set[str] = set()


_this_thread = _ThreadsFolders()


@dataclass(frozen=True, slots=True)
class _Owner:
    """The process that a lock's file names."""

    host: str
    pid: int
    silence: float  # seconds since its last heartbeat

    @classmethod
    def of(cls, folder: Path) -> "_Owner | None":
        """Read a campaign's lock file. Return None if it is missing, empty or garbled."""
        try:
            with open(open_plain(folder / DRIVER_LOCK, os.O_RDONLY), "rb") as file:
                host, pid = json.loads(file.read(_MOST_OWNER_BYTES))
                silence = time.time() - os.fstat(file.fileno()).st_mtime
                return cls(printable(str(host)), int(pid), silence)
        except (OSError, ValueError, TypeError, OverflowError):
            return None

    def is_still_writing(self, locks_work: bool) -> bool:
        """Judge by the heartbeat, given that no lock is seen to be held."""
        if not -_LARGEST_CLOCK_SKEW < self.silence < SILENCE:
            return False
        if self.host != socket.gethostname():
            return True  # a free lock proves nothing, since each host may have locks of its own
        return _process_exists(self.pid) and not locks_work


def _process_exists(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except (ProcessLookupError, OverflowError):
        return False
    except PermissionError:  # the process exists, and belongs to another user
        return True
    return True


def is_driven(folder: Path) -> bool:
    """Return whether a live driver is writing to this campaign."""
    file_is_locked = is_locked(folder / DRIVER_LOCK)
    owner = _Owner.of(folder)
    if file_is_locked or is_locked(folder):
        return True
    return owner is not None and owner.is_still_writing(locks_work=file_is_locked is not None)


def is_this_thread_writing(folder: Path) -> bool:
    """Return whether this very thread is the writer, as within a stopping condition. It must not wait for itself."""
    return os.path.realpath(folder) in _this_thread.paths


def writer_of(folder: Path) -> str:
    """Return "HOST PID" for the process that a campaign's lock names, or "" if it names none."""
    owner = _Owner.of(folder)
    return f"{owner.host} {owner.pid}" if owner else ""


@contextlib.contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Be the campaign's one writer, or raise a BusyError. The operating system frees the locks of one that dies."""
    _fill_standard_streams()
    with contextlib.ExitStack() as stack:
        folder_descriptor = os.open(folder, os.O_RDONLY)
        stack.callback(os.close, folder_descriptor)
        if _take(folder_descriptor) is False:
            raise _busy_error(folder)

        file_descriptor = open_own(folder / DRIVER_LOCK, os.O_RDWR)
        stack.callback(os.close, file_descriptor)
        taken = _take(file_descriptor)
        if taken is False:
            raise _busy_error(folder)

        locks_work = taken is not None
        owner = _Owner.of(folder)
        if owner and owner.is_still_writing(locks_work):
            raise _busy_error(folder, by_heartbeat=True)
        if not locks_work:
            log.warning(
                "%s has no file locks, so only the time stamp of driver.lock keeps a second driver out. Take care "
                "not to start this campaign twice at once.",
                folder,
            )
        stack.enter_context(_heartbeat(file_descriptor))

        path = os.path.realpath(folder)
        _this_thread.paths.add(path)
        stack.callback(_this_thread.paths.discard, path)
        yield


def _fill_standard_streams() -> None:
    """Point any closed standard stream at the null device.

    Otherwise the next file to be opened would take its number, and whatever is printed would land in that file.
    """
    while True:
        descriptor = os.open(os.devnull, os.O_RDWR)
        if descriptor > _LAST_STANDARD_STREAM:
            os.close(descriptor)
            return
        os.set_inheritable(descriptor, True)


def _take(descriptor: int) -> bool | None:
    """Try for a moment to take a lock. Return whether it was taken, or None where the file system has no locks."""
    for _ in range(_LOCK_ATTEMPTS):
        taken = take_lock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if taken is not False:
            return taken
        time.sleep(_SECONDS_BETWEEN_ATTEMPTS)
    return False


def _busy_error(folder: Path, *, by_heartbeat: bool = False) -> BusyError:
    owner = _Owner.of(folder)
    who = f" (process {owner.pid} on {owner.host})" if owner else ""
    wait = f" If it has died, try again in {SILENCE - owner.silence:.0f} s." if owner and by_heartbeat else ""
    stop = shlex.join(["linkgasp", "stop", str(folder)])
    return BusyError(
        f"Another driver{who} is running the campaign in {folder}.{wait} Wait for it, or end it with: {stop}"
    )


@contextlib.contextmanager
def _heartbeat(descriptor: int) -> Iterator[None]:
    """Name this process in the lock's file, keep touching the file from a thread, and empty it at the end."""
    signature = json.dumps([socket.gethostname(), os.getpid()]).encode()
    size = os.pwrite(descriptor, signature, 0)
    os.ftruncate(descriptor, size)
    done = threading.Event()

    def beat() -> None:
        while not done.wait(HEARTBEAT):
            with contextlib.suppress(OSError):  # the journal's next write reports a failing disk
                os.utime(descriptor)

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        with contextlib.suppress(OSError):
            # Another driver may have taken over while this one was frozen, and its name must stay.
            if os.pread(descriptor, _MOST_OWNER_BYTES, 0) == signature:
                os.ftruncate(descriptor, 0)
