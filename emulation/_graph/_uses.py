"""Keeping the several uses of one simulator on one fit. A *use* is a place in the graph, and has a node of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace

import numpy as np

from .._errors import EmulationError
from .._gp import GaSP
from ._node import Node
from ._shared_errors import process_keys

# The fields of a GaSP that hold the names of its inputs, which differ from use to use.
_NAMED = ("names", "trend")


def check_uses(nodes: Sequence[Node]) -> None:
    """Refuse a further use whose simulator has no node of its own here, or has one with another fit."""
    fitted = {node.name: node for node in nodes if not node.same_as}
    for node in nodes:
        if not node.same_as:
            continue
        if node.same_as not in fitted:
            raise EmulationError(
                f'Model "{node.name}" is the same as "{node.same_as}", which has no fitted node here. '
                f'Give LinkedGaSP the node that "{node.name}" was made from too.'
            )
        if not _same_fit(node, fitted[node.same_as]):
            raise EmulationError(
                f'Model "{node.name}" is the same as "{node.same_as}", but their runs, fits or scales differ. '
                f'Make it again from the present node of "{node.same_as}", with Node.at.'
            )


def with_replacements(nodes: Mapping[str, Node], replacements: Sequence[Node]) -> list[Node]:
    """Replace or add nodes by name. A new fit at one use of a simulator also goes to its uses that are not given."""
    given = {node.name: node for node in replacements}
    new_fits = {node.simulator: node for node in replacements if node.name in nodes}
    merged = []
    for name, node in {**nodes, **given}.items():
        follows = name not in given and node.simulator in new_fits
        merged.append(_in_place_of(node, new_fits[node.simulator]) if follows else node)
    return merged


def _in_place_of(place: Node, fit: Node) -> Node:
    """Return the GPs of one use of a simulator under the names and units of another."""
    in_place = _by_own_name(place)
    in_fit = _by_own_name(fit)
    if in_place.keys() != in_fit.keys():
        raise EmulationError(
            f'Models "{place.name}" and "{fit.name}" share one simulator, whose outputs are {", ".join(in_place)}. '
            f'The new node of "{fit.name}" has {", ".join(in_fit)}, so replace "{place.name}" too.'
        )
    node = fit.at(place.name, place.inputs, {in_fit[own]: in_place[own] for own in in_fit})
    encodings = {name: replace(each, unit=place.encodings[name].unit) for name, each in node.encodings.items()}
    return replace(node, encodings=encodings)


def _by_own_name(node: Node) -> dict[str, str]:
    """Return a use's name for each output of its simulator."""
    return {node.own_names.get(name, name): name for name in (*node.outputs, *node.unfitted)}


def _same_fit(first: Node, second: Node) -> bool:
    """Say whether two uses have the same GPs, on the same scales."""
    of_first, of_second = (
        {key: node.gasps[name] for name, key in process_keys(node).items() if name in node.gasps}
        for node in (first, second)
    )
    if of_first.keys() != of_second.keys() or _scales(first) != _scales(second):
        return False
    return all(_same_gp(gp, of_second[key]) for key, gp in of_first.items())


def _scales(node: Node) -> tuple[list[str], dict[str, str]]:
    """Return the scales of a use's columns in order, and those of its outputs by the simulator's names."""
    outputs = {own: node.encodings[name].scale for own, name in _by_own_name(node).items()}
    return [node.encodings[name].scale for name in node.inputs for _ in node.columns_of(name)], outputs


def _same_gp(first: GaSP, second: GaSP) -> bool:
    """Say whether two GPs differ only in the names of their inputs."""
    compared = [each.name for each in fields(first) if each.name not in _NAMED]
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in compared)
