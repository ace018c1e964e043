"""The numbers that stand for a class or an angle, which have no mean or variance of the usual kind."""

import json

import numpy as np

from ..._expressions import quoted
from ..._graph import LinkedGaSP, Node
from ..._numerics import Array, circular_mean
from ..._result_names import part_names
from ..._sampling import is_class
from ..._variables import Encoding


def with_indicators(emulator: LinkedGaSP, names: list[str]) -> tuple[LinkedGaSP, dict[str, list[str]]]:
    """Add a variable for each choice of each class, such as `mode == "held"`, whose mean is that choice's probability.

    Also return the variables that stand for each name. Any but a class stands for itself.
    """
    standing = {name: [name] for name in names}
    for name in names:
        if not is_class(emulator, name):
            continue
        choices = emulator.encoding(name).choices
        labels = [
            f"{name} == {json.dumps(choice, ensure_ascii=False) if isinstance(choice, str) else choice}"
            for choice in choices
        ]
        free = part_names(labels, {*emulator.nodes, *emulator.inputs, *emulator.variables})
        standing[name] = list(free.values())
        lines = {
            line: f"where({quoted(name)} == {choice!r}, 1, 0)"
            for line, choice in zip(standing[name], choices, strict=True)
        }
        emulator = emulator.with_nodes(Node.exact(standing[name][0], lines, inputs=[name], outputs=list(lines)))
    return emulator, standing


def round_their_mean(values: Array, encoding: Encoding) -> Array:
    """Move angles (n,) by whole turns to lie round their mean direction. Any other values stay as they are."""
    if not encoding.period:
        return values
    mean, offsets = circular_mean(values[None], np.ones((1, len(values))), encoding.period)
    return np.where(np.isnan(values), np.nan, mean[0] + offsets[0])


def as_cells(values: Array, encoding: Encoding) -> Array:
    """Give a scalar's values (n, ...) an axis of cells after the first. An angle has two: its cosine and its sine."""
    if not encoding.period:
        return values[:, None]
    radians = values * (2 * np.pi / encoding.period)
    return np.stack([np.cos(radians), np.sin(radians)], axis=1)
