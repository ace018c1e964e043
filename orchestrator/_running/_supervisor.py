"""The small process that watches one run: `python -m` this module, with its Orders on stdin.

It leads the run's session, and outlives the worker and the driver. It inherits the run's lock, and so does its
child, which runs the simulator in a process group of its own. The child publishes a success itself. A failure is
published by the supervisor, once it is clear that the run was not being torn down from outside.
"""

import contextlib
import os
import pickle
import select
import signal
import sys
import time
from dataclasses import replace
from pathlib import Path
from types import FrameType

from .._stored import HEARTBEAT, CutOff, Failed, Fatal, Outcome, Succeeded
from ._attempt import excuse_if_disk_is_full
from ._child import HANDLED_SIGNALS, LOADED, TEARDOWN_SIGNALS, Child
from ._orders import Orders
from ._session import signal_session

# A timeout's clock starts once the simulator is loaded. Until then, imports may take this much longer.
_LOADING_SECONDS = 600.0
# A batch system signals a job's processes one by one, so the supervisor's signal may come this long after the child's.
_TEARDOWN_SECONDS = 0.2
# A run's processes have this long between SIGTERM and SIGKILL, so that a launcher can take its ranks down.
_CLEAN_UP_SECONDS = 2.0
_CLEAN_UP_POLL_SECONDS = 0.02
# Only looking shows an order to cancel. A young run is looked at often, and an old one seldom, to spare the disk.
_SHORTEST_POLL_SECONDS = 0.1
_LONGEST_POLL_SECONDS = 1.0
_POLL_GROWTH = 0.01  # of the run's age


class Supervisor:
    """Starts the process that runs the simulator, ends it if need be, and leaves an outcome and no process behind."""

    def __init__(self, orders: Orders) -> None:
        self._orders = orders
        self._draft = orders.draft
        self._was_signalled = False
        self._ending_reader, self._ending_writer = os.pipe()
        self._start_clock()

    def _start_clock(self) -> None:
        self._started = time.time()
        self._clock = time.monotonic()

    def _elapsed(self) -> float:
        return time.monotonic() - self._clock

    def _note_signal(self, number: int, frame: FrameType | None) -> None:
        """SIGCHLD is handled only so that it wakes the loop in `_watch`."""
        if number != signal.SIGCHLD:
            self._was_signalled = True
            self._tell_child_of_ending()

    def _tell_child_of_ending(self) -> None:
        os.write(self._ending_writer, b"!")

    def run(self) -> None:
        wakeup_reader, wakeup_writer = os.pipe()
        os.set_blocking(wakeup_writer, False)
        for number in HANDLED_SIGNALS:
            signal.signal(number, self._note_signal)
        signal.set_wakeup_fd(wakeup_writer)

        child = Child(self._orders, wakeup_writer, self._ending_reader).start()
        try:
            outcome = self._watch(child, wakeup_reader)
        finally:
            signal_session(os.getpid())
        if not self._draft.is_published():
            self._publish(outcome)

    def _watch(self, child: int, wakeup_reader: int) -> Outcome:
        """Wait for the child to exit, or end it if the run is cancelled or out of time."""
        timeout = self._orders.timeout
        loading_allowance = _LOADING_SECONDS
        last_beat = time.monotonic()
        while True:
            exited, status = os.waitpid(child, os.WNOHANG)
            if exited:
                return self._outcome_of_exit(os.waitstatus_to_exitcode(status))
            elapsed = self._elapsed()
            if time.monotonic() - last_beat > HEARTBEAT:
                self._draft.claim.beat()
                last_beat = time.monotonic()
            if self._is_unwanted():
                return self._end(child, CutOff("The run was cancelled."))

            pause = min(_SHORTEST_POLL_SECONDS + _POLL_GROWTH * elapsed, _LONGEST_POLL_SECONDS)
            if timeout:
                remaining = timeout + loading_allowance - elapsed
                if remaining <= 0:
                    return self._end(
                        child, Failed(f"Timed out: the run exceeded its model's timeout of {timeout:g} s.")
                    )
                pause = min(pause, remaining)
            if LOADED in _read_within(wakeup_reader, pause):
                self._start_clock()
                loading_allowance = 0.0

    def _is_unwanted(self) -> bool:
        collector = self._orders.collector
        has_lost_collector = collector is not None and collector != os.getppid()
        return self._was_signalled or has_lost_collector or self._draft.is_cancelled()

    def _outcome_of_exit(self, code: int) -> Outcome:
        """Judge a child that has exited by itself. A negative `code` is the signal that killed it."""
        written = self._draft.read()
        if isinstance(written, Succeeded | Fatal):
            return written
        if -code in TEARDOWN_SIGNALS:
            return CutOff(f"The run was ended by {signal.Signals(-code).name}.")
        if written:
            return written
        how = f"was killed by a signal ({signal.strsignal(-code)})" if code < 0 else f"exited with status {code}"
        return Failed(f"The simulator crashed: its process {how}.")

    def _end(self, child: int, outcome: Outcome) -> Outcome:
        """Ask the run's processes to end, and then insist. A success that came just in time replaces `outcome`."""
        self._tell_child_of_ending()
        import psutil

        descendants = psutil.Process().children(recursive=True)  # some launchers give each rank a session of its own
        session = os.getpid()
        signal_session(session, signal.SIGTERM)
        deadline = time.monotonic() + _CLEAN_UP_SECONDS
        is_reaped = False
        while time.monotonic() < deadline and signal_session(session, 0):  # signal 0 only asks whether any is left
            time.sleep(_CLEAN_UP_POLL_SECONDS)
            if not is_reaped:
                is_reaped = os.waitpid(child, os.WNOHANG)[0] != 0
        for process in descendants:
            with contextlib.suppress(psutil.Error):
                process.kill()
        written = self._draft.read()
        return written if isinstance(written, Succeeded) else outcome

    def _publish(self, outcome: Outcome) -> None:
        """Conclude an attempt that the child did not, without blaming the run for a full disk or a teardown."""
        if isinstance(outcome, Failed) and outcome.seconds is None:
            outcome = replace(outcome, started=self._started, seconds=self._elapsed())
        time.sleep(_TEARDOWN_SECONDS)
        outcome = excuse_if_disk_is_full(outcome, Path(os.pardir))
        if self._was_signalled and not isinstance(outcome, Succeeded | Fatal):
            outcome = CutOff("The run was ended by a signal from outside.")
        self._draft.conclude(outcome)


def _read_within(pipe: int, seconds: float) -> bytes:
    """Return the first few bytes to arrive on a pipe, or none if it stays empty for so long."""
    readable, _, _ = select.select([pipe], [], [], seconds)
    return os.read(pipe, 64) if readable else b""


if __name__ == "__main__":
    Supervisor(pickle.load(sys.stdin.buffer)).run()
    os._exit(0)  # the run's lock is held until now, and the interpreter's own shutdown has nothing to save
