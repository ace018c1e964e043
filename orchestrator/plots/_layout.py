"""A layered drawing of a directed graph, from the top down, after Sugiyama, Tagawa and Toda (1981).

The steps are to put each box in a layer, to order each layer so that few edges cross, to place the boxes, and to route
the edges. An edge has a lane of its own in each layer that it passes, and bends only between layers, so it crosses no
box. Lengths are in points, and y grows downwards.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from statistics import fmean

import numpy as np
from scipy.optimize import isotonic_regression

# The room around the whole drawing.
_MARGIN = 6.0
# The room between two boxes in a layer, and the lesser room that is needed beside a lane.
_BOX_GAP = 14.0
_LANE_GAP = 9.0
# The room between layers. It grows with the furthest that an edge must move sideways there, so that no edge lies flat.
_LEAST_LAYER_GAP = 20.0
_MOST_LAYER_GAP = 54.0
_SIDEWAYS_PER_GAP = 8
# Edges meet a box's side this far apart, or closer if they would otherwise take more than this share of its width.
_PORT_GAP = 12.0
_PORTS_SHARE = 0.7
# Ordering and placing each improve one layer at a time, in this many sweeps that go down and up in turn.
_ORDERING_SWEEPS = 12
_PLACING_SWEEPS = 48

Point = tuple[float, float]


@dataclass(eq=False, slots=True)
class Box:
    """A rectangle, whose centre and neighbours `lay_out` fills in. One of no width is an edge's lane."""

    width: float = 0.0
    height: float = 0.0
    x: float = 0.0
    y: float = 0.0
    above: list["Box"] = field(default_factory=list, repr=False)
    below: list["Box"] = field(default_factory=list, repr=False)


Layer = list[Box]
Chain = list[Box]  # an edge: its upper box, its lane in each layer between, and its lower box


@dataclass(frozen=True, slots=True)
class Layout:
    """The size of a drawing, and the route of each edge.

    A route goes downwards, through the top and the bottom of the edge's stretch in each layer.
    """

    width: float
    height: float
    routes: list[list[Point]]


def lay_out(boxes: Sequence[Box], edges: Sequence[tuple[Box, Box]]) -> Layout:
    """Set the centre of each box, and route the edges. An edge is (upper, lower), and the edges make no cycle."""
    depths = _depths(boxes, edges)
    chains = [_chain(upper, lower, depths) for upper, lower in edges]
    boxes_and_lanes = list(dict.fromkeys([*boxes, *itertools.chain(*chains)]))
    layers = [[box for box in boxes_and_lanes if depths[box] == depth] for depth in range(max(depths.values()) + 1)]

    layers = _ordered(layers)
    _place_across(layers)
    layer_heights = [max((box.height for box in layer), default=0.0) for layer in layers]
    height = _place_down(layers, layer_heights)

    left = min(box.x - box.width / 2 for box in boxes_and_lanes) - _MARGIN
    for box in boxes_and_lanes:
        box.x -= left
    width = max(box.x + box.width / 2 for box in boxes_and_lanes) + _MARGIN

    layer_height_at = {box: layer_heights[depths[box]] for box in boxes_and_lanes}
    return Layout(width, height, routes=[_route(chain, chains, layer_height_at) for chain in chains])


def _depths(boxes: Sequence[Box], edges: Sequence[tuple[Box, Box]]) -> dict[Box, int]:
    """Number each box's layer. It is as high as it can be, but a source stands just over its highest reader."""
    parents = {box: [upper for upper, lower in edges if lower is box] for box in boxes}
    depths: dict[Box, int] = {}
    for box in TopologicalSorter(parents).static_order():
        depths[box] = 1 + max((depths[parent] for parent in parents[box]), default=-1)
    for box in boxes:
        if not parents[box]:
            depths[box] = min((depths[lower] - 1 for upper, lower in edges if upper is box), default=0)
    return depths


def _chain(upper: Box, lower: Box, depths: dict[Box, int]) -> Chain:
    """Join two boxes through a new lane in each layer between them, and add those lanes to `depths`."""
    lanes = []
    for depth in range(depths[upper] + 1, depths[lower]):
        lane = Box()
        depths[lane] = depth
        lanes.append(lane)
    chain = [upper, *lanes, lower]
    for first, second in itertools.pairwise(chain):
        first.below.append(second)
        second.above.append(first)
    return chain


def _crossings(layers: Sequence[Layer]) -> int:
    """Count the pairs of edges whose upper ends are in one order and whose lower ends are in the other."""
    rank = {box: k for layer in layers for k, box in enumerate(layer)}
    count = 0
    for layer in layers:
        upper_ends = np.array([rank[box] for box in layer for _ in box.below])
        lower_ends = np.array([rank[lower] for box in layer for lower in box.below])
        count += int(((upper_ends[:, None] < upper_ends) & (lower_ends[:, None] > lower_ends)).sum())
    return count


