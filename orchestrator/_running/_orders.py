"""What a task and the supervisor that it starts have in common."""

import contextlib
import os
import signal
from dataclasses import dataclass

from ._attempt import Call
from ._folder import Draft


@dataclass(frozen=True, slots=True, kw_only=True)
class Orders:
    model: bytes
    paths: list[str]  # where the user's modules are imported from
    root: str  # where the model's files were laid out, or "" if they are in place
    call: Call
    timeout: float | None
    draft: Draft
    worker: int | None  # the process without which nobody could collect the result, if there is one


def _members(session: int) -> set[int]:
    if os.path.isdir("/proc/self"):
        pids = [int(name) for name in os.listdir("/proc") if name.isdigit()]
    else:
        import psutil

        pids = psutil.pids()
    found = set()
    for pid in pids:
        with contextlib.suppress(OSError):
            if os.getsid(pid) == session:
                found.add(pid)
    return found - {os.getpid()}


def signal_session(session: int, number: int = signal.SIGKILL) -> bool:
    """Signal every other process of a run, whatever its group, and say whether there was one."""
    signalled: set[int] = set()
    while new := _members(session) - signalled:
        for pid in sorted(new):
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.kill(pid, number)
        signalled |= new
        if number != signal.SIGKILL:  # what a process starts in order to clean up is left to do so
            break
    return bool(signalled)
