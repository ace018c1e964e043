"""Decide what to run next. The planner reads a copy of the state and yields events, which others record and run.

A decision takes the first of these that applies:

1. Failed runs that the user has asked to retry.
2. Rows of the initial design whose inputs are known.
3. A space-filling run for a use that the rows leave short.
4. A halt, to wait for the initial design or because the target is met.
5. A batch for a free simulator, which is one whose cost is 0, if its error is not negligible.
6. A run that explores for an output that is not understood.
7. The run, or the batch of runs, that the rule values most.
8. In place of a halt that would end the campaign, the batches for free simulators that were put off.

If the emulators give a numerical fault on the way, it makes a space-filling run that needs none.

A use is a simulator's place in the graph.
"""

from collections.abc import Callable, Collection, Generator, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from emulation import EmulationError, LinkedGaSP

from ..._errors import CampaignError, log
from ..._fitting import FEWEST_RUNS, NUMERICAL_ERRORS, Beside, Emulators, simulator_name
from ..._record import Event, Proposed, Served, State
from .._acquisition import OWN_RULE, RuleFunction, Scorer, rule_named, scorer_of
from .._initial import InitialDesign, Rows, fill
from .._space import Stream, claim_fresh_seed, generator, proposal_for
from ._allowance import Allowance
from ._assessment import assess, is_within_target
from ._choosing import Turn, choose_runs
from ._exploring import (
    RUNS_PER_EXPLORING_RUN,
    explore,
    first_bar,
    needed_uses,
    run_without_emulator,
    seek_solution,
    variables_not_understood,
)
from ._free_runs import FreeRuns
from ._goal import FocusCache, finished_runs
from ._proposals import require_usable
from ._request import AWAITING_DESIGN, EXHAUSTED, Halt, Request
from ._retries import AWAITING_RETRIES, due_retries, has_retries_in_flight
from ._undefined import UndefinedFormulas

# With up to this many runs wanted or in flight, each is chosen and polished by itself, on ranges that are waited for.
_FEW_RUNS = 16
# After this many runs in a row without an emulator, the campaign stops so that the user can look.
_MOST_UNGUIDED_RUNS = 25

# A decision yields the events of any fits and assessments that it needs, and returns its outcome.
Decision = Generator[Event, None, list[Proposed] | Halt]


class _KeptRows(NamedTuple):
    """The initial design's rows, with the very objects of the state that they were made from."""

    design: object
    candidates: object
    rows: Rows


