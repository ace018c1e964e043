"""The small process that watches one run: `python -m orchestrator._supervisor`, with the job on stdin.

It outlives the worker and the driver. It inherits the run's lock, and so does its child, which runs the
simulator in a process group of its own. The child publishes a success itself. A failure is published by the
supervisor, once it is clear that the run was not being torn down from outside.
"""

import contextlib
import os
import pickle
import select
import signal
import sys
import time
import traceback
from pathlib import Path
from types import FrameType
from typing import Any

from . import _outcome
from ._outcome import Outcome
from ._shipping import unpack

_TEARDOWN = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
_LOADING = 600.0  # seconds allowed for imports, before a timeout's clock starts
_GRACE = 0.2  # a batch system signals a job's processes one by one


def _child(job: dict[str, Any], ready: int) -> None:
    draft = Path(job["draft"])
    try:
        model = unpack(job["model"], job["paths"], job["root"])
    except Exception as error:  # noqa: BLE001  (the user's module may raise anything as it is imported)
        traceback.print_exc()
        reason = f"The simulator could not be loaded on the worker. {_outcome.describe(error)}"
        _outcome.write(draft, {"status": "fatal", "reason": reason})
        return
    os.write(ready, b"r")
    outcome = _outcome.attempt(model, job["inputs"], Path.cwd(), log=True)
    (_outcome.publish if outcome["status"] == "ok" else _outcome.write)(draft, outcome)


def end_group(leader: int, number: int = signal.SIGKILL) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):  # macOS refuses a group of zombies
        os.killpg(leader, number)


class Supervisor:
    def __init__(self, job: dict[str, Any]) -> None:
        self.job, self.draft, self.signalled = job, Path(job["draft"]), False
        self.started, self.clock = time.time(), time.monotonic()

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.signalled |= number != signal.SIGCHLD

    def run(self) -> None:
        wakeups, wake = os.pipe()
        os.set_blocking(wake, False)
        for number in (*_TEARDOWN, signal.SIGCHLD):
            signal.signal(number, self._note)
        signal.set_wakeup_fd(wake)
        if (child := os.fork()) == 0:
            self._become_child(wake)
        with contextlib.suppress(ProcessLookupError, PermissionError):  # whichever of the two comes first
            os.setpgid(child, child)
        try:
            outcome = self._watch(child, wakeups)
        finally:
            end_group(child)
        if (self.draft.parent / _outcome.RESULT).exists():
            return
        time.sleep(_GRACE)
        outcome = {"started": self.started, "seconds": time.monotonic() - self.clock - _GRACE} | outcome
        outcome = _outcome.unless_disk_is_full(outcome, self.draft.parent)
        if self.signalled and outcome["status"] != "ok":
            outcome = {"status": "interrupted", "reason": "It was ended by a signal from outside."}
        (_outcome.publish if outcome["status"] in ("ok", "failed") else _outcome.write)(self.draft, outcome)

    def _become_child(self, ready: int) -> None:
        status = 1
        try:
            os.setpgid(0, 0)
            signal.set_wakeup_fd(-1)
            for number in (*_TEARDOWN, signal.SIGCHLD):
                signal.signal(number, signal.SIG_DFL)
            self.draft.with_suffix(".pid").write_text(str(os.getpid()))
            _child(self.job, ready)
            status = 0
        finally:
            with contextlib.suppress(OSError, ValueError):
                if sys.exception():
                    traceback.print_exc()
                sys.stdout.flush()
                sys.stderr.flush()
            os._exit(status)

    def _watch(self, child: int, wakeups: int) -> Outcome:
        timeout, allowance = self.job["timeout"], _LOADING
        while not (ended := os.waitpid(child, os.WNOHANG))[0]:
            elapsed = time.monotonic() - self.clock
            orphaned = self.job["worker"] not in (None, os.getppid())
            if self.signalled or orphaned or (self.draft.parent / _outcome.CANCEL).exists():
                return self._end(child, {"status": "interrupted", "reason": "It was cancelled."})
            if timeout and elapsed >= timeout + allowance:
                return self._end(child, {"status": "failed", "reason": f"Timed out: the timeout is {timeout:g} s."})
            pause = min(0.1 + elapsed / 100, 1.0, timeout + allowance - elapsed if timeout else 1.0)
            # Signals arrive on the same pipe as their numbers, none of which is "r".
            if select.select([wakeups], [], [], pause)[0] and b"r" in os.read(wakeups, 64):
                self.started, self.clock, allowance = time.time(), time.monotonic(), 0.0
        code = os.waitstatus_to_exitcode(ended[1])
        if -code in _TEARDOWN:
            return {"status": "interrupted", "reason": f"It was ended by {signal.Signals(-code).name}."}
        how = f"was killed by a signal ({signal.strsignal(-code)})" if code < 0 else f"exited with status {code}"
        return _outcome.read(self.draft) or {"status": "failed", "reason": f"The simulator crashed: its process {how}."}

    def _end(self, child: int, outcome: Outcome) -> Outcome:
        """Ask the group to end, so that a launcher can take its ranks down, then insist."""
        end_group(child, signal.SIGTERM)
        deadline, reaped = time.monotonic() + 2, False
        with contextlib.suppress(ProcessLookupError, PermissionError):
            while time.monotonic() < deadline:
                reaped = reaped or bool(os.waitpid(child, os.WNOHANG)[0])
                os.killpg(child, 0)
                time.sleep(0.02)
        finished = _outcome.read(self.draft)
        return finished if finished and finished["status"] == "ok" else outcome


if __name__ == "__main__":
    Supervisor(pickle.load(sys.stdin.buffer)).run()
