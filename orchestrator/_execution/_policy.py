"""What the driver decides: when to propose and when to stop, whom to blame, and what to try again.

It has no thread, clock, file or cluster. It is given messages and yields instructions, and each instruction is
carried out before it goes on, so a recorded event is in the state by the next line.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import assert_never

from .._design import AWAITING_DESIGN, Halt
from .._errors import CampaignError, log, notice
from .._record import (
    Excused,
    Finished,
    Interrupted,
    Limited,
    Limits,
    Posted,
    Proposed,
    Run,
    State,
    Stopped,
    Waiting,
    kept_off_scale,
    served,
)
from .._running import describe
from .._stored import Abandoned, CutOff, Ending, Failed, Fatal, NeedsFiles, Succeeded
from ._foresight import Foresight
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

_FAILURES_FROM_THE_START, _FAILURES_IN_A_ROW, _ABANDONED_IN_A_ROW = 8, 20, 3
_LONGEST_PAUSE = 60.0  # seconds between tries at a server that does not answer
_IDLE_SLOTS = 64  # that the initial design may leave unused without a word
_PATIENCE = 5.0  # seconds of waiting before it is worth a mention
_WEAKER = {
    "folder": "Workers cannot see the campaign's folder. Each run is still recorded once, but a run in flight when "
    "its worker or the driver dies is made again, and logs stay in the workers' temporary folders.",
    "locks": "File locks do not reach the workers, so heartbeats stand in for them. A run whose node dies starts again "
    "only after two minutes.",
}

Instructions = Iterator[Instruction]


def error_halt(error: BaseException) -> Halt:
    return Halt("error", str(error) if isinstance(error, CampaignError) else describe(error))


class Policy:
    """`logs` says where a run's logs are, if it has any, for the message of a model that keeps failing."""

    def __init__(self, state: State, limits: Limits, retries: int, logs: Callable[[Run], str] = lambda run: "") -> None:
        self._state, self.limits, self._retries, self._logs = state, limits, retries, logs
        self.flying: dict[int, None] = {}  # the runs in flight, in order
        self.reserve: list[Proposed] = []  # chosen, and neither recorded nor begun until a slot is free
        self._foresight, self._asked = Foresight(), 0.0
        self.outcome: Halt | None = None  # why it stopped, once it has
        self.error: Exception | None = None  # to be raised once the runs in flight are in
        self._first = len(state.runs)  # failures before this driver say nothing of the code as it is now
        self._abandoned = 0  # in a row
        self._unreached: Counter[int] = Counter()  # each run's tries in a row at a server that did not answer
        self._paused: dict[int, float] = {}  # when each is next tried
        self._given_up: set[int] = set()
        self._deciding = self._signalled = False
        self._news = True  # whether anything has happened that the last decision did not know of
        self._halt: Halt | None = None  # why the last decision stopped short
        self._stop: Halt | None = None  # why no more runs will start
        self._excused: set[int] = set()
        self._warned: set[str] = set()
        self._now = self._unhindered = 0.0

    @property
    def stopping(self) -> bool:
        """Whether no more runs will start."""
        return bool(self._stop) or self._signalled

    def stopped(self, halt: Halt) -> Stopped:
        return Stopped(halt.reason, halt.message, sorted(self._excused))

    def handle(self, message: Message) -> Instructions:
        match message:
            case Resumed():
                yield from self._resume(message)
            case Reported(id):
                if id in self.flying:
                    yield from self._receive(self._state.runs[id], message)
            case Gathered(reports):
                yield from self._gather(reports)
            case Planned(Proposed() as event):
                self.reserve += [] if self.stopping else [event]
            case Planned(event):
                yield Record([event])
            case Faulted(error):
                self._fault(error)
            case Decided(halt):
                self._deciding, self._halt = False, halt
                self._foresight.decided(self._now - self._asked)
                if halt and halt.reason == "target":
                    self._stop_for(halt)
            case Elapsed(seconds):
                self._now, most = seconds, self.limits.max_seconds
                if most and seconds >= most:
                    self._stop_for(Halt("time", f"The time limit of {most:g} s is reached."))
                for id in [id for id, due in self._paused.items() if due <= seconds or self.stopping]:
                    del self._paused[id]
                    yield (self._release if self.stopping else self._submit)(self._state.runs[id])
            case Quiet(slots):
                yield from self._use(slots)
            case Looked():
                yield from self._wait(message)
            case Satisfied():
                self._stop_for(Halt("predicate", "The stopping condition is met."))
            case Delivered(request):
                yield from self._serve(request)
            case Signalled():
                self._signalled = True
            case _:
                assert_never(message)

    def _serve(self, request: Posted) -> Instructions:
        """Not while deciding, which has numbered its proposals by the runs that there were."""
        if self._deciding or self._signalled:
            return
        self._news, self.reserve = True, []
        if request.count:
            self._deciding, self._asked = True, self._now
            yield Answer(request)
            return
        yield Record([answer := served(self._state, request)])
        if answer.refusal:
            log.warning("A request was refused. %s", answer.refusal)
        if any(isinstance(event, Limited) for event in answer.events):
            self.limits = self._state.limits
            self._stop = None if self._stop and self._stop.reason in ("time", "target") else self._stop
        if self._state.stopping:
            self._stop_for(Halt("asked", "It was asked to stop."))

    def _stop_for(self, halt: Halt) -> None:
        """The first reason stands."""
        self._stop = self._stop or halt

    def _fault(self, error: Exception) -> None:
        if not self.error:
            self.error, self._stop = error, error_halt(error)
            if self.flying:
                log.warning("%s Stopping once the %d runs in flight have ended.", self._stop.message, len(self.flying))

    def _resume(self, found: Resumed) -> Instructions:
        """What has no result yet is submitted again. If it is still going, it is waited for."""
        for run in self._state.pending:
            if run.id in found.results:
                yield from self._finish({run.id: found.results[run.id]})
            elif not run.asked and run.model not in self._state.elsewhere:
                yield self._submit(run, again=True)
        if not self.stopping:
            yield Consult()

    def _use(self, slots: int) -> Instructions:
        free, reserve = max(slots - len(self.flying), 0), [] if self.stopping else self.reserve
        starting, self.reserve = reserve[:free], reserve[free:]
        if starting:
            yield Record(starting)
            yield from [self._submit(self._state.runs[event.id]) for event in starting]
        may_decide = not self._deciding and not self._stop and (self._news or not self._halt)
        if self._halt == AWAITING_DESIGN and len(self.flying) + _IDLE_SLOTS < slots / 2:
            self._warn_once(
                f"The initial design leaves most of the {slots} slots idle. A larger initial would use them."
            )
        spare = len(self.reserve) + len(self.flying) - slots
        if may_decide and (count := self._foresight.wanted(slots, spare, self._now)) > 0:
            self._deciding, self._news, self._halt, self._asked = True, False, None, self._now
            yield Decide(count)
        elif not self._deciding and not self.flying:
            self.outcome = self._stop or self._halt
        else:
            yield Look()

    def _wait(self, looked: Looked) -> Instructions:
        if not looked.awaited:
            self._unhindered = self._now
        if self._stop:  # these stay pending, for the next driver
            hopeless = looked.unserved if self._stop.reason in ("time", "error", "asked") else ()
            yield from [self._release(self._state.runs[id]) for id in dict.fromkeys([*looked.unsent, *hopeless])]
        if looked.awaited != self._state.waiting and (not looked.awaited or self._now - self._unhindered > _PATIENCE):
            notice(f"Waiting for {looked.awaited}." if looked.awaited else "The wait is over.")
            yield Record([Waiting(looked.awaited)])

    def _submit(self, run: Run, *, again: bool = False) -> Submit:
        self.flying[run.id] = None
        self._foresight.began(run.id, run.model, self._now)
        return Submit(run, again)

    def _release(self, run: Run) -> Release:
        self.flying.pop(run.id, None)
        self._foresight.ended(run.id, self._now)
        self._paused.pop(run.id, None)
        self._unreached.pop(run.id, None)
        return Release(run)

    def _warn_once(self, words: str) -> None:
        if words not in self._warned:
            self._warned.add(words)
            log.warning("%s", words)

    def _gather(self, reports: Sequence[Reported]) -> Instructions:
        """Successes are recorded together, but for one that may settle the grid by which the next is judged."""
        unsettled, together = self._state.system.fields.keys() - self._state.layouts.settled, dict[int, Ending]()
        for report in reports:
            if (
                report.id in self.flying
                and isinstance(report.outcome, Succeeded)
                and not unsettled & report.outcome.outputs.keys()
            ):
                together.setdefault(report.id, report.outcome)
                self._note_lack(report)
        yield from self._finish(together)
        for report in reports:
            yield from self.handle(report)

    def _note_lack(self, report: Reported) -> None:
        if report.lacks:
            self._warn_once(_WEAKER[report.lacks])

    def _receive(self, run: Run, report: Reported) -> Instructions:
        self._note_lack(report)
        if self._signalled and not isinstance(report.outcome, Succeeded | Failed):
            return
        match report.outcome:
            case Fatal(reason):
                yield self._release(run)
                self._fault(
                    CampaignError(f'Run {run.id} of "{run.model}" could not be made, and is not charged. {reason}')
                )
            case NeedsFiles(paths):
                yield SendFiles(run, paths)
                if run.id in self.flying:  # unless they could not be sent
                    yield self._submit(run)
            case CutOff(reason, counts=False):
                yield from self._pause(run, reason)
            case CutOff(reason):
                self._unreached.pop(run.id, None)
                yield Record([Interrupted(run.id, reason, report.running)])
                if self.error and not report.running:
                    yield self._release(run)
                elif report.running or self._state.cut_off[run.id] <= self._retries:
                    log.warning(
                        'Run %d of "%s" was interrupted, and goes on at no charge. %s', run.id, run.model, reason
                    )
                    yield self._submit(run, again=True)
                else:
                    yield from self._finish({run.id: Abandoned(f"Interrupted too often. {reason}")})
            case ending:
                yield from self._finish({run.id: ending})

    def _pause(self, run: Run, reason: str) -> Instructions:
        """Its server is away, which is no fault of its inputs. If it stays away, the next driver has the run."""
        yield Record([Interrupted(run.id, reason, running=True)])
        if (tries := self._unreached[run.id]) >= self._retries:
            yield from self._receive(run, Reported(run.id, Fatal(f"{reason} Resume once it is back.")))
            return
        pause = min(2.0 ** min(tries, 10), _LONGEST_PAUSE)
        self._unreached[run.id], self._paused[run.id] = tries + 1, self._now + pause
        log.warning('Run %d of "%s" is tried again in %g s, at no charge. %s', run.id, run.model, pause, reason)

    def _finish(self, endings: Mapping[int, Ending]) -> Instructions:
        if not (events := [Finished(id, self._state.admitted(ending)) for id, ending in endings.items()]):
            return
        yield Record(events)
        self._news = True
        for event in events:
            yield from self._judge(self._state.runs[event.id], event.ending)
        if not self.stopping:
            yield Consult()

    def _judge(self, run: Run, ending: Ending) -> Instructions:
        yield self._release(run)
        self._abandoned = self._abandoned + 1 if isinstance(ending, Abandoned) else 0
        self._given_up |= {run.id} if isinstance(ending, Abandoned) else set()
        if isinstance(ending, Succeeded):
            log.info('Run %d of "%s" finished in %.3g s.', run.id, run.model, ending.seconds or 0)
            if remark := kept_off_scale(run, self._state):
                log.warning('Run %d of "%s": %s', run.id, run.model, remark)
                self._check_scales(run)
        else:
            log.warning('Run %d of "%s" %s: %s', run.id, run.model, run.status, run.reason)
            yield from self._excuse(self._check_failures(run.model))
        if self._abandoned >= _ABANDONED_IN_A_ROW and not self._stop:
            yield from self._excuse(self._given_up)
            self._stop_for(Halt("lost", f"{self._abandoned} runs in a row were interrupted every time. {run.reason}"))

    def _excuse(self, ids: set[int]) -> Instructions:
        """At once, since the driver may be killed while it awaits the runs in flight."""
        if new := sorted(ids - self._excused):
            self._excused |= ids
            yield Record([Excused(new)])

    def _check_scales(self, run: Run) -> None:
        """Stop if an output has never once been on its declared scale: more runs would only repeat the mistake."""
        state, good = self._state, self._state.good[run.model]
        for name, reason in state.off_scale(run.outputs).items():
            values = [other.outputs[name] for other in good if name in other.outputs]
            if len(values) >= _FAILURES_FROM_THE_START and all(state.off_scale({name: value}) for value in values):
                advice = "None of its values is on that scale. Change the scale and run again; every run is kept."
                self._stop_for(Halt("failing", f"{reason} {advice}"))

    def _check_failures(self, model: str) -> set[int]:
        """Stop if the model has failed too often in a row, and return those runs."""
        blameless: set[int] = set()
        limit = _FAILURES_IN_A_ROW if self._state.good[model] else _FAILURES_FROM_THE_START
        streak: list[int] = []
        # In order of proposal, since failures often come back sooner than the successes beside them.
        for run in (run for run in self._state.runs[self._first :] if run.model == model and run.origin != "imported"):
            streak = [*streak, run.id] if run.status == "failed" else []
            if len(streak) >= limit:
                blameless.update(streak)
                message = f'Model "{model}" failed {limit} times in a row. Its last error: {run.reason}'
                message += f" (logs: {logs})" if (logs := self._logs(run)) else ""
                guessed = [v for v in self._state.system.fed_back(model) if run.inputs[v] == self._state.guess(v)]
                advice = f" (it was sent the guess of {', '.join(guessed)}: try another)" if guessed else ""
                self._stop_for(Halt("failing", message + advice))
        return blameless