class Planner:
    """Chooses the runs of one campaign. Each event that it yields has been applied to the state that it was given.

    It keeps emulators and other work between calls, and is for one thread at a time.
    `own_rule` is used if the campaign began with a rule that was passed as an object.
    """

    def __init__(self, own_rule: RuleFunction | None = None) -> None:
        self._rules: dict[str, RuleFunction] = {} if own_rule is None else {OWN_RULE: own_rule}
        self._emulators = Emulators(for_design=True)
        self._goal = FocusCache()
        self._undefined = UndefinedFormulas()
        self._kept_rows: _KeptRows | None = None
        self._unguided_runs = 0  # in a row

    def propose(self, state: State, request: Request) -> Iterator[Event | Halt]:
        """Yield up to `request.count` proposals, with the fits that they rest on, and a Halt if there are fewer.

        For a driver, a batch of free runs comes whole, and may take the proposals beyond that count.
        """
        used_seeds: set[object] = {seed for run in state.runs for seed in run.seed.values()}
        wanted = len(state.runs) + request.count
        while len(state.runs) < wanted:
            outcome = yield from self._decide(state, replace(request, count=wanted - len(state.runs)))
            if isinstance(outcome, Halt):
                yield outcome
                return
            for proposal in outcome:
                seed = proposal.seed
                if seed is None and state.system.simulators[proposal.model].seed:
                    seed = claim_fresh_seed(state, used_seeds)
                event = replace(proposal, id=len(state.runs), asked=request.asked, seed=seed)
                state.apply(event)
                yield event

    def update(self, state: State, beside: Beside | None = None) -> Iterator[Event]:
        """Bring the fits and the estimate of the error up to date with the runs."""
        has_refitted = False
        for fit in self._emulators.refit(state, beside=beside):
            has_refitted = True
            yield fit
        if not has_refitted and state.assessment and state.assessment.finished == finished_runs(state):
            return
        assessment = assess(state, self._emulators.linked(state), self._goal, self._undefined)
        if assessment:
            state.apply(assessment)
            yield assessment

    def _decide(self, state: State, request: Request) -> Decision:
        """Choose at least one of the requested runs, or halt."""
        allowance = Allowance(state, request)
        retries = due_retries(state, request, allowance)
        if retries:
            return retries
        is_spent = allowance.runs_left <= 0
        if is_spent and not state.free:
            return request.budget_spent
        outcome = yield from self._decide_on_new_runs(state, request, allowance)
        return request.budget_spent if is_spent and isinstance(outcome, Halt) else outcome

    def _decide_on_new_runs(self, state: State, request: Request, allowance: Allowance) -> Decision:
        """Take rows of the initial design, or go by the emulators, or do without them if they fail."""
        if request.count + allowance.pending_count <= _FEW_RUNS:
            request = replace(request, count=1, beside=None)

        design = InitialDesign(state, self._rows(state), request.roundings)
        self._undefined.warn(design.undefined)
        rows = _take_rows(design, request.count, allowance)
        if rows:
            return rows

        barred = allowance.barred_uses()
        try:
            outcome = yield from self._decide_by_emulators(state, request, design, allowance)
            if not isinstance(outcome, Halt):
                for proposal in outcome:
                    require_usable(state, proposal)
                self._unguided_runs = 0
        except NUMERICAL_ERRORS as error:
            if state.settings.rule == OWN_RULE and not isinstance(error, EmulationError):
                raise  # the user's own code may be at fault
            return self._decide_without_emulators(state, request, barred, error)
        return outcome

    def _decide_by_emulators(
        self, state: State, request: Request, design: InitialDesign, allowance: Allowance
    ) -> Decision:
        """Top up the initial design or wait for it, and once it can guide runs, choose adaptively."""
        barred = allowance.barred_uses()
        for use in design.uses_to_fill():
            if use not in barred:
                yield from self._emulators.refit(state, beside=request.beside)
                proposal = self._top_up(state, request, design, use)
                if proposal:
                    return [proposal]

        owed = design.runs_owed()
        unready = [use for use in needed_uses(state.system) if not design.can_guide(use)]
        waiting = _why_design_waits(state, design, unready)
        design_halt = first_bar([use for use in (*unready, *owed) if owed[use]], barred, otherwise=waiting)
        has_runs_to_spare = allowance.can_afford_more_than(owed)
        if unready or not (has_runs_to_spare or state.free):
            return design_halt

        yield from self.update(state, request.beside)
        allowance.reserve(owed)
        emulator = self._emulators.linked(state)
        rng = generator(state, Stream.ACQUISITION)
        scorer = cache(lambda: self._scorer(state, emulator, request, rng))
        turn = Turn(state, emulator, request, allowance, rng, scorer, variables_not_understood(state, emulator))
        free = FreeRuns(turn)
        outcome = free.due() or (
            _choose_adaptively(turn, design, free.passed_over) if has_runs_to_spare else design_halt
        )
        return free.before(outcome) if isinstance(outcome, Halt) else outcome

    def _top_up(self, state: State, request: Request, design: InitialDesign, use: str) -> Proposed | None:
        """A space-filling run for a use that is short of runs, if there is one to make."""
        found = fill(state, self._emulators.linked(state), use, generator(state, Stream.FILLING), request.roundings)
        if not found:
            return None
        runs = state.runs_of(simulator_name(state.system, use))
        can_be_fitted = sum(run.status in ("ok", "pending") for run in runs) >= FEWEST_RUNS
        if not found.is_new and design.is_discrete(use) and can_be_fitted:
            design.mark_saturated(use)
            return None
        return proposal_for(state, use, found.inputs, "initial", point=found.point)

    def _scorer(self, state: State, emulator: LinkedGaSP, request: Request, rng: np.random.Generator) -> Scorer:
        """The scorer of the campaign's rule, aimed at any goal."""
        focus = self._goal.focus(state, emulator) if state.goal else None
        rule = self._rule(state.settings.rule)
        return scorer_of(state, emulator, rule, request.roundings, rng, focus.points if focus else None)

    def _decide_without_emulators(
        self, state: State, request: Request, barred: Mapping[str, Halt], error: Exception
    ) -> list[Proposed] | Halt:
        """Go on after a numerical fault. The same runs would bring the same fault at every resume, so it adds a run."""
        if not self._unguided_runs:
            log.warning("No emulator can guide the design, so runs are spread evenly until one can. %s", error)
        self._unguided_runs += 1
        if self._unguided_runs > _MOST_UNGUIDED_RUNS:
            self._unguided_runs = 0
            raise CampaignError(
                f"The campaign stopped because {_MOST_UNGUIDED_RUNS} more runs have not given a usable emulator. "
                f"Check the runs for extreme values, or resume to try more. The last fault was: {error}"
            ) from error
        return run_without_emulator(state, request, needed_uses(state.system), barred)

    def _rule(self, name: str) -> RuleFunction:
        if name not in self._rules:
            self._rules[name] = rule_named(name)
        return self._rules[name]

    def _rows(self, state: State) -> Rows:
        """The initial design's rows. Finding the nearest candidates is slow, so they are kept."""
        kept = self._kept_rows
        if kept is None or kept.design is not state.design or kept.candidates is not state.candidates:
            kept = _KeptRows(state.design, state.candidates, Rows.of(state))
            self._kept_rows = kept
        return kept.rows


