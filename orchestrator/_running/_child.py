"""The process that loads and runs the simulator, and how its supervisor starts it."""

import contextlib
import os
import pickle
import select
import signal
import sys
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from .._stored import Fatal, Succeeded
from ._attempt import attempt, describe_error
from ._orders import Orders
from ._shipping import unpack

TEARDOWN_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
HANDLED_SIGNALS = (*TEARDOWN_SIGNALS, signal.SIGCHLD)
# The child writes this once the simulator is loaded. Signals arrive on the same pipe as their numbers, none of which
# is this byte.
LOADED = b"r"

_NEW_INTERPRETER = f"import pickle, sys, {__name__}; pickle.load(sys.stdin.buffer).run()"


@dataclass(frozen=True, slots=True)
class Child:
    """One attempt, with the descriptors of its two pipes to the supervisor."""

    orders: Orders
    wakeup_writer: int
    ending_reader: int  # which has something to read once the run is being ended

    def start(self) -> int:
        """Start the child in a process group of its own, and return its id. It inherits the run's lock and folder."""
        pid = self._fork() if self.orders.may_fork else self._spawn()
        # The child also sets its own process group, since either process may get there first.
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.setpgid(pid, pid)
        return pid

    def _fork(self) -> int:
        pid = os.fork()
        if pid == 0:
            self.run()
        return pid

    def _spawn(self) -> int:
        """Start a new interpreter, and send it this object."""
        for descriptor in (self.wakeup_writer, self.ending_reader):
            os.set_inheritable(descriptor, True)
        reader, writer = os.pipe()
        arguments = [sys.executable, "-P", "-u", "-c", _NEW_INTERPRETER]
        pid = os.posix_spawn(sys.executable, arguments, os.environ, file_actions=[(os.POSIX_SPAWN_DUP2, reader, 0)])
        os.close(reader)
        with contextlib.suppress(BrokenPipeError), open(writer, "wb") as pipe:  # its exit will say what became of it
            pickle.dump(self, pipe)
        return pid

    def run(self) -> NoReturn:
        status = 1
        try:
            os.setpgid(0, 0)
            signal.set_wakeup_fd(-1)
            for number in HANDLED_SIGNALS:
                signal.signal(number, signal.SIG_DFL)
            self._run_simulator()
            status = 0
        finally:
            with contextlib.suppress(OSError, ValueError):  # the logs are on a full disk, or were closed
                if sys.exception():
                    traceback.print_exc()
                sys.stdout.flush()
                sys.stderr.flush()
            os._exit(status)

    def _run_simulator(self) -> None:
        orders = self.orders
        try:
            model = unpack(orders.pickled_model, orders.import_paths, orders.root)
        except Exception as error:
            orders.draft.write(Fatal(f"The simulator could not be loaded on the worker. {describe_error(error)}"))
            raise
        os.write(self.wakeup_writer, LOADED)

        own_pid = os.getpid()
        outcome = attempt(model, orders.call, Path.cwd(), log=True)
        if os.getpid() != own_pid:  # a copy that the simulator forked has returned as well
            return
        if not isinstance(outcome, Succeeded):
            orders.draft.write(outcome)
        elif not self._is_being_ended():  # a simulator that catches the signal to end may return what it has so far
            orders.draft.conclude(outcome)

    def _is_being_ended(self) -> bool:
        readable, _, _ = select.select([self.ending_reader], [], [], 0)
        return bool(readable)
