"""Putting nodes into stages, each after those that it reads. Nodes that feed each other make one stage, a loop."""

from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from ..._errors import EmulationError
from ..._numerics import Array
from .._loops import Loop
from .._node import Node
from ._loop_stage import LoopStage
from ._node_stages import stage_of
from ._stage import Stage

_Group = tuple[Node, ...]


class Staged(NamedTuple):
    """A graph's stages in order, and the loops among them."""

    stages: list[Stage]
    loops: list[Loop]


def order_into_stages(nodes: Sequence[Node], producers: Mapping[str, Node], guesses: Mapping[str, Array]) -> Staged:
    """Order these nodes, given the node that makes each variable. Every cycle needs a variable with a guess."""
    result = Staged([], [])
    for group in _strongly_connected(nodes, producers):
        first = group[0]
        reads_itself = any(producers.get(name) is first for name in first.inputs)
        if len(group) > 1 or reads_itself:
            _check_fields_of_formulas(group, producers, guesses)
            loop = Loop(_sweep_order(group, producers, guesses), guesses)
            result.loops.append(loop)
            result.stages.append(LoopStage(loop))
        else:
            result.stages.append(stage_of(first))
    return result


def _check_fields_of_formulas(loop: _Group, producers: Mapping[str, Node], guesses: Mapping[str, Array]) -> None:
    """Refuse a loop that needs all the cells of a formula's field, of which it carries only the scores."""
    for node in loop:
        for name in node.inputs:
            maker = producers.get(name)
            if not maker or maker.kind.has_runs or not maker.encodings[name].dims:
                continue
            if maker.kind.is_readout and (maker in loop or not node.kind.has_runs):
                raise EmulationError(
                    f'"{name}" is a field with bounds or a regime, which model "{node.name}" cannot read in a loop. '
                    "Leave those out, or give the loop a second output with the same values and a plain encoding."
                )
            subject = f'"{name}" of formula "{maker.name}" is a field'
            if not node.kind.has_runs:
                raise EmulationError(
                    f'{subject}, which formula "{node.name}" cannot read in a loop. Work it out inside that formula, '
                    "under a name that begins with an underscore."
                )
            if maker in loop and name in guesses:
                raise EmulationError(
                    f"{subject}, so a loop cannot start from it. Guess what the formula reads instead."
                )


def _strongly_connected(nodes: Sequence[Node], producers: Mapping[str, Node]) -> list[_Group]:
    """Merge the nodes of each cycle into a group until none is left, and return the groups in topological order."""
    group_of: dict[Node, _Group] = {node: (node,) for node in nodes}
    while True:
        upstream = {}
        for group in group_of.values():
            upstream[group] = [
                group_of[maker] for node in group for maker in _makers(node, producers) if maker not in group
            ]
        try:
            return list(TopologicalSorter(upstream).static_order())
        except CycleError as error:
            cycle = error.args[1]
            merged = tuple(node for node in nodes if group_of[node] in cycle)
            group_of |= dict.fromkeys(merged, merged)


def _makers(node: Node, producers: Mapping[str, Node]) -> list[Node]:
    """Return the node that makes each of this one's emulated inputs."""
    return [producers[name] for name in node.inputs if name in producers]


def _sweep_order(group: _Group, producers: Mapping[str, Node], guesses: Mapping[str, Array]) -> _Group:
    """Order a loop's nodes so that each reads only guesses and what is made before it.

    They keep their given order as far as they can, since it can decide which solution is reached.
    """
    not_guessed = {name: node for name, node in producers.items() if node in group and name not in guesses}
    waits_for = {node: set(_makers(node, not_guessed)) for node in group}
    try:
        TopologicalSorter(waits_for).prepare()
    except CycleError as error:
        # A readout is part of its model, which is in the cycle too.
        names = [node.name for node in error.args[1][:-1] if not (node.formula and node.formula.readout_of)]
        cycle = " -> ".join([*names, names[0]])
        raise EmulationError(
            f"The models form a cycle: {cycle}. If the loop is meant, give one of its variables a starting value in "
            "guesses."
        ) from None
    order: list[Node] = []
    while len(order) < len(group):
        order.append(next(node for node in group if node not in order and waits_for[node] <= set(order)))
    return tuple(order)
