"""Telling each GP that reads a class which choice each of that class's positions stands for.

A class travels through the graph as its position among its maker's choices. A reader has columns of its own for those
values, such as one of zeros and ones for each, in the order in which its runs first had them.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import EmulationError
from ._loops import Loop
from ._node import Node


def with_classes_read(nodes: Iterable[Node], producers: Mapping[str, Node]) -> list[Node]:
    """Return the nodes, with the `classes` of each that has runs."""
    told = []
    for node in nodes:
        emulated = [name for name in node.inputs if name in producers and node.kind.has_runs]
        classes = {name: _choices_of(name, producers[name]) for name in emulated}
        classes = {name: choices for name, choices in classes.items() if choices}
        for name, choices in classes.items():
            _check_reads_all(node, name, choices)
        told.append(node if classes == node.classes else replace(node, classes=classes))
    return told


def _choices_of(name: str, maker: Node) -> tuple[Any, ...]:
    """Return a variable's choices, which a readout keeps in its formula. A number has none."""
    return tuple(maker.formula.classes if maker.formula else maker.encodings[name].choices)


def _check_reads_all(reader: Node, name: str, choices: Sequence[Any]) -> None:
    """Refuse a reader that has no columns for one of a class's choices."""
    encoding = reader.encodings[name]
    are_numbers = not any(isinstance(choice, str) for choice in choices)
    if not ((encoding.categorical or are_numbers) and encoding.admits(np.array(choices, dtype=object)).all()):
        raise EmulationError(
            f'"{name}" is a class, so model "{reader.name}" must be able to read each of its choices. Fit that model '
            f'with encodings={{"{name}": Encoding(choices={list(choices)!r})}}.'
        )


def check_loops_read_no_class(loops: Iterable[Loop]) -> None:
    """Refuse a GP in a loop that reads a class, since a loop is solved at the means and a class has none."""
    for loop in loops:
        for node in loop.nodes:
            for name in node.classes:
                raise EmulationError(
                    f'Model "{node.name}" is in a loop, so it cannot read the class "{name}": a loop is solved at the '
                    f'means, and a class has none. Let a formula turn "{name}" into a number, and read that.'
                )
