"""Unfolding the step by which a GP reads an emulated angle. Its *waves* are its cosine and its sine.

One formula makes the waves of an angle, as two plain variables with the names of the readers' columns. So their
moments, covariance and slopes come from that formula's cloud, and no stage meets a variable with two columns.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from .._errors import EmulationError
from .._expressions import quoted
from .._outputs import NodeFormula, exact_outputs
from .._variables import Encoding
from ._node import Node


def with_waves(nodes: Sequence[Node], producers: Mapping[str, Node]) -> list[Node]:
    """Return the nodes with each GP reading waves in place of an emulated angle, after the formula that makes them."""
    waves: dict[str, Node] = {}
    pieces = []
    for node in nodes:
        angles = _angles_read(node, producers)
        for name in angles:
            if name not in waves:
                waves[name] = _waves_of(name, producers[name].encodings[name])
                pieces.append(waves[name])
        inputs = [each for name in node.inputs for each in (node.columns_of(name) if name in angles else [name])]
        pieces.append(replace(node, inputs=inputs) if angles else node)
    return pieces


def _angles_read(reader: Node, producers: Mapping[str, Node]) -> list[str]:
    """Return the emulated angles that a node's GPs read. Each must be read with the period that it is made with."""
    emulated = [name for name in reader.inputs if name in producers and reader.kind.has_runs]
    for name in emulated:
        made = producers[name].encodings[name].period
        read = reader.encodings[name].period
        if made and read != made:
            raise EmulationError(
                f'"{name}" is an angle, so model "{reader.name}" must read it with the same period. '
                f'Fit that model with encodings={{"{name}": Encoding(period={made!r})}}.'
            )
        if read and not made:
            raise EmulationError(
                f'Model "{reader.name}" reads "{name}" as an angle, which "{producers[name].name}" makes as a plain '
                f'number. Give both encodings={{"{name}": Encoding(period={read!r})}}.'
            )
    return [name for name in emulated if reader.encodings[name].period]


def _waves_of(angle: str, encoding: Encoding) -> Node:
    """Return the formula that makes the cosine and the sine of an angle."""
    assert encoding.period
    name = f"{angle}[waves]"
    radians = f"{quoted(angle)} * {math.tau / encoding.period!r}"
    cosine, sine = encoding.columns(angle)
    lines = {cosine: f"cos({radians})", sine: f"sin({radians})"}
    formula = replace(NodeFormula.checked(name, lines, [angle], list(lines), None, None, None), waves_of=angle)
    return Node(name, formula.inputs, exact_outputs(formula), encodings=formula.encodings)
