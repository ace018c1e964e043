"""What the driver decides: when to propose runs, what to try again, and when to stop.

It has no thread, clock, file or cluster. It is given messages and yields instructions, and each instruction is
carried out before it goes on, so a recorded event is in the state by the next line.

A field is an output that is an array, such as a series or a map.
"""

import math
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
    Paced,
    Posted,
    Proposed,
    Run,
    State,
    Stopped,
    Waiting,
    answer_with_events,
    describe_run_off_scale,
)
from .._running import Lack, describe_error
from .._stored import Abandoned, CutOff, Ending, Failed, Fatal, NeedsFiles, Succeeded
from . import _messages as messages
from ._backoff import Backoff
from ._blame import Blame
from ._bulk import Bulk
from ._instructions import Answer, Consult, Decide, Instruction, Look, Record, Release, SendFiles, Submit
from ._lookahead import Lookahead

# The initial design may leave half the slots idle, and this many more, before a larger one is worth suggesting.
_IDLE_SLOTS_TOLERATED = 64
# A wait is mentioned only once it has lasted this long, since workers take a moment to start in any case.
_SECONDS_BEFORE_MENTIONING_A_WAIT = 5.0
_WARNINGS: dict[Lack, str] = {
    "folder": "Workers cannot see the campaign's folder. Each run is still recorded once, but a run that is in "
    "progress when its worker or the driver dies has to be repeated, and the runs' logs stay in the workers' temporary "
    "folders. To avoid that, put the campaign's folder on a file system that the workers share.",
    "locks": "File locks do not reach the workers on this file system, so each run updates a heartbeat file to show "
    "that it is alive. No action is needed, but a run whose node dies is restarted only after two minutes.",
}

Instructions = Iterator[Instruction]


def error_halt(error: BaseException) -> Halt:
    """Word an exception as the reason for a stop."""
    return Halt("error", str(error) if isinstance(error, CampaignError) else describe_error(error))


def _describe_wait(awaited: str, earlier: str) -> str:
    """Say what the driver is waiting for or, if that is nothing, which wait has ended."""
    if awaited:
        return f"Waiting for {awaited}."
    subject, _, _advice = earlier.partition(". ")
    return f"Finished waiting for {subject}."


