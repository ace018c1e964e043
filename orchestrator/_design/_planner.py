"""Decide what to run next. It reads a copy of the state and yields events; others record and run them."""

from collections.abc import Collection, Generator, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from emulation import MAX_RUNS, LinkedGaSP
from simulators import System

from .._errors import CampaignError
from .._record import Assessed, Event, Limits, Proposed, Reason, State, run_costs, spending, unit_costs
from . import _rules, _select
from ._emulators import Emulators
from ._initial import InitialDesign, fill
from ._rules import Rule, Situation
from ._space import Array, fresh_candidates, from_unit, sobol, to_unit
from ._tried import at_means, blocked, inputs_of, tried_by_model

CANDIDATES = 1024
REFERENCE_POINTS = 512
_NEGLIGIBLE_SHARE = 0.01  # however cheap its runs, a model with less of the variance is left alone
_WORTH_A_SECOND_BEST = 0.1  # of the benefit of the best run, when that one cannot be made here


@dataclass(frozen=True, slots=True)
class Halt:
    """Why no further run is proposed for now."""

    reason: Reason
    message: str


@dataclass(frozen=True, slots=True)
class Request:
    count: int
    models: Collection[str]  # those that may be proposed
    limits: Limits
    asked: bool = False
    score: _select.Map = _select.score_here


Deciding = Generator[Event, None, Proposed | Halt]


