"""The loop that tells the policy what happens, and does what it says. Only its thread writes to the journal."""

import contextlib
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from queue import Empty
from typing import assert_never

from .._design import Halt, Planner
from .._errors import CampaignError, log
from .._record import Ledger, Limits, Run, Started, changed_code_remarks
from .._stored import CutOff, Ending, Fatal
from . import _instructions as do
from ._deciding import Decider
from ._executor import BaseExecutor
from ._mailbox import Mailbox
from ._messages import (
    Delivered,
    Elapsed,
    Faulted,
    Gathered,
    Looked,
    Message,
    Quiet,
    Reported,
    Resumed,
    Satisfied,
    Signalled,
)
from ._policy import Policy, error_halt
from ._signals import Signals

# The loop waits no longer than this for a message, so that signals, limits and the live view are seen to promptly.
_TICK_SECONDS = 0.1
# The disk is scanned this often for results that no worker is left to deliver. A scan reads every folder, so the
# interval grows by as much again for each so many runs in flight.
_SCAN_SECONDS = 2.0
_RUNS_PER_SCAN_INTERVAL = 50
# Cancelled runs are given this long to end, which covers a supervisor's next look and the time that it allows.
_CANCEL_SECONDS = 5.0
_CANCEL_POLL_SECONDS = 0.05
# A run's length is judged by so many of its simulator's latest, since lengths change as the design moves on.
_RECENT_RUNS = 200


@dataclass(frozen=True, slots=True, kw_only=True)
class Terms:
    """What one call to `Campaign.run` asks of its driver."""

    until: Callable[[], bool]  # the user's stopping condition
    parallel: int | None  # the runs to keep in flight, or None to follow the executor
    retries: int
    is_compiling: Callable[[], bool] = lambda: False


