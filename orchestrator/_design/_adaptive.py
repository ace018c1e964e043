"""The run that a rule says is worth most for its cost."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from emulation import EmulationError, LinkedGaSP
from emulation._support import Goal, Region

from .._fitting import Array, Columns, fresh_candidates, inputs_of, point_at, spread
from .._record import Proposed, State
from . import _select
from ._aim import POINTS, candidates_near, unwary
from ._allowance import Allowance
from ._loops import Reach
from ._noise import noisy_links, runs_to_repeat
from ._request import Halt, Request
from ._rules import Rule, Situation
from ._select import Scorer
from ._sending import inputs_at
from ._tried import Roundings, as_sent, at_means, blocked, is_lost, standing, tried_by_model

CANDIDATES = 1024
REFERENCE_POINTS = 512
_NEGLIGIBLE_SHARE = 0.01  # however cheap its runs, a model with less of the variance is left alone
_WORTH_A_SECOND_BEST = 0.1  # of the benefit of the best run, when that one cannot be made here
_WORTH_SENDING = 1_000_000  # values in fields; an emulator with more takes longer to send to workers than to score
_FACTORISED_AT_ONCE = 500  # runs
EXHAUSTED = Halt("exhausted", "No candidate is left: each has been run, is pending, or is where runs fail.")


def whole_situation(state: State, emulator: LinkedGaSP, rng: np.random.Generator) -> Situation | None:
    """Over points of all the domain."""
    outputs = tuple(name for name in emulator.outputs if not emulator.obstacle(name))
    if not outputs:
        return None
    # One that has never varied has no scale to be weighed on against the others. The planner explores for it apart.
    outputs = tuple(name for name in outputs if not emulator[name].flat) or outputs
    own = own_candidates(state, emulator.region)
    unit = spread(emulator.region, REFERENCE_POINTS, rng) if own is None else rng.permutation(own)
    return Situation(emulator, outputs, emulator.region.at(unit[:REFERENCE_POINTS]))


def narrowed(state: State, whole: Situation, *, solved_only: bool = False) -> Situation:
    """Without the points where runs fail, or where a loop's solution is beyond hope, unless that is all of them."""
    emulator, points, known = whole.emulator, whole.points, whole.known
    works = np.ones(len(next(iter(points.values()))), dtype=bool)
    if any(is_lost(state, run) for run in state.runs):
        fails = blocked(tried_by_model(emulator, state, {}), at_means(points, known))
        works &= ~np.any([fails[state.system.producers[name]] for name in whole.outputs], axis=0)
    reach = Reach.of(state, emulator)
    for solution in dict.fromkeys(each for name in whole.outputs for each in known[name].solutions):
        works &= solution.found if solved_only else reach.open(solution)
    if works.all() or not works.any():
        return whole
    return replace(whole, points={name: values[works] for name, values in points.items()})


def scorer_of(
    state: State,
    emulator: LinkedGaSP,
    rule: Rule,
    roundings: Roundings,
    rng: np.random.Generator,
    aim: Columns | None = None,
) -> Scorer:
    """`aim` has the points at which the answer to a goal is in doubt."""
    inputs = state.system.inputs
    # A failed run is believed too: no run can lower the variance there, so it must stop attracting them.
    believed = [
        (unwary(node) if aim else node).expecting(
            inputs_of(state, node, [run for run in standing(state, node) if run.status != "ok" or is_lost(state, run)])
        )
        for node in emulator.nodes.values()
    ]
    situation = whole_situation(state, emulator.with_nodes(*believed), rng)
    if situation and aim:
        names = tuple(name for name in Goal(state.goal).variables(emulator) if not emulator[name].flat)
        situation = Situation(situation.emulator, names, aim, Goal(state.goal))
    if situation is None:
        raise EmulationError(f"No output can be emulated: {emulator.obstacle(emulator.outputs[0])}")
    used = {}
    for name in emulator.nodes:
        runs = (run for run in state.of(name) if run.stands and not state.predates(run))
        points = [run.point for run in runs if run.point and len(run.point) == len(inputs)]
        used[name] = emulator.region.unit({v: np.array([point[v] for point in points]) for v in inputs})
    tried = tried_by_model(emulator, state, roundings)
    return Scorer(emulator.region, narrowed(state, situation), rule, tried, used, Reach.of(state, emulator), aim)


def own_candidates(state: State, region: Region) -> Array | None:
    return region.unit(state.candidates) if isinstance(state.candidates, dict) else None


