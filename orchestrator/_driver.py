"""The loop that keeps the slots full. Only its thread writes to the journal."""

import contextlib
import signal
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from queue import Empty
from types import FrameType
from typing import Any

from simulators import System

from . import _lock, _outcome, _task
from ._errors import CampaignError, log
from ._executor import Executor
from ._outcome import Outcome
from ._planner import Halt, Planner, Request
from ._settings import Limits
from ._state import Ledger, Run

_FAILURES_FROM_THE_START, _FAILURES_IN_A_ROW, _ABANDONED_IN_A_ROW = 8, 20, 3
_SCAN_EVERY = 2.0  # seconds between looks for results that no worker is left to deliver
_PATIENCE = 5.0  # seconds of waiting before it is worth a mention
_WEAKER = {
    "folder": "Workers cannot see the campaign's folder. Each run is still recorded once, but a run in flight when "
    "its worker or the driver dies is made again, and logs stay in the workers' temporary folders.",
    "locks": "File locks do not reach the workers. Each run is still recorded once, and a finished run is not made "
    "again, but a run in flight when its worker or the driver dies may be started a second time.",
}


@dataclass(frozen=True, slots=True)
class Decided:
    """The end of one round of proposals."""

    halt: Halt | None
    error: BaseException | None = None


class Driver:
    def __init__(
        self, system: System, ledger: Ledger, planner: Planner, executor: Executor, limits: Limits,
        parallel: int | None, retries: int, show: Callable[[], None],
    ) -> None:  # fmt: skip
        self._ledger, self._planner, self._executor, self._limits = ledger, planner, executor, limits
        self._parallel, self._retries, self._show = parallel, retries, show
        self._models = [name for name, model in system.models.items() if model.adapter]
        self._flying: dict[int, int] = {}  # the last attempt allowed for each run in flight
        self._interrupted: Counter[int] = Counter()
        self._first = len(ledger.state.runs)  # failures before this driver say nothing of the code as it is now
        self._abandoned = 0
        self._deciding = self._stop_deciding = False
        self._news = True  # whether anything has happened that the last decision did not know of
        self._halt: Halt | None = None  # why the last decision stopped short
        self._stop: Halt | None = None  # why no more runs will start
        self._excused: list[int] = []
        self._warned: set[str] = set()
        self._signal: int | None = None
        self._breakable = False
        self._began = self._scanned = self._unhindered = time.monotonic()

    def run(self) -> Halt:
        """Drive until a limit is reached, and return why."""
        with self._catching_signals():
            try:
                self._resume()
                self._loop()
            except KeyboardInterrupt:
                self._signal = self._signal or signal.SIGINT
            except CampaignError as error:
                with contextlib.suppress(CampaignError):  # the journal itself may be what failed
                    self._ledger.record({"event": "stopped", "reason": "error", "message": str(error)})
                raise
            finally:
                self._stop_deciding = True
            if self._signal:
                self._wind_down()
                raise KeyboardInterrupt if self._signal == signal.SIGINT else SystemExit(128 + self._signal)
        halt = self._stop or self._halt
        assert halt
        for event in self._planner.update(self._ledger.state.copy()):
            self._ledger.record(event)
        self._ledger.record(
            {"event": "stopped", "reason": halt.reason, "message": halt.message, "excused": self._excused}
        )
        if halt.reason in ("failing", "lost"):
            raise CampaignError(halt.message)
        return halt

    @contextlib.contextmanager
    def _catching_signals(self) -> Iterator[None]:
        def note(number: int, frame: FrameType | None) -> None:
            again, self._signal = self._signal, number
            if self._breakable or again == signal.SIGINT:
                raise KeyboardInterrupt

        main = threading.current_thread() is threading.main_thread()
        before = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM) if main}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def _resume(self) -> None:
        """Collect what finished while no driver was here. The rest is submitted again, and waits on its lock."""
        for run in self._ledger.state.pending:
            if not run.asked and not self._collect(run) and run.model in self._models:
                (self._executor.folder(run) / _outcome.CANCEL).unlink(missing_ok=True)
                self._submit(run)
        self._check_predicate()

    def _loop(self) -> None:
        while not self._signal:
            if self._limits.max_seconds and time.monotonic() - self._began >= self._limits.max_seconds:
                self._stop = self._stop or Halt("time", f"The time limit of {self._limits.max_seconds:g} s is reached.")
            if self._executor.inbox.empty():
                free = (self._parallel or self._executor.slots()) - len(self._flying)
                if not self._deciding and not self._stop and free > 0 and (self._news or not self._halt):
                    self._decide(free)
                elif not self._deciding and not self._flying:
                    return
                else:
                    self._idle()
            with contextlib.suppress(Empty):
                self._handle(self._executor.inbox.get(timeout=0.1))
            self._show()

    def _idle(self) -> None:
        self._breakable = self._executor.interruptible
        try:
            self._executor.poll()
        finally:
            self._breakable = False
        state, now = self._ledger.state, time.monotonic()
        awaited = self._executor.waiting_for([state.runs[index] for index in self._flying])
        if not awaited:
            self._unhindered = now
        elif self._stop and self._stop.reason == "time":  # runs that no worker has can wait for the next driver
            for run in (state.runs[index] for index in list(self._flying)):
                if self._executor.waiting_for([run]) and not self._is_running(run) and not self._collect(run):
                    self._land(run)
        if awaited != state.waiting and (not awaited or now - self._unhindered > _PATIENCE):
            log.warning(*(("Waiting for %s.", awaited) if awaited else ("The wait is over.",)))
            self._ledger.record({"event": "waiting", "for": awaited})
        if now - self._scanned > _SCAN_EVERY * (1 + len(self._flying) / 50):
            self._scanned = now
            for index in list(self._flying):
                self._collect(state.runs[index])

    def _decide(self, count: int) -> None:
        """Decide beside the loop, on a copy of the state, so that a refit never holds up a result."""
        self._deciding, self._news, self._halt = True, False, None
        state, inbox = self._ledger.state.copy(), self._executor.inbox
        request = Request(count, self._models, self._limits, score=self._executor.score)

        def work() -> None:
            try:
                for item in self._planner.propose(state, request):
                    if isinstance(item, Halt):
                        return inbox.put(Decided(item))
                    inbox.put(item)
                    if self._stop_deciding or self._stop or self._signal:
                        break
                inbox.put(Decided(None))
            except Exception as error:  # noqa: BLE001  (raised again on the driver's thread)
                inbox.put(Decided(None, error))

        self._executor.decide(work)

    def _handle(self, message: Any) -> None:
        if isinstance(message, Decided):
            self._deciding, self._halt = False, message.halt
            if message.error:
                raise message.error
            if message.halt and message.halt.reason == "target":
                self._stop = self._stop or message.halt
        elif isinstance(message, tuple):
            if message[0] in self._flying:
                self._receive(self._ledger.state.runs[message[0]], message[1])
        elif message["event"] != "proposed":
            self._ledger.record(message)
        elif not self._stop:
            self._ledger.record(message)
            self._submit(self._ledger.state.runs[-1])

    def _submit(self, run: Run) -> None:
        if run.id not in self._flying:
            self._flying[run.id] = _task.attempts(self._executor.folder(run)) + 1 + self._retries
        self._executor.submit(run, self._flying[run.id])

    def _land(self, run: Run) -> None:
        self._flying.pop(run.id, None)
        self._interrupted.pop(run.id, None)
        self._executor.forget(run)

    def _is_running(self, run: Run) -> bool:
        return bool(_lock.is_locked(self._executor.folder(run) / _outcome.LOCK))

    def _collect(self, run: Run) -> bool:
        """Record the run's result, if it is on disk."""
        if outcome := _outcome.read(self._executor.folder(run) / _outcome.RESULT):
            self._finish(run, outcome)
        return outcome is not None

    def _receive(self, run: Run, outcome: Outcome) -> None:
        if (lacks := outcome.get("lacks")) and lacks not in self._warned:
            self._warned.add(lacks)
            log.warning(_WEAKER[lacks])
        match outcome["status"]:
            case "fatal":
                raise CampaignError(
                    f'Run {run.id} of "{run.model}" could not be made, and is not charged. {outcome["reason"]}'
                )
            case "needs files":
                self._executor.send_files(run.model)
                self._submit(run)
            case "interrupted":
                running = self._is_running(run)
                if self._collect(run):
                    return
                self._ledger.record({"event": "interrupted", "id": run.id, "reason": outcome["reason"]})
                self._interrupted[run.id] += not running
                if self._interrupted[run.id] <= self._retries:
                    log.warning(
                        'Run %d of "%s" was interrupted, and goes on at no charge. %s',
                        run.id,
                        run.model,
                        outcome["reason"],
                    )
                    self._submit(run)
                else:
                    self._finish(run, {"status": "abandoned", "reason": f"Interrupted too often. {outcome['reason']}"})
            case _:
                self._finish(run, outcome)

    def _finish(self, run: Run, outcome: Outcome) -> None:
        self._ledger.record({"event": "finished", "id": run.id} | {k: v for k, v in outcome.items() if k != "lacks"})
        self._land(run)
        self._news = True
        self._abandoned = self._abandoned + 1 if outcome["status"] == "abandoned" else 0
        if outcome["status"] == "ok":
            log.info('Run %d of "%s" finished in %.3g s.', run.id, run.model, outcome["seconds"])
        else:
            log.warning('Run %d of "%s" %s: %s', run.id, run.model, outcome["status"], outcome["reason"])
            self._check_failures(run.model)
        if self._abandoned >= _ABANDONED_IN_A_ROW and not self._stop:
            self._excused = [
                other.id for other in self._ledger.state.runs[self._first :] if other.status == "abandoned"
            ]
            self._stop = Halt(
                "lost", f"{self._abandoned} runs in a row were interrupted every time. {outcome['reason']}"
            )
        self._check_predicate()

    def _check_failures(self, model: str) -> None:
        state = self._ledger.state
        limit = _FAILURES_IN_A_ROW if state.good[model] else _FAILURES_FROM_THE_START
        streak: list[Run] = []
        # In order of proposal, since failures often come back sooner than the successes beside them.
        for run in state.runs[self._first :]:
            if run.model == model:
                streak = [*streak, run] if run.status == "failed" else []
                if len(streak) >= limit:
                    self._excused = sorted({*self._excused, *(failure.id for failure in streak)})
                    folder = self._executor.folder(run)
                    message = f'Model "{model}" failed {limit} times in a row. Its last error: {run.reason}'
                    self._stop = self._stop or Halt(
                        "failing", message + (f" (logs: {folder})" if folder.exists() else "")
                    )

    def _check_predicate(self) -> None:
        if not self._stop and not self._signal and self._limits.until and self._limits.until():
            self._stop = Halt("predicate", "The stopping condition is met.")

    def _wind_down(self) -> None:
        """After a signal: keep every result that is in, and end the runs in flight if their cluster ends too."""
        state, inbox = self._ledger.state, self._executor.inbox
        runs = [state.runs[index] for index in self._flying]
        if self._executor.ends_runs_on_stop:
            self._executor.cancel(runs)
            deadline = time.monotonic() + 5
            while any(map(self._is_running, runs)) and time.monotonic() < deadline:
                time.sleep(0.05)
        while not inbox.empty():
            message = inbox.get()
            if isinstance(message, tuple) and message[0] in self._flying and message[1]["status"] in ("ok", "failed"):
                self._finish(state.runs[message[0]], message[1])
        left = sum(not self._collect(state.runs[index]) for index in list(self._flying))
        fate = "will be started again" if self._executor.ends_runs_on_stop else "go on, and will be collected"
        name = signal.Signals(self._signal or signal.SIGINT).name
        message = f"Stopped by {name}. Every finished run is recorded" + (
            f"; {left} in flight {fate}." if left else "."
        )
        self._ledger.record({"event": "stopped", "reason": "signal", "message": message})
        log.warning("%s To resume, run the same command again; the campaign is in %s.", message, self._ledger.folder)