def _choose_adaptively(
    turn: Turn, design: InitialDesign, passed_over: Callable[[], Collection[str]]
) -> list[Proposed] | Halt:
    """Stop at the target, explore, or follow the rule, which gives no run to the uses that are `passed_over`."""
    state = turn.state
    emulator = turn.emulator
    request = turn.request
    unknown = turn.unknown
    barred = turn.allowance.barred_uses()
    target = request.limits.target_error
    rest_is_done = is_within_target(state, target, apart_from=unknown) and all(
        design.is_complete(use) for use in needed_uses(state.system)
    )
    if rest_is_done and has_retries_in_flight(state):
        return AWAITING_RETRIES
    if unknown:
        explored = explore(state, request, emulator, unknown, barred, is_all_that_is_left=rest_is_done)
        if explored:
            return explored
        # A batch must leave slots for exploring.
        request = replace(request, count=request.count - request.count // RUNS_PER_EXPLORING_RUN)
    elif rest_is_done:
        subject = "The answer's estimated error" if state.goal else "The estimated error"
        return Halt("target", f"{subject} is within the target of {target:g}.")

    outcome = choose_runs(state, emulator, turn.scorer(), request, turn.allowance, turn.rng, passed_over())
    if outcome == EXHAUSTED and emulator.loops:
        return seek_solution(state, request, emulator, barred)
    return outcome


def _why_design_waits(state: State, design: InitialDesign, unready: Sequence[str]) -> Halt:
    """The halt for a design that has nothing to propose. With no run to wait for, a formula may be to blame."""
    if state.pending:
        return AWAITING_DESIGN
    for use in unready:
        undefined = [name for name in design.undefined if name in state.system.ancestors(use)]
        if undefined:
            return Halt(
                "exhausted",
                f'Model "{use}" cannot be given enough runs, because the formula "{undefined[0]}" seems to be '
                "undefined at nearly all inputs. Correct the formula or the inputs' ranges, and amend the campaign.",
            )
    return AWAITING_DESIGN


def _take_rows(design: InitialDesign, count: int, allowance: Allowance) -> list[Proposed]:
    """Up to `count` of the initial design's runs that are ready and allowed. Each is taken from the allowance."""
    rows: list[Proposed] = []
    for proposal in design.ready_runs():
        if len(rows) == count:
            break
        if not allowance.why_barred(proposal.model):
            allowance.take(proposal.model)
            rows.append(proposal)
    return rows


def answer_with_proposals(request_id: str, planner: Planner, state: State, request: Request) -> Served:
    """Answer a request with one event, which holds the proposals and the fits that they rest on.

    Those are applied to `state`, so give it a copy. `request_id` is "" if no other process posted the request.
    """
    items = list(planner.propose(state, request))
    events = [item for item in items if not isinstance(item, Halt)]
    remark = "".join(item.message for item in items if isinstance(item, Halt))
    return Served(request_id, events, remark=remark)