def candidates(state: State, scorer: Scorer, size: int, rng: np.random.Generator) -> Array:
    """In the scorer's unit cube. The user's own come whole, and in order."""
    situation, own = scorer.situation, own_candidates(state, scorer.region)
    unit = fresh_candidates(scorer.region, size, rng) if own is None else own
    if scorer.aim and own is None:
        near = candidates_near(situation.emulator, scorer.aim)
        unit = np.vstack([near, rng.permutation(unit)[: max(size - POINTS, size // 4)]])
    if links := noisy_links(situation.emulator, situation.known):
        unit = np.hstack([unit, rng.random((len(unit), len(links)))])
    return unit


def model_to_run(
    state: State, situation: Situation, benefits: Mapping[str, float], allowance: Allowance, *, asked: bool
) -> str | Halt:
    """From the benefit of each model's best candidate."""
    costs, barred = allowance.costs, allowance.barred()
    if state.settings.costs == "equal" or state.settings.rule == "variance":
        costs = dict.fromkeys(costs, 1.0)
    worth = {name: benefit / costs[name] for name, benefit in benefits.items()}
    if len(set(costs.values())) > 1:
        worth = {name: value for name, value in worth.items() if situation.shares[name] >= _NEGLIGIBLE_SHARE} or worth
    ranked = sorted(worth, key=worth.__getitem__, reverse=True)
    allowed = [name for name in (*ranked, *benefits) if name not in barred]
    if not ranked or (asked and not allowed):
        return EXHAUSTED
    if not asked and not (allowed and worth.get(allowed[0], 0) >= _WORTH_A_SECOND_BEST * worth[ranked[0]]):
        return barred[ranked[0]]
    return allowed[0]


def proposals(
    state: State, emulator: LinkedGaSP, scorer: Scorer, name: str, chosen: Array, rng: np.random.Generator
) -> list[Proposed]:
    """Of one model, at these candidates. The planner numbers them."""
    values, node = scorer.values(chosen)[0], emulator.nodes[name]
    if isinstance(state.candidates, dict):  # the user's own values, to the last digit
        own = scorer.region.unit(state.candidates)
        rows = [int(np.abs(own - point[: own.shape[1]]).sum(axis=1).argmin()) for point in chosen]
        values |= {v: np.array([column[row] for row in rows]) for v, column in state.candidates.items()}
    sent = as_sent(node.reads, values, scorer.tried[name].rounding)
    x = node.columns(sent)
    if repeats := runs_to_repeat(state, node, sent):
        x[list(repeats)] = node.columns(inputs_of(state, node, list(repeats.values())))
    expected = {v: gp.predict(x) for v, gp in node.outputs.items() if v not in node.fields and not gp.flat}
    scales = {output: scale for output in expected if (scale := node.encodings[output].scale) != "linear"}

    def proposal(k: int) -> Proposed:
        earlier, row = repeats.get(k), {v: column[k : k + 1] for v, column in (values | sent).items()}
        return Proposed(
            len(state.runs),
            name,
            earlier.inputs if earlier else inputs_at(emulator, node, row, rng),
            "adaptive",
            point=earlier.point if earlier else point_at(values, k, state.system.inputs),
            scales=scales or None,
            expected={
                output: (float(p.mean[k]), float(p.variance[k]) / node.outputs[output].inflation)
                for output, p in expected.items()
            },
        )

    return list(map(proposal, range(len(chosen))))


def best_run(
    state: State, emulator: LinkedGaSP, scorer: Scorer, request: Request, allowance: Allowance, rng: np.random.Generator
) -> list[Proposed] | Halt:
    unit = candidates(state, scorer, state.candidates if isinstance(state.candidates, int) else CANDIDATES, rng)
    chunks = [unit[start : start + _select.CHUNK] for start in range(0, len(unit), _select.CHUNK)]
    values_held = sum(field.y.size for node in emulator.nodes.values() for field in node.fields.values())
    # A worker would have to factorise the runs again, which pays only for many more candidates than runs.
    has_many_runs = max(map(len, state.good.values())) > max(len(unit) / 8, _FACTORISED_AT_ONCE)
    score = _select.score_here if has_many_runs or values_held >= _WORTH_SENDING else request.score
    best = {name: few for name, few in _select.merge(score(scorer, chunks)).items() if few}
    benefits = {name: few[0][0] for name, few in best.items()}
    if isinstance(name := model_to_run(state, scorer.situation, benefits, allowance, asked=request.asked), Halt):
        return name
    chosen = np.array(best[name][0][1])
    if state.settings.polish and not isinstance(state.candidates, dict):
        chosen = _select.polish(scorer, name, best[name])[1]
    return proposals(state, emulator, scorer, name, chosen[None], rng)
