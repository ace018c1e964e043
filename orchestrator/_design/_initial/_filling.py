"""Runs chosen by distance alone (sequential maximin), where there is no emulator to go by or it has nothing to say.

A use is a simulator's place in the graph.
"""

from dataclasses import dataclass

import numpy as np

from emulation import LinkedGaSP, Node
from emulation._support import EXPECTED_TO_WORK

from ..._fitting import Array, Columns, region_of
from ..._record import State
from ..._stored import Inputs
from .._space import (
    SAME_DISTANCE,
    Roundings,
    Tried,
    as_sent,
    chances_of_working,
    count_of,
    inputs_at,
    latents_behind,
    least_on_the_way,
    point_at,
    spread_points,
    undefined_at,
    with_draws,
)
from ._borrowing import with_borrowed_links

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
    lacks_components = any(name in state.system.fields and name not in node.readings for name in emulated)
    if state.system.loop_of(use) or lacks_components or any(emulator.obstacle(name) for name in emulated):
        return fill_without_emulator(state, node, rng, roundings)

    points = _domain_points(state, rng)
    known = emulator.propagate(points, outputs=emulated)
    draws = {name: rng.normal(size=count_of(points)) for name in latents_behind(emulator, list(known))}
    values = with_draws(emulator, points, known, draws)
    solved = np.ones(count_of(points), dtype=bool)
    for undefined in undefined_at(emulator, values, known).values():
        solved &= ~undefined
    for variable in known.values():
        solved &= variable.solved
    if not solved.any():
        return fill_without_emulator(state, node, rng, roundings)
    values = {name: column[solved] for name, column in values.items()}
    return _furthest(state, node, values, emulator, roundings, rng)


def fill_without_emulator(state: State, node: Node, rng: np.random.Generator, roundings: Roundings) -> Filler | None:
    """Find the inputs furthest from the node's runs, drawing what it reads of other uses from their real runs."""
    values = with_borrowed_links(state, node, _domain_points(state, rng), rng)
    if values is None:
        return None
    return _furthest(state, node, values, emulator=None, roundings=roundings, rng=rng)


def _domain_points(state: State, rng: np.random.Generator) -> Columns:
    """Points spread over the domain, or a sample of the user's own candidates."""
    if isinstance(state.candidates, dict):
        candidates = {name: np.asarray(column) for name, column in state.candidates.items()}
        rows = rng.permutation(count_of(candidates))[:_MOST_OWN_CANDIDATES]
        return {name: column[rows] for name, column in candidates.items()}
    region = region_of(state.system.inputs, state.system.constraints)
    return region.at(spread_points(region, _POINTS, rng))


def _chance_of_working(node: Node, values: Columns, emulator: LinkedGaSP | None) -> Array:
    """The chance (n,) that the node's simulator works at these values, or that of a use upstream if it is less."""
    ones = np.ones(count_of(values))
    if emulator is None:
        return node.success.works(node.columns(values)) if node.success else ones
    return ones * least_on_the_way(emulator, chances_of_working(emulator, values), [*node.outputs, *node.unfitted])


def _furthest(
    state: State,
    node: Node,
    values: Columns,
    emulator: LinkedGaSP | None,
    roundings: Roundings,
    rng: np.random.Generator,
) -> Filler | None:
    """The best row of these values for the node, or None if rounding takes it out of bounds."""
    own = Tried.of(state, node, roundings, around=values)
    distance = own.distance(values)
    is_new = distance > SAME_DISTANCE
    works = _chance_of_working(node, values, emulator)
    # Among few successes no point may be likely to work, so each is judged against the best.
    is_promising = is_new & (works >= EXPECTED_TO_WORK * works[is_new].max(initial=0.0))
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
