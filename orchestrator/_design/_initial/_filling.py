"""Runs chosen by distance alone (sequential maximin), where there is no emulator to go by or it has nothing to say.

A use is a simulator's place in the graph.
"""

from dataclasses import dataclass

import numpy as np

from emulation import LinkedGaSP, Node

from ..._fitting import Columns, region_of, scores_of, simulator_name
from ..._record import State, why_off_scale
from ..._stored import Inputs, Outputs
from .._space import (
    SAME_DISTANCE,
    Roundings,
    Tried,
    as_sent,
    at_means,
    count_of,
    expected_failures,
    inputs_at,
    part_way_to,
    point_at,
    spread_points,
    tried_by_use,
)

# The points of the domain that one run is chosen from. They are drawn afresh for each run.
_POINTS = 256
# Of the user's own candidates, at most this many are looked at, which bounds the time that one choice takes.
_MOST_OWN_CANDIDATES = 8192


@dataclass(frozen=True, slots=True)
class Filler:
    """The inputs of a use that lie furthest from its runs."""

    inputs: Inputs
    point: Inputs | None  # the system's inputs that they stand for, where that tells runs apart
    is_new: bool  # False if even these have been run


def fill(state: State, emulator: LinkedGaSP, use: str, rng: np.random.Generator, roundings: Roundings) -> Filler | None:
    """The reachable inputs of this use that are furthest from its runs and from failures.

    The result is None if what it reads from other uses is not known yet.
    """
    node = emulator.nodes[use]
    emulated = [name for name in node.inputs if name in state.system.producers]
    # In a loop, values from other runs lie off the solution, and so show the slopes there.
    if state.system.loop_of(use) or any(emulator.obstacle(name) for name in emulated):
        return fill_without_emulator(state, node, rng, roundings)

    points = _domain_points(state, rng)
    known = emulator.propagate(points, outputs=emulated)
    solved = np.ones(count_of(points), dtype=bool)
    for variable in known.values():
        solved &= variable.solved
    if not solved.any():
        return fill_without_emulator(state, node, rng, roundings)
    values = {name: column[solved] for name, column in at_means(points, known).items()}
    return _furthest(state, node, values, emulator, roundings, rng)


def fill_without_emulator(state: State, node: Node, rng: np.random.Generator, roundings: Roundings) -> Filler | None:
    """Find the inputs furthest from the node's runs, drawing what it reads of other uses from their real runs."""
    system = state.system
    values = _domain_points(state, rng)
    size = count_of(values)
    for maker in system.upstream(node.name):
        names = [name for name in node.inputs if system.producers.get(name) == maker]
        results = _results_to_draw_from(state, node, maker, names)
        if not results:
            return None
        drawn = rng.integers(len(results), size=size)
        for name in names:
            values[name] = np.array([results[index][name] for index in drawn])
            if name in system.fields:
                values |= scores_of(state, node, name, values[name].tolist())
            elif maker in system.loop_of(node.name):
                values[name] = part_way_to(state, node.name, name, values[name], rng)
    return _furthest(state, node, values, emulator=None, roundings=roundings, rng=rng)


def _domain_points(state: State, rng: np.random.Generator) -> Columns:
    """Points spread over the domain, or a sample of the user's own candidates."""
    if isinstance(state.candidates, dict):
        candidates = {name: np.asarray(column) for name, column in state.candidates.items()}
        rows = rng.permutation(count_of(candidates))[:_MOST_OWN_CANDIDATES]
        return {name: column[rows] for name, column in candidates.items()}
    region = region_of(state.system.inputs, state.system.constraints)
    return region.at(spread_points(region, _POINTS, rng))


def _results_to_draw_from(state: State, reader: Node, maker: str, names: list[str]) -> list[Outputs]:
    """The outputs of the maker's runs that have all these variables on their scales, or else any guesses of them."""

    def is_usable(outputs: Outputs, name: str) -> bool:
        return name in outputs and not why_off_scale(name, outputs[name], reader.encodings[name].scale)

    runs = state.good[simulator_name(state.system, maker)]
    results = [run.outputs for run in runs if all(is_usable(run.outputs, name) for name in names)]
    if not results and set(names) <= set(state.system.fed_back(reader.name)):
        return [{name: state.guess(name) for name in names}]
    return results


def _furthest(
    state: State,
    node: Node,
    values: Columns,
    emulator: LinkedGaSP | None,
    roundings: Roundings,
    rng: np.random.Generator,
) -> Filler | None:
    """The best row of these values for the node, or None if rounding takes it out of bounds."""
    tried = tried_by_use(state, emulator, roundings) if emulator is not None else {}
    own = Tried.of(state, node, roundings, around=values)
    tried[node.name] = own
    distance = own.distance(values)
    is_new = distance > SAME_DISTANCE
    is_promising = is_new & ~expected_failures(tried, values)[node.name]
    best = np.lexsort((distance, is_promising))[-1]  # the furthest of those that are promising, or else of all

    chosen = {name: column[[best]] for name, column in values.items()}
    sent = as_sent(node.reads, chosen, own.rounding)
    if not (node.admits(sent) & own.region.allows(chosen | sent)).all():
        return None
    has_point = emulator is not None and bool(own.discrete_roots)
    return Filler(
        inputs=inputs_at(emulator, node, chosen | sent, rng),
        point=point_at(values, best, state.system.inputs) if has_point else None,
        is_new=bool(is_new[best]),
    )
