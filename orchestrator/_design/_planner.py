"""Decide what to run next. It reads a copy of the state and yields events; others record and run them."""

import math
from collections import Counter
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from emulation import EmulationError, LinkedGaSP
from emulation._support import Focus, Goal
from simulators import System

from .._errors import CampaignError, log
from .._fitting import NUMERICAL, Beside, Emulators
from .._record import Assessed, Event, Limits, Proposed, Served, State, first_objection, spending
from . import _rules
from ._adaptive import EXHAUSTED, best_run, narrowed, scorer_of, whole_situation
from ._aim import as_answer, focus_of
from ._allowance import Allowance
from ._batch import best_runs
from ._filling import fill, fill_blindly
from ._initial import InitialDesign, Rows
from ._loops import Reach, summaries
from ._noise import fresh_seed
from ._request import AWAITING_DESIGN, Halt, Request
from ._rules import Rule

_EXPLORING = 4  # a model with an output that is not understood gets at least one adaptive run in this many
_FLAT_FOR_GOOD = 100  # runs of such a model, at which a campaign with a target and no other limit gives up
_FEW = 16  # runs in flight, up to which each is chosen and polished by itself, on ranges that are waited for
_MOST_BLIND = 25  # runs in a row without an emulator, before the user is asked to look

Deciding = Generator[Event, None, list[Proposed] | Halt]


def _listed(choice: Proposed | Halt) -> list[Proposed] | Halt:
    return choice if isinstance(choice, Halt) else [choice]


def _has_only_a_target(request: Request) -> bool:
    return request.limits == Limits(target_error=request.limits.target_error) != Limits()


def _needed(system: System, variables: Sequence[str] = ()) -> list[str]:
    """The models that these variables, or else the outputs, depend on."""
    last = {system.producers[name] for name in variables or system.outputs}
    needed = last.union(*map(system.ancestors, last))
    return [name for name in system.models if name in needed]


def _not_understood(state: State, emulator: LinkedGaSP) -> list[str]:
    """The variables that matter and have never varied, or have no GaSP. No target is met while there is one."""
    system, wanted = state.system, Goal(state.goal).variables(emulator) if state.goal else state.system.outputs
    matter = {*wanted, *(v for name in _needed(system, wanted) for v in system.models[name].inputs)}
    unfitted = [name for node in emulator.nodes.values() for name in node.unfitted]
    return [name for name in (*emulator.unvaried(), *unfitted) if name in matter]


