"""The lock that lets a campaign have a single writer.

It is held three ways, since each fails somewhere: on the folder, which nobody deletes by mistake; on `driver.lock`,
which most network file systems pass between hosts; and as a heartbeat in that file, for those that do not.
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

from .._errors import BusyError, log, printable
from .._stored import DRIVER_LOCK, HEARTBEAT, SILENCE, is_locked, open_own, open_plain, take_lock

_held = threading.local()  # the folders that each thread is writing to


@dataclass(frozen=True, slots=True)
class _Owner:
    host: str
    pid: int
    silence: float  # seconds since its last heartbeat

    @classmethod
    def named_in(cls, path: Path) -> "_Owner | None":
        try:
            with open(open_plain(path, os.O_RDONLY), "rb") as file:
                host, pid = json.loads(file.read(500))
                return cls(printable(str(host)), int(pid), time.time() - os.fstat(file.fileno()).st_mtime)
        except (OSError, ValueError, TypeError, OverflowError):
            return None

    def lives(self, locks_work: bool) -> bool:
        """Given that no lock is seen to be held. On another host that proves nothing: locks may be local to each."""
        if not -SILENCE * 30 < self.silence < SILENCE:  # clocks differ, but not by an hour
            return False
        if self.host != socket.gethostname():
            return True
        try:
            os.kill(self.pid, 0)
        except (ProcessLookupError, OverflowError):
            return False
        except PermissionError:
            pass
        return not locks_work


def is_driven(folder: Path) -> bool:
    """Whether a live driver is writing to this campaign."""
    held, owner = is_locked(folder / DRIVER_LOCK), _Owner.named_in(folder / DRIVER_LOCK)
    return bool(held or is_locked(folder) or (owner and owner.lives(held is not None)))


def writer_of(folder: Path | None) -> str:
    """Names the process that holds a campaign's lock, if one does; or with no folder, this process."""
    owner = _Owner.named_in(folder / DRIVER_LOCK) if folder else _Owner(socket.gethostname(), os.getpid(), 0)
    return f"{owner.host} {owner.pid}" if owner else ""


def is_ours(folder: Path) -> bool:
    """Whether this very thread is the writer, as within a stopping condition. It must not wait for itself."""
    return os.path.realpath(folder) in vars(_held)


def _take(descriptor: int) -> bool | None:
    for _ in range(20):  # `status` holds the lock for an instant to see whether it is free
        if (taken := take_lock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)) is not False:
            break
        time.sleep(0.05)
    return taken


def _refusal(folder: Path, by_heartbeat: bool = False) -> BusyError:
    owner = _Owner.named_in(folder / DRIVER_LOCK)
    who = f" (process {owner.pid} on {owner.host})" if owner else ""
    wait = f" If it has died, try again in {SILENCE - owner.silence:.0f} s." if owner and by_heartbeat else ""
    stop = shlex.join(["linkgasp", "stop", str(folder)])
    return BusyError(
        f"Another driver{who} is running the campaign in {folder}.{wait} Wait for it, or end it with: {stop}"
    )


def _fill_standard_streams() -> None:
    """Where one is closed, the next file opened takes its number, and whatever is printed lands in that file."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


@contextlib.contextmanager
def _beating(descriptor: int) -> Iterator[None]:
    me, done = json.dumps([socket.gethostname(), os.getpid()]).encode(), threading.Event()
    os.ftruncate(descriptor, os.pwrite(descriptor, me, 0))

    def beat() -> None:
        while not done.wait(HEARTBEAT):
            with contextlib.suppress(OSError):  # the journal's next write reports a failing disk
                os.utime(descriptor)

    (heart := threading.Thread(target=beat, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        heart.join()
        with contextlib.suppress(OSError):
            if os.pread(descriptor, 500, 0) == me:  # another may have taken over from a driver that was frozen
                os.ftruncate(descriptor, 0)


@contextlib.contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Be the campaign's one writer. The system frees the locks of a driver that dies."""
    _fill_standard_streams()
    with contextlib.ExitStack() as stack:
        stack.callback(os.close, whole := os.open(folder, os.O_RDONLY))
        if _take(whole) is False:
            raise _refusal(folder)
        stack.callback(os.close, file := open_own(folder / DRIVER_LOCK, os.O_RDWR))
        if (taken := _take(file)) is False:
            raise _refusal(folder)
        if (owner := _Owner.named_in(folder / DRIVER_LOCK)) and owner.lives(taken is not None):
            raise _refusal(folder, by_heartbeat=True)
        if taken is None:
            log.warning("%s has no file locks, so a second driver is kept out by a heartbeat alone.", folder)
        stack.enter_context(_beating(file))
        vars(_held)[key := os.path.realpath(folder)] = True
        stack.callback(vars(_held).pop, key, None)
        yield
