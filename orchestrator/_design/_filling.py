"""Runs chosen by distance alone, where there is no emulator to go by or it has nothing to say."""

import numpy as np

from emulation import LinkedGaSP, Node

from .._record import State
from .._stored import Values
from ._space import Columns, from_unit, sobol
from ._tried import SAME, Roundings, Tried, as_sent, at_means, blocked, tried_by_model

_POINTS, _OWN_POINTS = 256, 8192


def _spread(state: State, rng: np.random.Generator) -> Columns:
    if not isinstance(state.candidates, dict):
        return from_unit(state.system.inputs, sobol(_POINTS, len(state.system.inputs), rng))
    rows = rng.permutation(len(next(iter(state.candidates.values()))))[:_OWN_POINTS]
    return {name: np.asarray(column)[rows] for name, column in state.candidates.items()}


def _furthest(
    state: State, node: Node, values: Columns, others: dict[str, Tried], roundings: Roundings
) -> tuple[Values, bool]:
    rounding = roundings.get(node.name)
    tried = others | {node.name: Tried.of(node, state.of(node.name), rounding, values)}
    distance, fails = tried[node.name].distance(values), blocked(tried, values)[node.name]
    best = np.lexsort((distance, ~fails & (distance > SAME)))[-1]
    inputs = as_sent(node.inputs, {name: column[[best]] for name, column in values.items()}, rounding)
    return {name: float(column[0]) for name, column in inputs.items()}, bool(distance[best] > SAME)


def fill(
    state: State, emulator: LinkedGaSP, name: str, rng: np.random.Generator, roundings: Roundings
) -> tuple[Values, bool] | None:
    """The reachable inputs of this model that are furthest from its runs and from failures, and whether they are new.

    None if what it reads from other models is not known yet.
    """
    node = emulator.nodes[name]
    emulated = [variable for variable in node.inputs if variable in state.system.producers]
    if any(emulator.obstacle(variable) for variable in emulated):
        return fill_blindly(state, node, rng, roundings)
    points = _spread(state, rng)
    values = at_means(points, emulator.propagate(points, outputs=emulated))
    return _furthest(state, node, values, tried_by_model(emulator, state, roundings), roundings)


def fill_blindly(
    state: State, node: Node, rng: np.random.Generator, roundings: Roundings
) -> tuple[Values, bool] | None:
    """As `fill`, with no emulator at all: what the model reads from others is drawn from their real runs."""
    values = _spread(state, rng)
    size = len(next(iter(values.values())))
    for source in state.system.upstream(node.name):
        read = [name for name in node.inputs if state.system.producers.get(name) == source]
        if not (runs := [run for run in state.good[source] if run.outputs.keys() >= set(read)]):
            return None
        drawn = rng.integers(len(runs), size=size)
        values |= {name: np.array([runs[index].outputs[name] for index in drawn]) for name in read}
    return _furthest(state, node, values, {}, roundings)