class Driver:
    """Runs a campaign once, from its start to its stop. `show` refreshes the live view."""

    def __init__(
        self, ledger: Ledger, planner: Planner, executor: BaseExecutor, terms: Terms, show: Callable[[], None]
    ) -> None:
        self._ledger = ledger
        self._planner = planner
        self._executor = executor
        self._terms = terms
        self._show = show
        self._policy = Policy(ledger.state, Limits(), terms.retries, self._logs_of)
        self._signals = Signals()
        self._mailbox = Mailbox(ledger)
        self._decider = Decider(ledger, planner, executor, self._should_deciding_yield)
        self._has_left_loop = False
        self._began = time.monotonic()
        self._last_scan = self._began

    def run(self, started: Started) -> Halt:
        """Drive until a limit is reached, and return why. However it stops, the journal is told."""
        ledger = self._ledger
        with self._signals.caught():
            ledger.keep_room_to_stop()
            ledger.record(started)
            own_start = ledger.state.started_at
            self._policy.limits = ledger.state.limits
            try:
                halt = self._drive()
            except BaseException as error:
                if ledger.state.started_at == own_start:  # otherwise another driver has taken over
                    with contextlib.suppress(CampaignError):  # the journal itself may be what failed
                        ledger.record(self._policy.stop_event(error_halt(error)))
                raise
            ledger.record(self._policy.stop_event(halt))
        if halt.reason == "signal":
            log.warning("%s To resume, run the same command again. The campaign is in %s.", halt.message, ledger.folder)
        self._raise_what_was_held_back(halt)
        return halt

    def _raise_what_was_held_back(self, halt: Halt) -> None:
        received = self._signals.received
        if received == signal.SIGINT:
            raise KeyboardInterrupt
        if received:
            raise SystemExit(128 + received)  # the status that a shell gives a process that the signal has killed
        if self._policy.error:
            raise self._policy.error
        if halt.reason in ("failing", "lost"):
            raise CampaignError(halt.message)

    def _drive(self) -> Halt:
        for remark in changed_code_remarks(self._ledger.state):
            log.warning("%s", remark)
        try:
            self._loop()
            if self._policy.outcome:
                if not self._policy.error:
                    self._ledger.record(*self._planner.update(self._ledger.state.copy()))
                return self._policy.outcome
        except KeyboardInterrupt:
            self._signals.received = self._signals.received or signal.SIGINT
        finally:
            self._has_left_loop = True
        return self._wind_down(signal.Signals(self._signals.received or signal.SIGINT))

    def _loop(self) -> None:
        """Go on until the policy has an outcome, or a signal comes."""
        self._tell(Resumed(self._results_left_by_earlier_drivers()))
        self._tell_time()
        while not self._signals.received:
            # With nothing in flight the campaign may be about to stop, so no request may be missed.
            self._mailbox.deliver(lambda request: self._tell(Delivered(request)), look_now=not self._policy.in_flight)
            self._tell(Quiet(self._terms.parallel or self._executor.slots()))
            if self._policy.outcome:
                return
            self._relay_messages()
            self._show()

    def _should_deciding_yield(self) -> bool:
        is_ending = self._has_left_loop or self._policy.stopping or bool(self._signals.received)
        return is_ending or self._mailbox.has_waiting()

    # Telling the policy.

    def _tell(self, message: Message) -> None:
        for instruction in self._policy.handle(message):
            self._obey(instruction)

    def _tell_time(self) -> None:
        self._tell(Elapsed(time.monotonic() - self._began))

    def _relay_messages(self) -> None:
        """Pass on the messages that are in, or wait a moment for one. Reports that follow each other go together."""
        inbox = self._executor.inbox
        messages = []
        with contextlib.suppress(Empty):
            messages.append(inbox.get(timeout=_TICK_SECONDS))
            messages += [inbox.get() for _ in range(inbox.qsize())]
        self._tell_time()
        reports = []
        for message in messages:
            if isinstance(message, Reported):
                reports.append(self._checked_against_disk(message))
                continue
            if reports:
                self._tell(Gathered(reports))
                reports = []
            self._tell(message)
        if reports:
            self._tell(Gathered(reports))

    # Reading the runs' folders.

    def _runs_in_flight(self) -> list[Run]:
        return [self._ledger.state.runs[id] for id in self._policy.in_flight]

    def _logs_of(self, run: Run) -> str:
        path = self._executor.folder(run).path
        return str(path) if path.exists() else ""

    def _results_left_by_earlier_drivers(self) -> dict[int, Ending]:
        results = {run.id: self._executor.folder(run).result() for run in self._ledger.state.pending if not run.asked}
        return {id: result for id, result in results.items() if result}

    def _checked_against_disk(self, report: Reported) -> Reported:
        """A run outlives its worker, so the disk has the last word on one that seems to be cut off."""
        if not isinstance(report.outcome, CutOff) or report.id not in self._policy.in_flight:
            return report
        folder = self._executor.folder(self._ledger.state.runs[report.id])
        running = folder.is_running()  # first, or a run could finish between the two looks and seem dead
        return replace(report, running=running, outcome=folder.result() or report.outcome)

    def _collect_from_disk(self) -> None:
        for run in self._runs_in_flight():
            if result := self._executor.folder(run).result():
                self._tell(Reported(run.id, result))

    # Obeying the policy.

    def _obey(self, instruction: do.Instruction) -> None:
        match instruction:
            case do.Record(events):
                self._ledger.record(*events)
            case do.Submit(run, again):
                self._brief_executor(run.model)
                self._executor.submit(run, self._terms.retries, again=again)
            case do.SendFiles(run, lacking):
                self._send_files(run, lacking)
            case do.Release(run):
                self._brief_executor(run.model)
                self._executor.release(run)
            case do.Decide(count):
                self._decider.propose(count, self._policy.limits, self._policy.reserve)
            case do.Answer(request):
                self._decider.answer(request)
            case do.Look():
                self._look()
            case do.Consult():
                self._consult()
            case _:
                assert_never(instruction)

    def _brief_executor(self, simulator: str) -> None:
        """Tell the executor how large the simulator's results have been, and how long its runs have taken."""
        state = self._ledger.state
        if simulator in state.good:
            self._executor.factory.cells[simulator] = sum(state.field_sizes(simulator).values())
            recent = state.good[simulator][-_RECENT_RUNS:]
            self._executor.recent_seconds[simulator] = [run.seconds for run in recent if run.seconds]

    def _send_files(self, run: Run, lacking: list[str]) -> None:
        try:
            self._executor.factory.include_files(run.model, lacking)
        except (CampaignError, OSError) as error:
            self._tell(Reported(run.id, Fatal(str(error))))

    def _consult(self) -> None:
        try:
            is_satisfied = not self._signals.received and self._terms.until()
        except Exception as error:  # noqa: BLE001  (raised again once the runs in flight are in)
            self._tell(Faulted(error))
        else:
            if is_satisfied:
                self._tell(Satisfied())

    def _look(self) -> None:
        """Let the executor get on, tell the policy what holds the runs up, and now and then scan the disk."""
        executor = self._executor
        unsent = executor.unsent() if self._policy.stopping else []
        if unsent:  # before the executor is polled, which might start them
            self._tell(Looked(self._ledger.state.waiting, unsent=unsent))
        with self._signals.breaking_in(executor.interruptible):
            executor.poll()

        runs = self._runs_in_flight()
        awaited = executor.waiting_for(runs)
        if not runs and self._terms.is_compiling():
            awaited = "numba to finish compiling linkgasp's numerical code"
        unserved = [run.id for run in runs if self._is_unserved(run)] if awaited and self._policy.stopping else []
        self._tell(Looked(awaited, unserved))

        if time.monotonic() - self._last_scan > _SCAN_SECONDS * (1 + len(runs) / _RUNS_PER_SCAN_INTERVAL):
            self._last_scan = time.monotonic()
            self._collect_from_disk()

    def _is_unserved(self, run: Run) -> bool:
        """Say whether a run lacks a worker, and is neither going nor finished all the same."""
        if not self._executor.waiting_for([run]):
            return False
        folder = self._executor.folder(run)
        return not (folder.is_running() or folder.result())

    # Stopping for a signal.

    def _wind_down(self, received: signal.Signals) -> Halt:
        """Keep every result that is in, and end the runs in flight if their cluster ends too."""
        executor = self._executor
        self._tell(Signalled())
        # Nobody asked for a hangup, so its runs are left to go on if they can.
        ends_runs = executor.ends_runs_on_stop and not (received == signal.SIGHUP and executor.runs_outlive_it)
        if ends_runs:
            self._end_runs(self._runs_in_flight())
        while not executor.inbox.empty():
            message = executor.inbox.get()
            if isinstance(message, Reported):
                self._tell(message)
        self._collect_from_disk()
        if ends_runs and received == signal.SIGINT:  # the user's own stop uses up no retry
            for run in self._runs_in_flight():
                executor.folder(run).forgive()

        message_start = f"Stopped by {received.name}. Every finished run is recorded"
        left = len(self._policy.in_flight)
        if not left:
            return Halt("signal", f"{message_start}.")
        unfinished = "1 unfinished run" if left == 1 else f"{left} unfinished runs"
        fate = "will be started again" if ends_runs else "will keep running, and will be collected"
        return Halt("signal", f"{message_start}. {unfinished} {fate} when you resume.")

    def _end_runs(self, runs: list[Run]) -> None:
        self._executor.cancel(runs)
        deadline = time.monotonic() + _CANCEL_SECONDS
        while any(self._executor.folder(run).is_running() for run in runs) and time.monotonic() < deadline:
            time.sleep(_CANCEL_POLL_SECONDS)
