"""The run that a rule says is worth most for its cost."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from emulation import EmulationError, Goal, LinkedGaSP, Region

from .._record import Proposed, State, unit_costs
from .._stored import Inputs
from . import _select
from ._aim import POINTS, candidates_near, unwary
from ._data import inputs_of
from ._loops import Reach
from ._noise import noisy_links, run_to_repeat
from ._request import Halt, Request
from ._rules import Rule, Situation
from ._sending import inputs_at
from ._space import Array, Columns, fresh_candidates, point_at, spread
from ._tried import Roundings, as_sent, at_means, blocked, is_lost, standing, tried_by_model

CANDIDATES = 1024
REFERENCE_POINTS = 512
_NEGLIGIBLE_SHARE = 0.01  # however cheap its runs, a model with less of the variance is left alone
_WORTH_A_SECOND_BEST = 0.1  # of the benefit of the best run, when that one cannot be made here
_WORTH_SENDING = 1_000_000  # values in fields; an emulator with more takes longer to send to workers than to score
EXHAUSTED = Halt("exhausted", "No candidate is left: each has been run, is pending, or is where runs fail.")


def _own_candidates(state: State, region: Region) -> Array | None:
    return region.unit(state.candidates) if isinstance(state.candidates, dict) else None


def whole_situation(state: State, emulator: LinkedGaSP, rng: np.random.Generator) -> Situation | None:
    """Over points of all the domain."""
    outputs = tuple(name for name in emulator.outputs if not emulator.obstacle(name))
    if not outputs:
        return None
    # One that has never varied has no scale to be weighed on against the others. The planner explores for it apart.
    outputs = tuple(name for name in outputs if not emulator[name].flat) or outputs
    own = _own_candidates(state, emulator.region)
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
) -> _select.Scorer:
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
    return _select.Scorer(emulator.region, narrowed(state, situation), rule, tried, used, Reach.of(state, emulator))


def best_run(
    state: State,
    emulator: LinkedGaSP,
    rule: Rule,
    request: Request,
    barred: Mapping[str, Halt],
    rng: np.random.Generator,
    aim: Columns | None = None,
) -> Proposed | Halt:
    """`aim` has the points at which the answer to a goal is in doubt."""
    settings = state.settings
    scorer, own = scorer_of(state, emulator, rule, request.roundings, rng, aim), _own_candidates(state, emulator.region)
    size = state.candidates if isinstance(state.candidates, int) else CANDIDATES
    unit = fresh_candidates(emulator.region, size, rng) if own is None else own
    if aim and own is None:
        unit = np.vstack([candidates_near(emulator, aim), rng.permutation(unit)[: max(size - POINTS, size // 4)]])
    if links := noisy_links(emulator, scorer.situation.known):
        unit = np.hstack([unit, rng.random((len(unit), len(links)))])
    chunks = [unit[start : start + _select.CHUNK] for start in range(0, len(unit), _select.CHUNK)]
    values_held = sum(field.y.size for node in emulator.nodes.values() for field in node.fields.values())
    score = request.score if values_held < _WORTH_SENDING else _select.score_here
    best = {name: few for name, few in _select.merge(score(scorer, chunks)).items() if few}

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
        return EXHAUSTED
    if not request.asked and not (allowed and worth.get(allowed[0], 0) >= _WORTH_A_SECOND_BEST * worth[ranked[0]]):
        return barred[ranked[0]]

    name = allowed[0]
    chosen = np.array(best[name][0][1])
    if settings.polish and own is None:
        chosen = _select.polish(scorer, name, best[name])[1]
    values, node = scorer.values(chosen[None])[0], emulator.nodes[name]
    if own is not None and isinstance(state.candidates, dict):  # the user's own values, to the last digit
        row = int(np.abs(own - chosen[: own.shape[1]]).sum(axis=1).argmin())
        values |= {variable: np.array([column[row]]) for variable, column in state.candidates.items()}
    sent = as_sent(node.reads, values, request.roundings.get(name))
    point: Inputs | None = point_at(values, 0, state.system.inputs)
    if earlier := run_to_repeat(state, node, sent):
        sent, point = inputs_of(state, node, [earlier]), earlier.point
    scalars = {output: gp for output, gp in node.outputs.items() if output not in node.fields}
    expected = {output: gp.predict(node.columns(sent)) for output, gp in scalars.items() if not gp.flat}
    return Proposed(
        len(state.runs),
        name,
        earlier.inputs if earlier else inputs_at(emulator, node, values | sent, rng),
        "adaptive",
        point=point,
        scales={output: scale for output in expected if (scale := node.encodings[output].scale) != "linear"} or None,
        expected={
            output: (float(p.mean[0]), float(p.variance[0]) / node.outputs[output].inflation)
            for output, p in expected.items()
        },
    )
