"""The loop that tells the policy what happens, and does what it says. Only its thread writes to the journal."""

import contextlib
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import groupby
from queue import Empty
from typing import Any, assert_never

from .._design import Halt, Planner, Request, answer_to
from .._errors import CampaignError, log
from .._record import Inbox, Ledger, Limits, Posted, Run, Served, Started, mixed_runs
from .._stored import CutOff, Fatal
from ._executor import Executor
from ._messages import (
    Answer,
    Consult,
    Decide,
    Decided,
    Delivered,
    Elapsed,
    Faulted,
    Gathered,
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
from ._policy import Policy, error_halt
from ._signals import Signals

_RECENT = 200  # runs of a model, by which its next one's length is judged
_MAIL_EVERY = 0.5  # seconds between looks for requests
_SCAN_EVERY = 2.0  # seconds between looks for results that no worker is left to deliver


@dataclass(frozen=True, slots=True, kw_only=True)
class Terms:
    """What one call to `run` asks of its driver."""

    until: Callable[[], bool]
    parallel: int | None
    retries: int
    is_compiling: Callable[[], bool] = bool


class Driver:
    def __init__(
        self, ledger: Ledger, planner: Planner, executor: Executor, terms: Terms, show: Callable[[], None]
    ) -> None:
        self._ledger, self._planner, self._executor, self._terms, self._show = ledger, planner, executor, terms, show
        self._policy, self._signals = Policy(ledger.state, Limits(), terms.retries, self._logs), Signals()
        self._leaving, self._requests, self._mail = False, Inbox(ledger.folder), list[Posted]()
        self._began = self._scanned = self._collected = time.monotonic()

    def run(self, started: Started) -> Halt:
        """Drive until a limit is reached, and return why. However it stops, the journal is told."""
        policy, signals, ledger = self._policy, self._signals, self._ledger
        with signals.caught():
            ledger.keep_room_to_stop()
            ledger.record(started)
            since, policy.limits = ledger.state.started_at, ledger.state.limits
            try:
                halt = self._drive()
            except BaseException as error:
                if ledger.state.started_at == since:  # otherwise another driver has taken over
                    with contextlib.suppress(CampaignError):  # the journal itself may be what failed
                        ledger.record(policy.stopped(error_halt(error)))
                raise
            ledger.record(policy.stopped(halt))
        if halt.reason == "signal":
            log.warning("%s To resume, run the same command again; the campaign is in %s.", halt.message, ledger.folder)
        if signals.received:
            raise KeyboardInterrupt if signals.received == signal.SIGINT else SystemExit(128 + signals.received)
        if policy.error or halt.reason in ("failing", "lost"):
            raise policy.error or CampaignError(halt.message)
        return halt

    def _drive(self) -> Halt:
        for remark in mixed_runs(self._ledger.state):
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
            self._leaving = True
        return self._wind_down(signal.Signals(self._signals.received or signal.SIGINT))

    def _loop(self) -> None:
        ours = [run for run in self._ledger.state.pending if not run.asked]
        self._tell(Resumed({run.id: result for run in ours if (result := self._executor.folder(run).result())}))
        self._tell(Elapsed(time.monotonic() - self._began))
        while not self._signals.received:
            self._deliver()
            self._tell(Quiet(self._terms.parallel or self._executor.slots()))
            if self._policy.outcome:
                return
            self._hear()
            self._show()

    def _hear(self) -> None:
        """Handle the messages that are in, or wait a moment for one."""
        inbox, messages = self._executor.inbox, list[Message]()
        with contextlib.suppress(Empty):
            messages.append(inbox.get(timeout=0.1))
            messages += [inbox.get() for _ in range(inbox.qsize())]
        self._tell(Elapsed(time.monotonic() - self._began))
        for are_reports, group in groupby(messages, lambda message: isinstance(message, Reported)):
            found: list[Any] = list(map(self._verified, group))
            for message in [Gathered(found)] if are_reports else found:
                self._tell(message)

    def _deliver(self) -> None:
        """Requests are looked for now and then, and always before it could stop."""
        state = self._ledger.state
        if not self._mail and (not self._policy.flying or time.monotonic() - self._collected > _MAIL_EVERY):
            self._mail, self._collected = list(self._requests.waiting(state)), time.monotonic()
        while self._mail:
            if self._mail[0].id not in state.served:
                self._tell(Delivered(self._mail[0]))
            if self._mail[0].id not in state.served:
                return
            self._mail = self._mail[1:]
            self._requests.tidy(state)

    def _tell(self, message: Message) -> None:
        for instruction in self._policy.handle(message):
            self._obey(instruction)

    def _obey(self, instruction: Instruction) -> None:
        match instruction:
            case Record(events):
                self._ledger.record(*events)
            case Submit(run, again):
                self._inform(run.model)
                self._executor.submit(run, self._terms.retries, again=again)
            case SendFiles(run, lacking):
                self._send_files(run, lacking)
            case Release(run):
                self._inform(run.model)
                self._executor.release(run)
            case Decide(count):
                self._decide(count)
            case Answer(request):
                self._answer(request)
            case Look():
                self._look()
            case Consult():
                self._consult()
            case _:
                assert_never(instruction)

    def _inform(self, model: str) -> None:
        """Tell the executor what the model's runs have been like."""
        if model in (state := self._ledger.state).good:
            self._executor.cells[model] = sum(state.cells(model).values())
            self._executor.seconds[model] = [run.seconds for run in state.good[model][-_RECENT:] if run.seconds]

    def _flying(self) -> list[Run]:
        return [self._ledger.state.runs[id] for id in self._policy.flying]

    def _logs(self, run: Run) -> str:
        path = self._executor.folder(run).path
        return str(path) if path.exists() else ""

    def _send_files(self, run: Run, lacking: list[str]) -> None:
        try:
            self._executor.send_files(run.model, lacking)
        except (CampaignError, OSError) as error:
            self._tell(Reported(run.id, Fatal(str(error))))

    def _consult(self) -> None:
        try:
            satisfied = not self._signals.received and self._terms.until()
        except Exception as error:  # noqa: BLE001  (raised again once the runs in flight are in)
            self._tell(Faulted(error))
        else:
            if satisfied:
                self._tell(Satisfied())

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
        if self._policy.stopping and (unsent := executor.unsent()):
            self._tell(Looked(self._ledger.state.waiting, unsent=unsent))
        with self._signals.breaking_in(executor.interruptible):
            executor.poll()
        runs = self._flying()
        awaited = executor.waiting_for(runs)
        if not runs and self._terms.is_compiling():
            awaited = "the compiler"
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
        state, executor, inbox = self._ledger.state.copy(), self._executor, self._executor.inbox
        here = [name for name in state.system.models if name not in state.elsewhere]
        request = Request(count, here, self._policy.limits, False, executor.score, executor.roundings, executor.quotas)
        request, reserve = replace(request, beside=executor.beside), list(self._policy.reserve)

        def work() -> None:
            try:
                for event in reserve:
                    state.apply(event)
                for item in self._planner.propose(state, request):
                    if isinstance(item, Halt):
                        return inbox.put(Decided(item))
                    inbox.put(Planned(item))
                    if self._leaving or self._policy.stopping or self._signals.received or self._mail:
                        break
                inbox.put(Decided())
            except Exception as error:  # noqa: BLE001  (raised again once the runs in flight are in)
                inbox.put(Faulted(error))
                inbox.put(Decided())

        self._executor.decide(work)

    def _answer(self, posted: Posted) -> None:
        """A fault in deciding is the asker's to hear of, and stops nothing."""
        state, executor = self._ledger.state.copy(), self._executor
        request = Request(posted.count, posted.models, Limits(), True, executor.score, executor.roundings)

        def work() -> None:
            try:
                answer = answer_to(posted.id, self._planner, state, request)
            except Exception as error:  # noqa: BLE001  (raised again for the asker)
                answer = Served(posted.id, refusal=error_halt(error).message)
            executor.inbox.put(Planned(answer))
            executor.inbox.put(Decided())

        executor.decide(work)

    def _wind_down(self, received: signal.Signals) -> Halt:
        """Keep every result that is in, and end the runs in flight if their cluster ends too."""
        executor, runs = self._executor, self._flying()
        self._tell(Signalled())
        # Nobody asked for a hangup, so its runs are left to go on if they can.
        if ending := executor.ends_runs_on_stop and not (received == signal.SIGHUP and executor.runs_outlive_it):
            executor.cancel(runs)
            deadline = time.monotonic() + 5
            while any(executor.folder(run).is_running() for run in runs) and time.monotonic() < deadline:
                time.sleep(0.05)
        while not executor.inbox.empty():
            if isinstance(message := executor.inbox.get(), Reported):
                self._tell(message)
        self._collect()
        for run in self._flying() if ending and received == signal.SIGINT else ():
            executor.folder(run).forgive()  # the user's own stop uses up no retry
        left, fate = len(self._policy.flying), "will be started again" if ending else "go on, and will be collected"
        return Halt(
            "signal",
            f"Stopped by {received.name}. Every finished run is recorded"
            + (f"; {left} in flight {fate}." if left else "."),
        )
