"""Seeded points at which to compare a formula with its function, whose inputs' ranges and lengths may be unknown."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ._arguments import Argument
from ._refusals import UntraceableError
from ._terms import Axis, Graph

# A dimension of unknown length gets at least this many cells, and one more than the dimension before it.
_USUAL_LENGTH = 7

# The search for a length that suits the function's subscripts and tables ends here at the latest.
_LONGEST = 1_000_000

# A number of unknown range is tried between these powers of ten.
_DECADES = (-4, 7)


def shapes_for(arguments: Mapping[str, Argument], graph: Graph) -> dict[str, tuple[int, ...]]:
    """A shape for each input that the function can take."""
    lengths: dict[str, int] = {}
    for argument in arguments.values():
        for dim, length in zip(argument.dims, argument.shape, strict=True):
            if dim not in lengths:
                lengths[dim] = length or _length_for(dim, graph, _USUAL_LENGTH + len(lengths))
    return {name: tuple(lengths[dim] for dim in argument.dims) for name, argument in arguments.items()}


def _length_for(dim: str, graph: Graph, usual: int) -> int:
    least = [(axis, count) for axis, count in graph.least_lengths.items() if axis.dim == dim]
    exact = [(axis, count) for axis, count in graph.exact_lengths.items() if axis.dim == dim]
    enough = max((_enough_for(axis, count) for axis, count in least + exact), default=0)
    for length in range(1 if exact else usual, min(usual + enough + 1, _LONGEST)):
        fits = all(axis.length_given(length) == count for axis, count in exact)
        if fits and all(axis.length_given(length) >= count for axis, count in least):
            return length
    raise UntraceableError(
        f'has subscripts or tables that suit no one length of "{dim}"',
        f'Correct them, or declare the coords of "{dim}"',
    )


def _enough_for(axis: Axis, count: int) -> int:
    """A length of the whole dimension that leaves `count` cells after the axis's slices, if any length does."""
    for start, stop, step in reversed(axis.slices):
        count = count * abs(step or 1) + abs(start or 0) + abs(stop or 0) + 1
    return count


def draw_point(
    arguments: Mapping[str, Argument],
    shapes: Mapping[str, tuple[int, ...]],
    constants: Sequence[float],
    rng: np.random.Generator,
) -> dict[str, Any]:
    """A value for each input, of the type that a run would give it."""
    point = {}
    for name, argument in arguments.items():
        if argument.at:
            point[name] = argument.at(rng.random())
        else:
            value = _any_size(constants, rng) * rng.uniform(0.5, 1.5, shapes[name])
            point[name] = value if shapes[name] else float(value)
    return point


def _any_size(constants: Sequence[float], rng: np.random.Generator) -> float:
    """A size for an input of unknown range. The function's constants show where its thresholds may lie."""
    sizes = [rng.random(), 10 ** rng.uniform(*_DECADES), -(10 ** rng.uniform(*_DECADES))]
    if constants:
        sizes.append(constants[int(rng.integers(len(constants)))])
    size = sizes[rng.integers(len(sizes))]
    return size if math.isfinite(2 * size) else 1.0
