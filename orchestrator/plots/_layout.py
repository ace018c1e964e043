"""A layered drawing of a directed graph, from the top down, after Sugiyama, Tagawa and Toda (1981).

An edge has a lane of its own in each layer that it passes, and bends only between layers, so it crosses no box.
Lengths are in points.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from statistics import fmean

import numpy as np
from scipy.optimize import isotonic_regression

_GAP, _LANE_GAP, _RISE, _MOST_RISE, _MARGIN = 14.0, 9.0, 20.0, 54.0, 6.0
_SWEEPS = 12

Point = tuple[float, float]


@dataclass(eq=False, slots=True)
class Box:
    """`lay_out` sets its centre. One of no width is an edge's lane."""

    width: float = 0.0
    height: float = 0.0
    x: float = 0.0
    y: float = 0.0
    above: list["Box"] = field(default_factory=list, repr=False)
    below: list["Box"] = field(default_factory=list, repr=False)


@dataclass(frozen=True, slots=True)
class Layout:
    width: float
    height: float
    routes: list[list[Point]]  # of each edge, downwards: the top and the bottom of its stretch in each layer


def _depths(boxes: Sequence[Box], edges: Sequence[tuple[Box, Box]]) -> dict[Box, int]:
    """As high as each can be, but for a source, which stands just over its first reader."""
    parents = {box: [upper for upper, lower in edges if lower is box] for box in boxes}
    depth: dict[Box, int] = {}
    for box in TopologicalSorter(parents).static_order():
        depth[box] = 1 + max((depth[parent] for parent in parents[box]), default=-1)
    for box in (box for box in boxes if not parents[box]):
        depth[box] = min((depth[lower] - 1 for upper, lower in edges if upper is box), default=0)
    return depth


def _crossings(layers: Sequence[Sequence[Box]]) -> int:
    place, count = {box: k for layer in layers for k, box in enumerate(layer)}, 0
    for layer in layers:
        ends = np.array([(place[box], place[lower]) for box in layer for lower in box.below]).reshape(-1, 2)
        count += int(((ends[:, None, 0] < ends[:, 0]) & (ends[:, None, 1] > ends[:, 1])).sum())
    return count


def _ordered(layers: list[list[Box]]) -> list[list[Box]]:
    """The order with the fewest crossings that sorting by neighbours' places finds."""
    best = _crossings(layers), [list(layer) for layer in layers]
    place = {box: (k + 0.5) / len(layer) for layer in layers for k, box in enumerate(layer)}
    for sweep in range(_SWEEPS):
        for layer in layers[:: -1 if sweep % 2 else 1]:
            layer.sort(key=lambda box: fmean(place[b] for b in (box.below if sweep % 2 else box.above) or [box]))
            place |= {box: (k + 0.5) / len(layer) for k, box in enumerate(layer)}
        if (count := _crossings(layers)) < best[0]:
            best = count, [list(layer) for layer in layers]
    return best[1]


def _place(layers: Sequence[Sequence[Box]]) -> None:
    """Each layer as near to its neighbours as its order and its widths allow."""
    for sweep in range(4 * _SWEEPS):
        for layer in filter(None, layers[:: -1 if sweep % 2 else 1]):
            gaps = [
                (a.width + b.width) / 2 + (_GAP if a.width and b.width else _LANE_GAP)
                for a, b in itertools.pairwise(layer)
            ]
            offsets = np.cumsum([0.0, *gaps])
            wanted = [fmean(b.x for b in (*box.above, *box.below) or [box]) if sweep else 0.0 for box in layer]
            for box, x in zip(layer, isotonic_regression(wanted - offsets).x + offsets, strict=True):
                box.x = float(x)


def lay_out(boxes: Sequence[Box], edges: Sequence[tuple[Box, Box]]) -> Layout:
    """Edges go from an upper box to a lower one, and make no cycle."""
    depth = _depths(boxes, edges)
    chains = [[upper, *(Box() for _ in range(depth[lower] - depth[upper] - 1)), lower] for upper, lower in edges]
    for chain in chains:
        for upper, lower in itertools.pairwise(chain):
            depth[lower] = depth[upper] + 1
            upper.below.append(lower)
            lower.above.append(upper)
    every = list(dict.fromkeys([*boxes, *itertools.chain(*chains)]))
    layers = _ordered([[box for box in every if depth[box] == level] for level in range(max(depth.values()) + 1)])
    _place(layers)
    left, top, heights = min(box.x - box.width / 2 for box in every) - _MARGIN, _MARGIN, []
    for layer in layers:
        heights.append(height := max((box.height for box in layer), default=0.0))
        slant = max((abs(box.x - lower.x) for box in layer for lower in box.below), default=0.0)
        for box in layer:
            box.y = top + height / 2
        top += height + min(_RISE + slant / 8, _MOST_RISE)
    for box in every:
        box.x -= left

    def port(chain: list[Box], end: int) -> float:
        """Edges are spread along a box's side, in the order of where they go."""
        sharing = sorted((other for other in chains if other[end] is chain[end]), key=lambda c: c[-2 if end else 1].x)
        k = next(k for k, other in enumerate(sharing) if other is chain)
        return chain[end].x + (k - (len(sharing) - 1) / 2) * min(12.0, 0.7 * chain[end].width / len(sharing))

    def route(chain: list[Box]) -> list[Point]:
        xs = [port(chain, 0), *(lane.x for lane in chain[1:-1]), port(chain, -1)]
        ys = [box.y + side * heights[depth[box]] / 2 for box in chain for side in (-1, 1)]
        ys[0], ys[-1] = chain[0].y + chain[0].height / 2, chain[-1].y - chain[-1].height / 2
        return [(xs[k // 2], y) for k, y in enumerate(ys)]

    width = max(box.x + box.width / 2 for box in every) + _MARGIN
    return Layout(width, top - _RISE + _MARGIN, list(map(route, chains)))
