"""Runs chosen by distance alone, where there is no emulator to go by or it has nothing to say."""

from dataclasses import dataclass

import numpy as np

from emulation import LinkedGaSP, Node

from .._fitting import Columns, point_at, region_of, scores_of, spread
from .._record import State, off_scale
from .._stored import Inputs
from ._loops import between
from ._sending import inputs_at
from ._tried import SAME, Roundings, Tried, as_sent, at_means, blocked, tried_by_model

_POINTS, _OWN_POINTS = 256, 8192


@dataclass(frozen=True, slots=True)
class Filler:
    inputs: Inputs
    point: Inputs | None  # the system's inputs that they stand for, where that tells runs apart
    is_new: bool


def _spread(state: State, rng: np.random.Generator) -> Columns:
    if not isinstance(state.candidates, dict):
        return (region := region_of(state.system.inputs, state.system.constraints)).at(spread(region, _POINTS, rng))
    rows = rng.permutation(len(next(iter(state.candidates.values()))))[:_OWN_POINTS]
    return {name: np.asarray(column)[rows] for name, column in state.candidates.items()}


def _furthest(
    state: State,
    node: Node,
    values: Columns,
    emulator: LinkedGaSP | None,
    roundings: Roundings,
    rng: np.random.Generator,
) -> Filler | None:
    rounding, others = roundings.get(node.name), tried_by_model(emulator, state, roundings) if emulator else {}
    tried = others | {node.name: Tried.of(state, node, rounding, values)}
    distance, fails = tried[node.name].distance(values), blocked(tried, values)[node.name]
    best = np.lexsort((distance, ~fails & (distance > SAME)))[-1]
    chosen = {name: column[[best]] for name, column in values.items()}
    sent = as_sent(node.reads, chosen, rounding)
    point = point_at(values, best, state.system.inputs)
    if not (
        node.admits(sent) & tried[node.name].region.allows({v: np.array([p]) for v, p in point.items()} | sent)
    ).all():
        return None
    return Filler(
        inputs_at(emulator, node, chosen | sent, rng),
        point if others and tried[node.name].roots else None,
        bool(distance[best] > SAME),
    )


def fill(
    state: State, emulator: LinkedGaSP, name: str, rng: np.random.Generator, roundings: Roundings
) -> Filler | None:
    """The reachable inputs of this model that are furthest from its runs and from failures.

    None if what it reads from other models is not known yet.
    """
    node = emulator.nodes[name]
    emulated = [variable for variable in node.inputs if variable in state.system.producers]
    # In a loop, values from other runs lie off the solution, and so show the slopes there.
    if state.system.loop_of(name) or any(emulator.obstacle(variable) for variable in emulated):
        return fill_blindly(state, node, rng, roundings)
    points = _spread(state, rng)
    known = emulator.propagate(points, outputs=emulated)
    solved = np.all([np.ones(len(points[emulator.inputs[0]]), bool), *(v.solved for v in known.values())], axis=0)
    if not solved.any():
        return fill_blindly(state, node, rng, roundings)
    values = {variable: column[solved] for variable, column in at_means(points, known).items()}
    return _furthest(state, node, values, emulator, roundings, rng)


def fill_blindly(state: State, node: Node, rng: np.random.Generator, roundings: Roundings) -> Filler | None:
    """As `fill`, with no emulator at all: what the model reads from others is drawn from their real runs."""
    values = _spread(state, rng)
    size = len(next(iter(values.values())))
    system, fed_back = state.system, state.system.fed_back(node.name)
    for source in system.upstream(node.name):
        read = [name for name in node.inputs if system.producers.get(name) == source]
        made = [
            run.outputs
            for run in state.good[source]
            if all(v in run.outputs and not off_scale(v, run.outputs[v], node.encodings[v].scale) for v in read)
        ]
        if not made and not set(read) <= set(fed_back):
            return None
        drawn = rng.integers(len(made := made or [{name: state.guess(name) for name in read}]), size=size)
        for name in read:
            values[name] = np.array([made[index][name] for index in drawn])
            if name in system.fields:
                values |= scores_of(state, node, name, values[name].tolist())
            elif source in system.loop_of(node.name):
                values[name] = between(state, node.name, name, values[name], rng)
    return _furthest(state, node, values, None, roundings, rng)