class Planner:
    """`own_rule` is used if the campaign's rule is "custom"."""

    def __init__(self, own_rule: Rule | None = None) -> None:
        self._own_rule, self.emulators = own_rule, Emulators()
        self._rules: dict[str, Rule] = {}
        self._rows: tuple[object, object, Rows] | None = None  # with the design and candidates that they come from
        self._focus: tuple[object, Focus | None] = None, None  # with the state that it is of
        self._blind = 0

    def _rule(self, name: str) -> Rule:
        if name not in self._rules:
            self._rules[name] = self._own_rule if self._own_rule and name == "custom" else _rules.named(name)
        return self._rules[name]

    def propose(self, state: State, request: Request) -> Iterator[Event | Halt]:
        """Up to `count` proposals, with the fits that they rest on, and a Halt if there are fewer."""
        seeds, wanted = {seed for run in state.runs for seed in run.seed.values()}, len(state.runs) + request.count
        while len(state.runs) < wanted:
            choices = yield from self._next(state, replace(request, count=wanted - len(state.runs)))
            if isinstance(choices, Halt):
                yield choices
                return
            for choice in choices:
                seed = fresh_seed(state, seeds) if state.system.models[choice.model].seed else None
                state.apply(event := replace(choice, id=len(state.runs), asked=request.asked, seed=seed))
                yield event

    def update(self, state: State, beside: Beside | None = None) -> Iterator[Event]:
        """Bring the fits and the estimate of the error up to date with the runs."""
        refitted = False
        for fit in self.emulators.refit(state, beside=beside):
            refitted = True
            yield fit
        finished = sum(run.ended_as in ("ok", "failed") for run in state.runs)
        if not refitted and state.assessment and state.assessment.finished == finished:
            return
        emulator = self.emulators.linked(state)
        try:
            whole = whole_situation(state, emulator, self._rng(state, 1, 0))
            situation = whole and narrowed(state, whole, solved_only=True)
            errors, noise, shares = (situation.errors, situation.noise, situation.shares) if situation else ({}, {}, {})
            errors = errors | {name: 1.0 for name in errors if whole and not whole.known[name].solved.any()}
            ahead = Reach.of(state, emulator).ahead(whole.known) if whole else {}
            errors = {name: max(error, ahead.get(name, 0.0) ** 0.5) for name, error in errors.items()}
            loops = summaries(whole.points, whole.known) if whole else []
            if not all(map(math.isfinite, [*errors.values(), *noise.values(), *shares.values()])):
                raise FloatingPointError("It is not finite.")
        except NUMERICAL as error:
            log.warning("The error cannot be estimated. %s", error)
            errors, noise, shares, loops = {}, {}, {}, []
        answer = as_answer(self._focus_of(state, emulator)) if state.goal and errors else None
        if errors or state.assessments:  # an earlier estimate must not stand for this one
            errors = errors | {name: 1.0 for name in emulator.unvaried() if name in emulator.outputs}
            runs, cost = spending(state)
            event = Assessed(
                finished=finished,
                runs=runs,
                cost=cost,
                errors=errors,
                shares=shares,
                noise=noise,
                loops=loops,
                answer=answer,
            )
            state.apply(event)
            yield event

    def _focus_of(self, state: State, emulator: LinkedGaSP) -> Focus | None:
        """The same until a run ends. While the goal has no answer, the design is not aimed."""
        finished = sum(run.ended_as in ("ok", "failed") for run in state.runs)
        if self._focus[0] != (key := (finished, state.generation, state.system, state.goal)):
            try:
                focus = focus_of(state, emulator, self._rng(state, 5, finished))
                if focus and not np.isfinite([focus.error, *(v for each in focus.values.values() for v in each)]).all():
                    raise FloatingPointError("It is not finite.")
            except NUMERICAL as error:
                log.warning("The goal has no answer yet. %s", error)
                focus = None
            self._focus = key, focus
        return self._focus[1]

    @staticmethod
    def _rng(state: State, purpose: int, step: int | None = None) -> np.random.Generator:
        return np.random.default_rng([state.settings.seed, purpose, len(state.runs) if step is None else step])

    def _next(self, state: State, request: Request) -> Deciding:
        if (allowance := Allowance(state, request)).runs <= 0:
            return Halt("budget", f"The budget of {request.limits.budget} runs is spent.")
        if request.count + allowance.pending <= _FEW:
            request = replace(request, count=1, beside=None)
        if self._rows is None or self._rows[0] is not state.design or self._rows[1] is not state.candidates:
            self._rows = state.design, state.candidates, Rows.of(state)
        design, rows = InitialDesign(state, self._rows[2], request.roundings), list[Proposed]()
        for row in design.distinct():
            if len(rows) < request.count and allowance.runs > 0 and not allowance.bar(row.model):
                allowance.take(row.model)
                rows.append(row)
        if rows:
            return rows
        barred = allowance.barred()
        try:
            choices = yield from self._guided(state, request, design, allowance)
            for choice in () if isinstance(choices, Halt) else choices:
                self._check(state, choice)
        except NUMERICAL as error:
            if state.settings.rule == "custom" and not isinstance(error, EmulationError):
                raise  # the user's own code may be at fault
            return _listed(self._blindly(state, request, barred, error))
        self._blind = self._blind if isinstance(choices, Halt) else 0
        return choices

    @staticmethod
    def _check(state: State, choice: Proposed) -> None:
        expected = [value for pair in (choice.expected or {}).values() for value in pair]
        if first_objection(state.system, choice.inputs) or not all(map(math.isfinite, expected)):
            raise EmulationError(f'The emulators put the inputs of model "{choice.model}" out of range.')

    def _guided(self, state: State, request: Request, design: InitialDesign, allowance: Allowance) -> Deciding:
        """Every choice that rests on an emulator."""
        limits, barred = request.limits, allowance.barred()
        for name in (name for name in design.to_fill() if name not in barred):
            yield from self.emulators.refit(state, beside=request.beside)
            if found := fill(state, self.emulators.linked(state), name, self._rng(state, 2), request.roundings):
                enough = sum(run.status in ("ok", "pending") for run in state.of(name)) >= 2
                if found.is_new or not (design.is_discrete(name) and enough):
                    return [Proposed(len(state.runs), name, found.inputs, "initial", point=found.point)]
                design.saturated.add(name)

        owed = {name: design.owed[name] + design.shortfall(name) for name in state.system.models}
        unready = [name for name in _needed(state.system) if not design.can_guide(name)]
        if unready or allowance.runs <= sum(owed.values()):
            stuck = [name for name in [*unready, *owed] if name in barred and owed[name]]
            return barred[stuck[0]] if stuck else AWAITING_DESIGN
        yield from self.update(state, request.beside)
        emulator = self.emulators.linked(state)
        allowance.set_aside(owed)
        barred = allowance.barred()
        unknown, last = _not_understood(state, emulator), state.assessment
        errors = ({"": last.answer.error} if last.answer else last.errors) if last else {}
        reached = bool(errors) and all(e <= (limits.target_error or -1) for n, e in errors.items() if n not in unknown)
        reached = reached and all(map(design.is_settled, _needed(state.system)))
        if reached and not unknown:
            error = "The answer's estimated error" if state.goal else "The estimated error"
            return Halt("target", f"{error} is within the target of {limits.target_error:g}.")
        if unknown and (choice := self._explore(state, request, emulator, barred, only=reached)):
            return _listed(choice)
        aim = focus.points if state.goal and (focus := self._focus_of(state, emulator)) else None
        rule, rng = self._rule(state.settings.rule), self._rng(state, 3)
        scorer = scorer_of(state, emulator, rule, request.roundings, rng, aim)
        if unknown:  # leave slots for exploring
            request = replace(request, count=request.count - request.count // _EXPLORING)
        if (
            request.count > 1
            and rule is _rules.integrated
            and (batch := best_runs(state, emulator, scorer, request, allowance, rng))
        ):
            return batch
        best = best_run(state, emulator, scorer, request, allowance, rng)
        return (
            _listed(self._seek_solution(state, request, emulator, barred))
            if best == EXHAUSTED and emulator.loops
            else best
        )

    def _seek_solution(
        self, state: State, request: Request, emulator: LinkedGaSP, barred: Mapping[str, Halt]
    ) -> Proposed | Halt:
        """A loop may seem to have none that a run could reach, only for want of runs."""
        whole = whole_situation(state, emulator, self._rng(state, 1, 0))
        for loop in Reach.of(state, emulator).lost(whole.known) if whole else ():
            if _has_only_a_target(request) and min(len(state.of(name)) for name in loop.models) >= _FLAT_FOR_GOOD:
                return Halt("exhausted", f"The loop of {loop.name} has no solution that its runs can find.")
            return self._spread(state, request, barred, list(loop.models))
        return EXHAUSTED

    def _explore(
        self, state: State, request: Request, emulator: LinkedGaSP, barred: Mapping[str, Halt], only: bool
    ) -> Proposed | Halt | None:
        """A run far from the others, of a model that is not understood. With `only`, nothing else needs runs."""
        unknown = _not_understood(state, emulator)
        if all(map(emulator.obstacle, emulator.outputs)):
            return None
        adaptive = Counter(run.model for run in state.runs if run.origin == "adaptive" and run.stands)
        models = sorted(dict.fromkeys(state.system.producers[name] for name in unknown), key=adaptive.__getitem__)
        if only and _has_only_a_target(request):
            models = [name for name in models if len(state.good[name]) < _FLAT_FOR_GOOD]
        for name in models:
            if name not in barred and (only or adaptive[name] < adaptive.total() // _EXPLORING):
                found = fill(state, emulator, name, self._rng(state, 2), request.roundings)
                if found and found.is_new:
                    return Proposed(len(state.runs), name, found.inputs, "adaptive", point=found.point)
        if not only or not request.limits.target_error:
            return None
        if stuck := [barred[name] for name in models if name in barred]:
            return stuck[0]
        fate = "has no emulator" if emulator.obstacle(unknown[0]) else "has never varied"
        return Halt("unvaried", f'"{unknown[0]}" {fate}, so it meets no target. Every other output is within it.')

    def _blindly(self, state: State, request: Request, barred: Mapping[str, Halt], error: Exception) -> Proposed | Halt:
        """The same runs would bring the same fault at every resume, so the way on is a run that needs no emulator."""
        if not self._blind:
            log.warning("No emulator can guide the design, so runs are spread evenly until one can. %s", error)
        self._blind += 1
        if self._blind > _MOST_BLIND:
            self._blind = 0
            raise CampaignError(
                f"{_MOST_BLIND} more runs have not given a usable emulator. Resume to try more. {error}"
            ) from error
        return self._spread(state, request, barred, _needed(state.system))

    def _spread(self, state: State, request: Request, barred: Mapping[str, Halt], models: list[str]) -> Proposed | Halt:
        """A run that needs no emulator, of whichever of these models has had fewest."""
        for name in sorted((name for name in models if name not in barred), key=lambda name: len(state.of(name))):
            found = fill_blindly(state, self.emulators.blind(state, name), self._rng(state, 2), request.roundings)
            if found and found.is_new:
                return Proposed(len(state.runs), name, found.inputs, "adaptive", point=found.point)
        return next((barred[name] for name in models if name in barred), EXHAUSTED)


def answer_to(name: str, planner: Planner, state: State, request: Request) -> Served:
    """The proposals that were asked for, with the fits that they rest on, as one event."""
    items = list(planner.propose(state, request))
    halts = [item.message for item in items if isinstance(item, Halt)]
    return Served(name, [item for item in items if not isinstance(item, Halt)], remark="".join(halts))