class Policy:
    """The decisions of one driver. `logs` says where a run's logs are, or "" if it has none."""

    def __init__(self, state: State, limits: Limits, retries: int, logs: Callable[[Run], str] = lambda run: "") -> None:
        self.limits = limits
        self.in_flight: dict[int, None] = {}  # the ids of the runs in flight, as an ordered set
        self.reserve: list[Proposed] = []  # chosen, but neither recorded nor begun until a slot is free
        self.outcome: Halt | None = None  # why it stopped, once it has
        self.error: Exception | None = None  # to be raised once the runs in flight are in

        self._state = state
        self._retries = retries
        self._lookahead = Lookahead()
        self._bulk = Bulk()
        self._backoff = Backoff()
        self._blame = Blame(state, logs)
        self._excused: set[int] = set()
        self._warned: set[str] = set()
        self._now = 0.0
        self._last_unhindered = 0.0  # when nothing was last being waited for

        self._is_deciding = False
        self._decision_began = 0.0
        self._last_halt: Halt | None = None  # why the last decision stopped short
        self._has_news = True  # whether anything has happened that the last decision did not know of
        self._stop: Halt | None = None  # why no more runs will start
        self._is_signalled = False

    @property
    def stopping(self) -> bool:
        """Whether no more runs will start."""
        return self._stop is not None or self._is_signalled

    def stop_event(self, halt: Halt) -> Stopped:
        """Return the event that records the driver's stop."""
        return Stopped(halt.reason, halt.message, sorted(self._excused))

    def handle(self, message: messages.Message) -> Instructions:
        match message:
            case messages.Resumed(results):
                yield from self._resume(results)
            case messages.Reported():
                yield from self._receive(message)
            case messages.Gathered(reports):
                yield from self._receive_together(reports)
            case messages.Planned(Proposed() as proposal):
                if not self.stopping:
                    self.reserve.append(proposal)
            case messages.Planned(event):
                yield Record([event])
            case messages.Decided(halt):
                self._end_decision(halt)
            case messages.Faulted(error):
                self._fault(error)
            case messages.Elapsed(seconds):
                yield from self._advance_to(seconds)
            case messages.Quiet(slots):
                yield from self._fill(slots)
            case messages.Looked():
                yield from self._wait(message)
            case messages.Satisfied():
                self._stop_for(Halt("predicate", "The stopping condition given as until is met."))
            case messages.Delivered(request):
                yield from self._serve(request)
            case messages.Signalled():
                self._is_signalled = True
            case _:
                assert_never(message)

    # Starting runs.

    def _resume(self, results: Mapping[int, Ending]) -> Instructions:
        """Record the results that were found, and submit the other pending runs. One still going is only awaited."""
        for run in self._state.pending:
            if run.id in results:
                yield from self._finish({run.id: results[run.id]})
            elif not run.asked and run.model not in self._state.elsewhere:
                if run.in_free_batch:
                    self._bulk.going.add(run.id)
                yield self._submit(run, again=True)
        if not self.stopping:
            yield Consult()

    def _fill(self, slots: int) -> Instructions:
        """Start runs from the reserve. Then ask for more, wait, or find that the campaign is over."""
        if self.stopping:
            self.reserve = []
        yield from self._start_from_reserve(slots)
        if not self.stopping:
            yield from self._start_in_bulk(slots)
        yield from self._record_pace(slots)
        if self._last_halt == AWAITING_DESIGN and len(self.in_flight) + _IDLE_SLOTS_TOLERATED < slots / 2:
            self._warn_once(
                f"The initial design is too small for this cluster, and leaves most of its {slots} slots idle. "
                'To use them, set "initial" to about the number of slots when you start a campaign.'
            )

        count = self._runs_wanted(slots)
        if count > 0:
            self._begin_decision()
            self._has_news = False
            self._last_halt = None
            yield Decide(count)
        elif self._is_deciding or self.in_flight:
            yield Look()
        else:
            self.outcome = self._stop or self._last_halt

    def _start_from_reserve(self, slots: int) -> Instructions:
        """Record the proposals that have a slot, and start them. A free batch is recorded whole, and waits."""
        room = self._open_slots(slots)
        taken = []
        for proposal in self.reserve:
            if not self._is_in_bulk(proposal):
                if room <= 0:
                    break
                room -= 1
            taken.append(proposal)
        if not taken:
            return
        self.reserve = self.reserve[len(taken) :]
        yield Record(taken)
        for proposal in taken:
            run = self._state.runs[proposal.id]
            if self._is_in_bulk(proposal):
                self._bulk.add(run)
            else:
                yield self._submit(run)

    def _is_in_bulk(self, proposal: Proposed) -> bool:
        return proposal.origin == "adaptive" and proposal.model in self._state.free

    def _start_in_bulk(self, slots: int) -> Instructions:
        """Give the free batches their share of the slots, and any that nothing else has a use for."""
        count = slots - len(self.in_flight)
        if not self._would_halt_again():
            count = min(count, self._bulk.slots_held(slots) - len(self._bulk.going))
        for id in self._bulk.start(count):
            yield self._submit(self._state.runs[id])

    def _record_pace(self, slots: int) -> Instructions:
        """Record how many runs of the free batches have a slot, if a reader of the journal would count them wrongly."""
        at_once = min(len(self._bulk.going), slots)
        if at_once != min(self._state.free_at_once, len(self._bulk)):
            yield Record([Paced(at_once)])

    def _open_slots(self, slots: int) -> int:
        """Count the slots that are neither in use nor kept for a free batch. It is negative if there are too few."""
        return slots - self._bulk.slots_held(slots) - (len(self.in_flight) - len(self._bulk.going))

    def _would_halt_again(self) -> bool:
        return self._last_halt is not None and not self._has_news

    def _runs_wanted(self, slots: int) -> int:
        if self._is_deciding or self._stop or self._would_halt_again():
            return 0
        spare = len(self.reserve) - self._open_slots(slots)
        return self._lookahead.runs_wanted(slots, spare, self._now)

    def _begin_decision(self) -> None:
        self._is_deciding = True
        self._decision_began = self._now

    def _end_decision(self, halt: Halt | None) -> None:
        self._is_deciding = False
        self._last_halt = halt
        self._lookahead.note_decision(self._now - self._decision_began)
        if halt and halt.reason == "target":
            self._stop_for(halt)

    def _submit(self, run: Run, *, again: bool = False) -> Submit:
        self.in_flight[run.id] = None
        self._lookahead.note_start(run.id, run.model, self._now)
        return Submit(run, again)

    def _release(self, run: Run) -> Release:
        self.in_flight.pop(run.id, None)
        self._bulk.going.discard(run.id)
        self._lookahead.note_end(run.id, self._now)
        self._backoff.end_pause(run.id)
        self._backoff.reset(run.id)
        return Release(run)

    # Time, requests and stops.

    def _advance_to(self, now: float) -> Instructions:
        """Apply the time limit, and try the paused runs that are due. A stop does not wait for those."""
        self._now = now
        limit = self.limits.max_seconds
        if limit and now >= limit:
            self._stop_for(Halt("time", f"The time limit of {limit:g} s (max_seconds) is reached."))
        for id in self._backoff.due_by(math.inf if self.stopping else now):
            self._backoff.end_pause(id)
            run = self._state.runs[id]
            yield self._release(run) if self.stopping else self._submit(run)

    def _wait(self, looked: messages.Looked) -> Instructions:
        """Say what is being waited for, and do not let a stop wait for runs that have not begun."""
        if not looked.awaited:
            self._last_unhindered = self._now
        if self._stop:
            left_pending = list(looked.unsent)  # for the next driver
            if self._stop.reason in ("time", "error", "asked"):
                left_pending += looked.unserved
            yield from [self._release(self._state.runs[id]) for id in dict.fromkeys(left_pending)]
        has_lasted = self._now - self._last_unhindered > _SECONDS_BEFORE_MENTIONING_A_WAIT
        if looked.awaited != self._state.waiting and (has_lasted or not looked.awaited):
            notice(_describe_wait(looked.awaited, earlier=self._state.waiting))
            yield Record([Waiting(looked.awaited)])

    def _serve(self, request: Posted) -> Instructions:
        """Answer a request, but not during a decision, which has numbered its proposals by the runs that there were."""
        if self._is_deciding or self._is_signalled:
            return
        self._has_news = True
        self.reserve = []
        if request.count:
            self._begin_decision()
            yield Answer(request)
            return
        answer = answer_with_events(self._state, request)
        yield Record([answer])
        if answer.refusal:
            log.warning("The driver refused a request from another linkgasp command or script. %s", answer.refusal)
        if any(isinstance(event, Limited) for event in answer.events):
            self.limits = self._state.limits
            if self._stop and self._stop.reason == "time":  # the new limits may allow more
                self._stop = None
        if answer.events and self._stop and self._stop.reason == "target":  # it may no longer be met
            self._stop = None
        if self._state.stopping:
            self._stop_for(Halt("asked", "The campaign was asked to stop."))

    def _stop_for(self, halt: Halt) -> None:
        """Start no more runs. The first reason stands."""
        self._stop = self._stop or halt

    def _fault(self, error: Exception) -> None:
        """Stop for an error. The first one stands, and displaces any other reason."""
        if self.error:
            return
        self.error = error
        self._stop = error_halt(error)
        if self.in_flight:
            log.warning(
                "%s The campaign will stop once the runs in flight have ended (%d left).",
                self._stop.message,
                len(self.in_flight),
            )

    def _warn_once(self, words: str) -> None:
        if words not in self._warned:
            self._warned.add(words)
            log.warning("%s", words)

    # Outcomes.

    def _receive_together(self, reports: Sequence[messages.Reported]) -> Instructions:
        """Record the successes with one sync, and then take the other reports in turn.

        A success that may settle a field's grid goes by itself, since the next one is judged by that grid.
        """
        unsettled_fields = self._state.system.fields.keys() - self._state.layouts.settled
        successes: dict[int, Ending] = {}
        for report in reports:
            if report.id not in self.in_flight or not isinstance(report.outcome, Succeeded):
                continue
            if unsettled_fields.isdisjoint(report.outcome.outputs):
                successes.setdefault(report.id, report.outcome)
                self._warn_of_lack(report)
        yield from self._finish(successes)
        for report in reports:
            yield from self._receive(report)

    def _warn_of_lack(self, report: messages.Reported) -> None:
        if report.lacks:
            self._warn_once(_WARNINGS[report.lacks])

    def _receive(self, report: messages.Reported) -> Instructions:
        if report.id not in self.in_flight:  # it has been recorded already, or is no longer wanted
            return
        run = self._state.runs[report.id]
        self._warn_of_lack(report)
        if self._is_signalled and not isinstance(report.outcome, Succeeded | Failed):
            return
        match report.outcome:
            case Fatal(reason):
                yield from self._leave_pending(run, reason)
            case NeedsFiles(paths):
                yield SendFiles(run, paths)
                if run.id in self.in_flight:  # unless they could not be sent
                    yield self._submit(run)
            case CutOff(reason, counts=False):
                yield from self._await_server(run, reason)
            case CutOff(reason):
                yield from self._retry(run, reason, is_running=report.running)
            case ending:
                yield from self._finish({run.id: ending})

    def _leave_pending(self, run: Run, reason: str) -> Instructions:
        """Stop, and leave a run that could not be made to the next driver."""
        yield self._release(run)
        self._fault(
            CampaignError(
                f'Run {run.id} of "{run.model}" could not be made. It is left for when you resume the campaign, '
                f"and is not charged. {reason}"
            )
        )

    def _await_server(self, run: Run, reason: str) -> Instructions:
        """Pause a run whose server is away, which is no fault of its inputs."""
        yield Record([Interrupted(run.id, reason, running=True)])  # as running, so that it uses up no retry
        if self._backoff.pauses(run.id) >= self._retries:
            yield from self._leave_pending(run, f"{reason} Resume once it is back.")
            return
        seconds = self._backoff.pause(run.id, self._now)
        log.warning(
            'Run %d of "%s" will be tried again in %g s, at no charge to the budget. %s',
            run.id,
            run.model,
            seconds,
            reason,
        )

    def _retry(self, run: Run, reason: str, *, is_running: bool) -> Instructions:
        """Submit a run that was cut off again, unless its retries are spent. One that `is_running` needs none."""
        self._backoff.reset(run.id)
        yield Record([Interrupted(run.id, reason, running=is_running)])
        if self.error and not is_running:
            yield self._release(run)
        elif is_running or self._state.cut_off[run.id] <= self._retries:
            if is_running:
                fate = "is still running, and its result will be collected"
            else:
                fate = "was interrupted, and will be restarted at no charge to the budget"
            log.warning('Run %d of "%s" %s. %s', run.id, run.model, fate, reason)
            yield self._submit(run, again=True)
        else:
            yield from self._finish({run.id: Abandoned(f"Interrupted too often (retries = {self._retries}). {reason}")})

    def _finish(self, endings: Mapping[int, Ending]) -> Instructions:
        """Record these runs' endings, and only then release them."""
        if not endings:
            return
        events = [Finished(id, self._state.failed_if_unusable(ending)) for id, ending in endings.items()]
        yield Record(events)
        are_in_bulk = self._bulk.going.issuperset(endings)
        for event in events:
            run = self._state.runs[event.id]
            yield self._release(run)
            yield from self._judge(run, event.ending)
        if are_in_bulk and self._bulk:  # a batch is news only once it is whole, or each run would bring a refit
            return
        self._has_news = True
        if not self.stopping:
            yield Consult()

    def _judge(self, run: Run, ending: Ending) -> Instructions:
        """Log a recorded run, and stop if it shows that further runs are pointless."""
        self._blame.note(run, ending)
        if isinstance(ending, Succeeded):
            log.info('Run %d of "%s" finished in %.3g s.', run.id, run.model, ending.seconds or 0)
            self._check_scales(run)
            return
        log.warning('Run %d of "%s" %s: %s', run.id, run.model, run.status, run.reason)
        verdict = self._blame.verdict_on_simulator(run.model)
        if not verdict and not self._stop:
            verdict = self._blame.verdict_on_cluster(run)
        if verdict:
            self._stop_for(verdict.halt)
            yield from self._excuse(verdict.blameless)

    def _check_scales(self, run: Run) -> None:
        remark = describe_run_off_scale(run, self._state)
        if remark:
            log.warning('Run %d of "%s": %s', run.id, run.model, remark)
            halt = self._blame.halt_for_wrong_scale(run)
            if halt:
                self._stop_for(halt)

    def _excuse(self, ids: set[int]) -> Instructions:
        """Record at once that these runs are blameless, since the driver may be killed while it awaits the rest."""
        newly_excused = sorted(ids - self._excused)
        if newly_excused:
            self._excused |= ids
            yield Record([Excused(newly_excused)])