def _ordered(layers: list[Layer]) -> list[Layer]:
    """Sort each layer by its neighbours' mean place (the barycentre method), and keep the order that crosses least."""

    def spread_evenly(layer: Layer) -> dict[Box, float]:
        return {box: (k + 0.5) / len(layer) for k, box in enumerate(layer)}

    places: dict[Box, float] = {}
    for layer in layers:
        places |= spread_evenly(layer)

    best = [list(layer) for layer in layers]
    fewest_crossings = _crossings(layers)
    for sweep in range(_ORDERING_SWEEPS):
        is_upward = sweep % 2 == 1
        for layer in reversed(layers) if is_upward else layers:
            barycentres = {}
            for box in layer:
                neighbours = box.below if is_upward else box.above
                barycentres[box] = fmean(places[other] for other in neighbours or [box])
            layer.sort(key=barycentres.__getitem__)
            places |= spread_evenly(layer)
        crossings = _crossings(layers)
        if crossings < fewest_crossings:
            best = [list(layer) for layer in layers]
            fewest_crossings = crossings
    return best


def _place_across(layers: Sequence[Layer]) -> None:
    """Set each box's x, as near to its neighbours' mean as its layer's order and widths allow."""
    for sweep in range(_PLACING_SWEEPS):
        is_upward = sweep % 2 == 1
        for layer in reversed(layers) if is_upward else layers:
            if not layer:
                continue
            # The first sweep only centres each layer.
            wanted = [_neighbours_x(box) if sweep else 0.0 for box in layer]
            # Less the offsets of a tightly packed layer, the positions need only be in order. The nearest such
            # positions, by least squares, are an isotonic regression.
            offsets = np.cumsum([0.0, *(_least_distance(*pair) for pair in itertools.pairwise(layer))])
            placed = isotonic_regression(wanted - offsets).x + offsets
            for box, x in zip(layer, placed, strict=True):
                box.x = float(x)


def _neighbours_x(box: Box) -> float:
    neighbours = [*box.above, *box.below]
    return fmean(other.x for other in neighbours) if neighbours else box.x


def _least_distance(left: Box, right: Box) -> float:
    """Return how near the centres of two neighbours in a layer may be."""
    gap = _BOX_GAP if left.width and right.width else _LANE_GAP
    return (left.width + right.width) / 2 + gap


def _place_down(layers: Sequence[Layer], layer_heights: Sequence[float]) -> float:
    """Set each box's y, and return the height of the whole drawing."""
    top = _MARGIN
    for layer, height in zip(layers, layer_heights, strict=True):
        for box in layer:
            box.y = top + height / 2
        sideways = max((abs(box.x - lower.x) for box in layer for lower in box.below), default=0.0)
        top += height + min(_LEAST_LAYER_GAP + sideways / _SIDEWAYS_PER_GAP, _MOST_LAYER_GAP)
    return top - _LEAST_LAYER_GAP + _MARGIN  # The last layer has a margin below it, and no gap.


def _route(chain: Chain, chains: Sequence[Chain], layer_height_at: dict[Box, float]) -> list[Point]:
    """Route an edge from the bottom of its upper box to the top of its lower, straight down through each layer."""
    upper, *lanes, lower = chain

    # Edges that share a side are spread along it in the order of where they go, so that they do not cross there.
    leaving = sorted((other for other in chains if other[0] is upper), key=lambda other: other[1].x)
    arriving = sorted((other for other in chains if other[-1] is lower), key=lambda other: other[-2].x)
    start_x = _port(upper, chain, leaving)
    end_x = _port(lower, chain, arriving)

    route = [(start_x, upper.y + upper.height / 2), (start_x, upper.y + layer_height_at[upper] / 2)]
    for lane in lanes:
        half_height = layer_height_at[lane] / 2
        route += [(lane.x, lane.y - half_height), (lane.x, lane.y + half_height)]
    route += [(end_x, lower.y - layer_height_at[lower] / 2), (end_x, lower.y - lower.height / 2)]
    return route


def _port(box: Box, chain: Chain, sharing: Sequence[Chain]) -> float:
    """Find the x at which an edge meets a box, given all the edges on that side from left to right."""
    rank = next(k for k, other in enumerate(sharing) if other is chain)
    gap = min(_PORT_GAP, _PORTS_SHARE * box.width / len(sharing))
    return box.x + (rank - (len(sharing) - 1) / 2) * gap
