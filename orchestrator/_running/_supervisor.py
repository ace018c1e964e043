"""The small process that watches one run: `python -m` this module, with its Orders on stdin.

It leads the run's session, and outlives the worker and the driver. It inherits the run's lock, and so does its
child, which runs the simulator in a process group of its own. The child publishes a success itself. A failure is
published by the supervisor, once it is clear that the run was not being torn down from outside.
"""

import contextlib
import mmap
import os
import pickle
import select
import signal
import sys
import time
import traceback
from dataclasses import replace
from pathlib import Path
from types import FrameType

from .._stored import HEARTBEAT, CutOff, Failed, Fatal, Outcome, Succeeded
from ._attempt import attempt, describe, unless_disk_is_full
from ._orders import Orders, signal_session
from ._shipping import unpack

_TEARDOWN = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
_LOADING = 600.0  # seconds allowed for imports, before a timeout's clock starts
_GRACE = 0.2  # a batch system signals a job's processes one by one


def _child(orders: Orders, ready: int, ending: mmap.mmap) -> None:
    try:
        model = unpack(orders.model, orders.paths, orders.root)
    except Exception as error:
        orders.draft.write(Fatal(f"The simulator could not be loaded on the worker. {describe(error)}"))
        raise
    os.write(ready, b"r")
    me, outcome = os.getpid(), attempt(model, orders.call, Path.cwd(), log=True)
    if os.getpid() != me:  # a copy that the simulator forked has returned as well
        return
    if not isinstance(outcome, Succeeded):
        orders.draft.write(outcome)
    elif not ending[0]:  # a simulator that catches the signal to end may return what it has so far
        orders.draft.conclude(outcome)


class Supervisor:
    def __init__(self, orders: Orders) -> None:
        self.orders, self.draft, self.signalled = orders, orders.draft, False
        self.started, self.clock = time.time(), time.monotonic()
        self.ending = mmap.mmap(-1, 1)  # shared with the child, and set once the run is being ended

    def _note(self, number: int, frame: FrameType | None) -> None:
        if number != signal.SIGCHLD:
            self.signalled, self.ending[0] = True, 1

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
            signal_session(os.getpid())
        if self.draft.is_published():
            return
        if isinstance(outcome, Failed) and outcome.seconds is None:
            outcome = replace(outcome, started=self.started, seconds=time.monotonic() - self.clock)
        time.sleep(_GRACE)
        outcome = unless_disk_is_full(outcome, Path(os.pardir))
        if self.signalled and not isinstance(outcome, Succeeded | Fatal):
            outcome = CutOff("It was ended by a signal from outside.")
        self.draft.conclude(outcome)

    def _become_child(self, ready: int) -> None:
        status = 1
        try:
            os.setpgid(0, 0)
            signal.set_wakeup_fd(-1)
            for number in (*_TEARDOWN, signal.SIGCHLD):
                signal.signal(number, signal.SIG_DFL)
            _child(self.orders, ready, self.ending)
            status = 0
        finally:
            with contextlib.suppress(OSError, ValueError):
                if sys.exception():
                    traceback.print_exc()
                sys.stdout.flush()
                sys.stderr.flush()
            os._exit(status)

    def _watch(self, child: int, wakeups: int) -> Outcome:
        timeout, allowance, beaten = self.orders.timeout, _LOADING, time.monotonic()
        while not (ended := os.waitpid(child, os.WNOHANG))[0]:
            elapsed = time.monotonic() - self.clock
            if time.monotonic() - beaten > HEARTBEAT:
                self.draft.claim.beat()
                beaten = time.monotonic()
            orphaned = self.orders.worker not in (None, os.getppid())
            if self.signalled or orphaned or self.draft.is_cancelled():
                return self._end(child, CutOff("It was cancelled."))
            if timeout and elapsed >= timeout + allowance:
                return self._end(child, Failed(f"Timed out: the timeout is {timeout:g} s."))
            pause = min(0.1 + elapsed / 100, 1.0, timeout + allowance - elapsed if timeout else 1.0)
            # Signals arrive on the same pipe as their numbers, none of which is "r".
            if select.select([wakeups], [], [], pause)[0] and b"r" in os.read(wakeups, 64):
                self.started, self.clock, allowance = time.time(), time.monotonic(), 0.0
        code = os.waitstatus_to_exitcode(ended[1])
        if isinstance(written := self.draft.read(), Succeeded | Fatal):
            return written
        if -code in _TEARDOWN:
            return CutOff(f"It was ended by {signal.Signals(-code).name}.")
        how = f"was killed by a signal ({signal.strsignal(-code)})" if code < 0 else f"exited with status {code}"
        return written or Failed(f"The simulator crashed: its process {how}.")

    def _end(self, child: int, outcome: Outcome) -> Outcome:
        """Ask the run's processes to end, so that a launcher can take its ranks down, then insist."""
        self.ending[0] = 1
        import psutil

        descendants = psutil.Process().children(recursive=True)  # some launchers give each rank a session of its own
        signal_session(os.getpid(), signal.SIGTERM)
        deadline, reaped = time.monotonic() + 2, False
        while time.monotonic() < deadline and signal_session(os.getpid(), 0):
            time.sleep(0.02)
            reaped = reaped or bool(os.waitpid(child, os.WNOHANG)[0])
        for process in descendants:
            with contextlib.suppress(psutil.Error):
                process.kill()
        finished = self.draft.read()
        return finished if isinstance(finished, Succeeded) else outcome


if __name__ == "__main__":
    Supervisor(pickle.load(sys.stdin.buffer)).run()
    os._exit(0)  # the run's lock is held until now, and the interpreter's own shutdown has nothing to save
