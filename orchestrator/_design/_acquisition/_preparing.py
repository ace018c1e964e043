"""From a campaign's state to the situation that a rule is given, and to the scorer that applies the rule.

A use is a simulator's place in the graph.
"""

from dataclasses import replace

import numpy as np

from emulation import EmulationError, GaSP, LinkedGaSP, Node
from emulation._support import read_goal

from ..._fitting import Array, Columns, inputs_of, is_lost, simulator_name
from ..._record import State
from .._space import (
    LoopLimits,
    Roundings,
    own_candidates,
    solutions_of,
    spread_points,
    standing_runs,
    tried_by_use,
    where_runs_succeed,
)
from ._boundary import boundaries_of
from ._rule import RuleFunction, as_rule
from ._scorer import Scorer
from ._situation import Situation

# The points over which a variance is averaged. The cost of scoring a candidate is in proportion to their number.
_REFERENCE_POINTS = 512


def scorer_of(
    state: State,
    emulator: LinkedGaSP,
    rule: RuleFunction,
    roundings: Roundings,
    rng: np.random.Generator,
    goal_points: Columns | None = None,
) -> Scorer:
    """The scorer for the next choice. `goal_points` are those at which the answer to any goal is in doubt."""
    guide = with_usual_variances(emulator) if goal_points else emulator
    believer = emulator.with_nodes(
        *(_with_pending_runs(state, node) for node in guide.nodes.values() if node.kind.has_runs)
    )
    situation = domain_situation(state, believer, rng)
    if situation is None:
        raise EmulationError(f"No output can be emulated: {emulator.obstacle(emulator.outputs[0])}")
    if goal_points:
        goal = read_goal(state.goal)
        varied = tuple(name for name in goal.variables(emulator) if not emulator[name].flat)
        situation = Situation(believer, varied, goal_points, goal)
    return Scorer(
        region=emulator.region,
        situation=without_dead_points(state, situation),
        rule=as_rule(rule),
        tried=tried_by_use(state, emulator, roundings),
        points_run={use: _points_run(state, emulator, use) for use in state.system.uses},
        loop_limits=LoopLimits.of(state, emulator),
        goal_points=goal_points or None,
        boundaries=boundaries_of(state, situation),
    )


def domain_situation(state: State, emulator: LinkedGaSP, rng: np.random.Generator) -> Situation | None:
    """The situation over the whole domain, or over the user's own candidates. None if no output can be predicted."""
    outputs = tuple(name for name in emulator.outputs if not emulator.obstacle(name))
    if not outputs:
        return None
    # One that has never varied has no scale to be weighed on against the others. The planner explores for it apart.
    varied = tuple(name for name in outputs if not emulator[name].flat)
    own = own_candidates(state, emulator.region)
    unit = spread_points(emulator.region, _REFERENCE_POINTS, rng) if own is None else rng.permutation(own)
    return Situation(emulator, varied or outputs, emulator.region.at(unit[:_REFERENCE_POINTS]))


def without_dead_points(state: State, situation: Situation, *, solved_only: bool = False) -> Situation:
    """Drop the points at which runs fail, a formula is undefined or a loop is beyond its limits, unless that is all.

    With `solved_only`, a point is dropped wherever a loop has no solution yet.
    """
    emulator = situation.emulator
    known = situation.known
    kept = where_runs_succeed(emulator, situation.outputs, situation.points, known)
    loop_limits = LoopLimits.of(state, emulator)
    for solution in solutions_of(known[name] for name in situation.outputs):
        kept &= solution.found if solved_only else loop_limits.allows(solution)
    if kept.all() or not kept.any():
        return situation
    return replace(situation, points={name: values[kept] for name, values in situation.points.items()})


def with_usual_variances(emulator: LinkedGaSP) -> LinkedGaSP:
    """The emulator without any widening that its errors at new runs have brought, for choosing runs under a goal.

    Intervals must allow for the largest errors, but an answer is misled in proportion to the usual ones. With the
    widening left in, a few early errors send one model runs that the others need.
    """
    return emulator.with_nodes(*(_without_widening(node) for node in emulator.nodes.values() if node.kind.has_runs))


def _without_widening(node: Node) -> Node:
    """The node with each scalar GaSP's variance scaled by its leave-one-out errors alone, where that is narrower."""
    plain = {name: _usual(gp) for name, gp in node.gasps.items() if name in node.outputs}
    with_latents = {name: model.with_gasps(_usual) for name, model in node.latent_outputs.items()}
    return replace(node, outputs={**node.outputs, **plain, **with_latents})


def _usual(gp: GaSP) -> GaSP:
    if gp.flat or gp.inflation <= 1:
        return gp
    usual = gp.scaled_to_errors()
    return usual if usual.inflation < gp.inflation else gp


def _with_pending_runs(state: State, node: Node) -> Node:
    """The node as if its pending runs had returned its own predictions, which is the "kriging believer".

    A failed run is believed too. No run can lower the variance there, so the place must stop attracting them.
    """
    believed = [run for run in standing_runs(state, node) if run.status != "ok" or is_lost(state, run)]
    return node.expecting(inputs_of(state, node, believed))


def _points_run(state: State, emulator: LinkedGaSP, use: str) -> Array:
    """The unit points of the system's inputs for which the use has had a run that gave all its outputs."""
    inputs = state.system.inputs
    runs = [
        run
        for run in state.runs_of(simulator_name(state.system, use))
        if run.place == use and run.stands and not state.outputs_added_since(run)
    ]
    points = [run.point for run in runs if run.point and len(run.point) == len(inputs)]
    return emulator.region.unit({name: np.array([point[name] for point in points]) for name in inputs})
