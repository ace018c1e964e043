"""Signal all the processes of a run. They share a session, which the run's supervisor leads."""

import contextlib
import os
import signal


def _all_pids() -> list[int]:
    if os.path.isdir("/proc/self"):  # this spares every run the import of psutil
        return [int(name) for name in os.listdir("/proc") if name.isdigit()]
    import psutil

    return psutil.pids()


def _other_members(session: int) -> set[int]:
    members = set()
    for pid in _all_pids():
        with contextlib.suppress(OSError):  # it has just ended
            if os.getsid(pid) == session:
                members.add(pid)
    return members - {os.getpid()}


def signal_session(session: int, number: int = signal.SIGKILL) -> bool:
    """Signal every process of a session but this one, whatever its group, and say whether there was any.

    SIGKILL also goes to those that are started meanwhile. Other signals do not, so that what a process starts in
    order to clean up is left to do so.
    """
    signalled: set[int] = set()
    while newcomers := _other_members(session) - signalled:
        for pid in sorted(newcomers):
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.kill(pid, number)
        signalled |= newcomers
        if number != signal.SIGKILL:
            break
    return bool(signalled)
