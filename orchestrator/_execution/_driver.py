"""The loop that tells the policy what happens, and does what it says. Only its thread writes to the journal."""

import contextlib
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from queue import Empty
from typing import assert_never

from .._design import Halt, Planner, Request
from .._errors import CampaignError, log
from .._record import Ledger, Limits, Run
from .._stored import CutOff
from ._executor import Executor
from ._messages import (
    Consult,
    Decide,
    Decided,
    Elapsed,
    Instruction,
    Look,
    Looked,
    Message,
    Planned,
    Quiet,
    Record,
    Release,
    Reported,
    Resumed,
    Satisfied,
    SendFiles,
    Signalled,
    Submit,
)
from ._policy import Policy
from ._signals import Signals

_SCAN_EVERY = 2.0  # seconds between looks for results that no worker is left to deliver


@dataclass(frozen=True, slots=True, kw_only=True)
class Terms:
    """What one call to `run` asks of its driver."""

    limits: Limits
    until: Callable[[], bool]
    parallel: int | None
    retries: int


class Driver:
    def __init__(
        self, ledger: Ledger, planner: Planner, executor: Executor, terms: Terms, show: Callable[[], None]
    ) -> None:
        self._ledger, self._planner, self._executor, self._terms, self._show = ledger, planner, executor, terms, show
        self._policy, self._signals = Policy(ledger.state, terms.limits, terms.retries, self._logs), Signals()
        self._last_attempts: dict[int, int] = {}
        self._leaving = False
        self._began = self._scanned = time.monotonic()

    def run(self) -> Halt:
        """Drive until a limit is reached, and return why."""
        policy, signals = self._policy, self._signals
        with signals.caught():
            try:
                self._loop()
            except KeyboardInterrupt:
                signals.received = signals.received or signal.SIGINT
            except CampaignError as error:
                with contextlib.suppress(CampaignError):  # the journal itself may be what failed
                    self._ledger.record(policy.stopped(Halt("error", str(error))))
                raise
            finally:
                self._leaving = True
            if number := signals.received:
                self._wind_down(signal.Signals(number))
                raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)
        assert policy.outcome
        for event in self._planner.update(self._ledger.state.copy()):
            self._ledger.record(event)
        self._ledger.record(policy.stopped(policy.outcome))
        if policy.outcome.reason in ("failing", "lost"):
            raise CampaignError(policy.outcome.message)
        return policy.outcome

    def _loop(self) -> None:
        inbox, ours = self._executor.inbox, [run for run in self._ledger.state.pending if not run.asked]
        self._tell(Resumed({run.id: result for run in ours if (result := self._executor.folder(run).result())}))
        while not self._signals.received:
            self._tell(Elapsed(time.monotonic() - self._began))
            if inbox.empty():
                self._tell(Quiet(self._terms.parallel or self._executor.slots()))
                if self._policy.outcome:
                    return
            with contextlib.suppress(Empty):
                self._tell(self._verified(inbox.get(timeout=0.1)))
            self._show()

    def _tell(self, message: Message) -> None:
        for instruction in self._policy.handle(message):
            self._obey(instruction)

    def _obey(self, instruction: Instruction) -> None:
        match instruction:
            case Record(event):
                self._ledger.record(event)
            case Submit(run):
                self._submit(run)
            case SendFiles(model):
                self._executor.send_files(model)
            case Release(run):
                self._last_attempts.pop(run.id, None)
                self._executor.forget(run)
            case Decide(count):
                self._decide(count)
            case Look():
                self._look()
            case Consult():
                if not self._signals.received and self._terms.until():
                    self._tell(Satisfied())
            case _:
                assert_never(instruction)

    def _flying(self) -> list[Run]:
        return [self._ledger.state.runs[id] for id in self._policy.flying]

    def _logs(self, run: Run) -> str:
        path = self._executor.folder(run).path
        return str(path) if path.exists() else ""

    def _submit(self, run: Run) -> None:
        if run.id not in self._last_attempts:
            folder = self._executor.folder(run)
            folder.cancel.unlink(missing_ok=True)
            self._last_attempts[run.id] = folder.attempts() + 1 + self._terms.retries
        self._executor.submit(run, self._last_attempts[run.id])

    def _verified(self, message: Message) -> Message:
        """A run outlives its worker, so the disk has the last word on one that seems to be cut off."""
        if not (
            isinstance(message, Reported) and isinstance(message.outcome, CutOff) and message.id in self._policy.flying
        ):
            return message
        folder = self._executor.folder(self._ledger.state.runs[message.id])
        running = folder.is_running()  # first, or a run could finish between the two looks and seem dead
        return replace(message, running=running, outcome=folder.result() or message.outcome)

    def _collect(self) -> None:
        for run in self._flying():
            if result := self._executor.folder(run).result():
                self._tell(Reported(run.id, result))

    def _look(self) -> None:
        executor = self._executor
        with self._signals.breaking_in(executor.interruptible):
            executor.poll()
        runs = self._flying()
        awaited = executor.waiting_for(runs)
        hindered = [run for run in runs if executor.waiting_for([run])] if awaited and self._policy.stopping else []
        folders = {run.id: executor.folder(run) for run in hindered}
        self._tell(
            Looked(awaited, [id for id, folder in folders.items() if not (folder.is_running() or folder.result())])
        )
        if time.monotonic() - self._scanned > _SCAN_EVERY * (1 + len(runs) / 50):
            self._scanned = time.monotonic()
            self._collect()

    def _decide(self, count: int) -> None:
        """Decide beside the loop, on a copy of the state, so that a refit never holds up a result."""
        state, inbox = self._ledger.state.copy(), self._executor.inbox
        here = [name for name in state.system.models if name not in state.elsewhere]
        request = Request(count, here, self._terms.limits, score=self._executor.score)

        def work() -> None:
            try:
                for item in self._planner.propose(state, request):
                    if isinstance(item, Halt):
                        return inbox.put(Decided(item))
                    inbox.put(Planned(item))
                    if self._leaving or self._policy.stopping or self._signals.received:
                        break
                inbox.put(Decided())
            except Exception as error:  # noqa: BLE001  (raised again on the driver's thread)
                inbox.put(Decided(error=error))

        self._executor.decide(work)

    def _wind_down(self, received: signal.Signals) -> None:
        """Keep every result that is in, and end the runs in flight if their cluster ends too."""
        executor, runs = self._executor, self._flying()
        self._tell(Signalled())
        if executor.ends_runs_on_stop:
            executor.cancel(runs)
            deadline = time.monotonic() + 5
            while any(executor.folder(run).is_running() for run in runs) and time.monotonic() < deadline:
                time.sleep(0.05)
        while not executor.inbox.empty():
            if isinstance(message := executor.inbox.get(), Reported):
                self._tell(message)
        self._collect()
        left, fate = (
            len(self._policy.flying),
            "will be started again" if executor.ends_runs_on_stop else "go on, and will be collected",
        )
        text = f"Stopped by {received.name}. Every finished run is recorded" + (
            f"; {left} in flight {fate}." if left else "."
        )
        self._ledger.record(self._policy.stopped(Halt("signal", text)))
        log.warning("%s To resume, run the same command again; the campaign is in %s.", text, self._ledger.folder)