class Planner:
    def __init__(self, system: System, rule: Rule | str) -> None:
        self._system, self._given_rule = system, rule
        self.emulators = Emulators(system)
        needed = {system.producers[name] for name in system.outputs}
        for name in reversed(system.models):
            needed |= set(system.upstream(name)) if name in needed else set()
        self._needed = [name for name in system.models if name in needed]

    @cached_property
    def _rule(self) -> Rule:
        return _rules.named(self._given_rule) if isinstance(self._given_rule, str) else self._given_rule

    def propose(self, state: State, request: Request) -> Iterator[Event | Halt]:
        """Up to `count` proposals, with the fits that they rest on, and a Halt if there are fewer."""
        for _ in range(request.count):
            choice = yield from self._next(state, request)
            if isinstance(choice, Halt):
                yield choice
                return
            event = replace(choice, asked=request.asked)
            state.apply(event)
            yield event

    def update(self, state: State) -> Iterator[Event]:
        """Bring the fits and the estimate of the error up to date with the runs."""
        yield from self.emulators.refit(state)
        finished = sum(run.status in ("ok", "failed") for run in state.runs)
        if state.assessments and state.assessments[-1].finished == finished:
            return
        if situation := self._situation(state, self.emulators.linked(state), self._rng(state, 1, 0)):
            runs, cost = spending(state)
            event = Assessed(finished=finished, runs=runs, cost=cost, errors=situation.errors, shares=situation.shares)
            state.apply(event)
            yield event

    @staticmethod
    def _rng(state: State, purpose: int, step: int | None = None) -> np.random.Generator:
        return np.random.default_rng([state.settings.seed, purpose, len(state.runs) if step is None else step])

    def _next(self, state: State, request: Request) -> Deciding:
        limits, costs, design = request.limits, unit_costs(state), InitialDesign(self._system, state)
        runs_left = np.inf if limits.budget is None else limits.budget - state.spent
        cost_left = np.inf if limits.max_cost is None else limits.max_cost * (1 + 1e-9) - sum(run_costs(state))
        if runs_left <= 0:
            return Halt("budget", f"The budget of {limits.budget} runs is spent.")
        barred = self._barred(state, request, costs, cost_left)

        for choice in design.ready:
            if choice.model not in barred:
                return choice
        for name in design.to_fill():
            if name not in barred:
                yield from self.emulators.refit(state)
                if filler := fill(self._system, state, self.emulators.linked(state), name, self._rng(state, 2)):
                    return filler

        owed = {name: design.owed[name] + design.shortfall(name) for name in self._system.models}
        owed_cost = sum(count * costs[name] for name, count in owed.items())
        unready = [name for name in self._needed if not design.can_guide(name)]
        if unready or runs_left <= sum(owed.values()):
            stuck = [name for name in [*unready, *owed] if name in barred and owed[name]]
            return barred[stuck[0]] if stuck else Halt("waiting", "The initial design is waiting for results.")
        yield from self.update(state)
        latest = state.assessments[-1].errors if state.assessments else {}
        reached = latest and limits.target_error and max(latest.values()) <= limits.target_error
        if reached and all(map(design.is_settled, self._needed)):
            return Halt("target", f"The estimated error is within the target of {limits.target_error:g}.")
        return self._adaptive(state, request, self._barred(state, request, costs, cost_left - owed_cost))

    def _barred(self, state: State, request: Request, costs: dict[str, float], cost_left: float) -> dict[str, Halt]:
        """The models that cannot be given a run, and why."""
        barred = {}
        for name in self._system.models:
            if name not in request.models:
                barred[name] = Halt(
                    "waiting", f'Model "{name}" needs runs next. Make them through ask and tell, or import them.'
                )
            elif costs[name] > cost_left:
                barred[name] = Halt("cost", f"The budget of {request.limits.max_cost:g} in cost is spent.")
            elif sum(run.status in ("ok", "pending", "failed") for run in state.of(name)) >= MAX_RUNS:
                barred[name] = Halt("size", f'Model "{name}" has the {MAX_RUNS:,} runs that an emulator supports.')
        return barred

    def _own_candidates(self, state: State) -> Array | None:
        return to_unit(self._system.inputs, state.candidates) if isinstance(state.candidates, dict) else None

    def _situation(self, state: State, emulator: LinkedGaSP, rng: np.random.Generator) -> Situation | None:
        outputs = tuple(name for name in emulator.outputs if not emulator.obstacle(name))
        if not outputs:
            return None
        own = self._own_candidates(state)
        unit = sobol(REFERENCE_POINTS, len(self._system.inputs), rng) if own is None else rng.permutation(own)
        situation = Situation(emulator, outputs, from_unit(self._system.inputs, unit[:REFERENCE_POINTS]))
        if any(run.status == "failed" for run in state.runs):
            fails = blocked(tried_by_model(emulator, state), at_means(situation.points, situation.known))
            works = ~np.any([fails[self._system.producers[name]] for name in outputs], axis=0)
            if works.any():
                return Situation(emulator, outputs, {name: values[works] for name, values in situation.points.items()})
        return situation

    def _scorer(self, state: State, emulator: LinkedGaSP, rng: np.random.Generator) -> _select.Scorer:
        inputs = self._system.inputs
        # A failed run is believed too: no run can lower the variance there, so it must stop attracting them.
        believed = [
            node.expecting(inputs_of(node, [run for run in state.of(name) if run.stands and run.status != "ok"]))
            for name, node in emulator.nodes.items()
        ]
        situation = self._situation(state, emulator.with_nodes(*believed), rng)
        if situation is None:
            raise CampaignError(f"No output can be emulated: {emulator.obstacle(emulator.outputs[0])}")
        used = {}
        for name in emulator.nodes:
            points = [run.point for run in state.of(name) if run.point and run.stands]
            used[name] = to_unit(inputs, {v: np.array([point[v] for point in points]) for v in inputs})
        return _select.Scorer(inputs, situation, self._rule, tried_by_model(emulator, state), used)

    def _adaptive(self, state: State, request: Request, barred: dict[str, Halt]) -> Proposed | Halt:
        settings, rng, emulator = state.settings, self._rng(state, 3), self.emulators.linked(state)
        scorer, own = self._scorer(state, emulator, rng), self._own_candidates(state)
        size = state.candidates if isinstance(state.candidates, int) else CANDIDATES
        unit = fresh_candidates(size, len(self._system.inputs), rng) if own is None else own
        chunks = [unit[start : start + _select.CHUNK] for start in range(0, len(unit), _select.CHUNK)]
        best = {name: few for name, few in _select.merge(request.score(scorer, chunks)).items() if few}

        costs = unit_costs(state)
        if settings.costs == "equal" or settings.rule == "variance":
            costs = dict.fromkeys(costs, 1.0)
        worth = {name: few[0][0] / costs[name] for name, few in best.items()}
        if len(set(costs.values())) > 1:
            shares = scorer.situation.shares
            worth = {name: value for name, value in worth.items() if shares[name] >= _NEGLIGIBLE_SHARE} or worth
        ranked = sorted(worth, key=worth.__getitem__, reverse=True)
        allowed = [name for name in (*ranked, *best) if name not in barred]
        if not ranked or (request.asked and not allowed):
            return Halt("exhausted", "No candidate is left: each has been run, is pending, or is where runs fail.")
        if not request.asked and not (allowed and worth.get(allowed[0], 0) >= _WORTH_A_SECOND_BEST * worth[ranked[0]]):
            return barred[ranked[0]]

        name = allowed[0]
        chosen = np.array(best[name][0][1])
        if settings.polish and own is None:
            chosen = _select.polish(scorer, name, best[name])[1]
        values, node = scorer.values(chosen[None])[0], emulator.nodes[name]
        if own is not None and isinstance(state.candidates, dict):  # the user's own values, to the last digit
            row = int(np.abs(own - chosen).sum(axis=1).argmin())
            values |= {variable: np.array([column[row]]) for variable, column in state.candidates.items()}
        expected = {output: gp.predict(node.columns(values)) for output, gp in node.outputs.items()}
        return Proposed(
            len(state.runs),
            name,
            {variable: float(values[variable][0]) for variable in node.inputs},
            "adaptive",
            point={variable: float(values[variable][0]) for variable in self._system.inputs},
            expected={
                output: (float(p.mean[0]), float(p.variance[0]) / node.outputs[output].inflation)
                for output, p in expected.items()
            },
        )
