"""Boxes that cover the inputs, each with the runs nearest to it, and smooth weights that blend them.

A cell is a box together with those runs. A site is a distinct row of inputs, and u is a point in units of the length
scales. A cell's weight is one inside its box and falls to zero well within its runs. So every cell that has a say at
a run has that run, and the blend passes through them all.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._numerics import Array, Indices, Mask, chunks
from .._kriging import site_numbers

# A cell has this many sites for each input, within these limits. With few inputs, distant runs add little to near ones.
_SITES_PER_INPUT = 100
_FEWEST_SITES = 300
_MOST_SITES = 800

# About this part of a cell's sites lie in its box. The rest overlap its neighbours.
_PART_IN_BOX = 0.4

# A cell's weight reaches zero at this part of its radius, which is well within its runs.
_WEIGHT_RADIUS = 0.6

# A box is cut anew only when its sites have grown by this factor, so that a new run seldom moves a cut.
_GROWTH = 1.25


def cell_size(inputs: int) -> int:
    """Give the number of sites in each cell."""
    return min(max(_SITES_PER_INPUT * inputs, _FEWEST_SITES), _MOST_SITES)


@dataclass(frozen=True, slots=True, eq=False)
class Share:
    """One cell's part in some points."""

    cell: int
    at: Indices  # the points at which it has any weight
    weight: Array  # its weight at each. Over the cells, these add up to one.
    total: Array  # what the cells' weights added up to at each, before they were normalised


@dataclass(frozen=True, slots=True, eq=False)
class Partition:
    """The cells for one set of runs. Its boxes are in the units u = (x - origin) * scale."""

    origin: Array  # (p,)
    scale: Array  # (p,)
    low: Array  # (cells, p) the boxes' corners, which are infinite on the outside
    high: Array
    radius: Array  # (cells,) the distance from each box to its cell's furthest site
    rows: list[Indices]  # each cell's runs, in order
    runs_in_box: Indices  # (cells,)

    @classmethod
    def of(cls, x: Array, ranges: Array) -> "Partition":
        """Cut up the runs x (m, p), with distance measured in these ranges (length scales)."""
        first, of_run = site_numbers(x)
        runs_at_site = np.bincount(of_run)
        u = np.asfortranarray((x[first] - x[0]) / ranges)
        size = cell_size(x.shape[1])
        unbounded = np.full(x.shape[1], np.inf)
        boxes = list(_boxes(u, -unbounded, unbounded, _PART_IN_BOX * size))
        low = np.array([box_low for box_low, _ in boxes])
        high = np.array([box_high for _, box_high in boxes])

        radius = np.empty(len(boxes))
        runs_in_box = np.empty(len(boxes), dtype=np.int64)
        rows = []
        for cell in range(len(boxes)):
            squared_distances = _squared_distances(u, low[[cell]], high[[cell]])[:, 0]
            is_member, furthest = _nearest(squared_distances, min(size, len(u)))
            if not furthest:  # all its sites are in the box, so the nearest one outside gives the weight room to fall
                furthest = squared_distances[squared_distances > 0].min(initial=1.0)
            radius[cell] = furthest**0.5
            runs_in_box[cell] = runs_at_site[squared_distances == 0].sum()
            rows.append(np.flatnonzero(is_member[of_run]))
        return cls(x[0], 1 / ranges, low, high, radius, rows, runs_in_box)

    def shares(self, x: Array) -> list[Share]:
        """List the share in the points x (n, p) of each cell that has one, in the order of the cells."""
        u = (x - self.origin) * self.scale
        entries = []  # for each chunk, arrays with an entry for each pair of a point and a cell that has weight there
        for chunk in chunks(len(x), len(self.low)):
            raw_weights = self._nearness(u[chunk], slice(None)) ** 3
            total = raw_weights.sum(axis=1)
            point, cell = np.nonzero(raw_weights)
            entries.append((cell, point + chunk.start, raw_weights[point, cell] / total[point], total[point]))
        cells, points, weights, totals = (np.concatenate(arrays) for arrays in zip(*entries, strict=True))
        if not len(cells):
            return []
        order = np.argsort(cells, kind="stable")
        by_cell = np.split(order, np.flatnonzero(np.diff(cells[order])) + 1)
        return [Share(int(cells[own[0]]), points[own], weights[own], totals[own]) for own in by_cell]

    def weight_slopes(self, share: Share, x: Array) -> Array:
        """Differentiate a cell's weight at its points among x, with the total held. The result is (its points, p)."""
        cell = share.cell
        u = (x[share.at] - self.origin) * self.scale
        beyond_box = u - np.clip(u, self.low[cell], self.high[cell])
        nearness = self._nearness(u, slice(cell, cell + 1))
        divisor = (_WEIGHT_RADIUS * self.radius[cell]) ** 2 * share.total[:, None]
        return -6 * nearness**2 * beyond_box * self.scale / divisor

    def _nearness(self, u: Array, cells: slice) -> Array:
        """Compute what falls from one in a box to zero away from it, as (n, cells). Its cube is the raw weight."""
        squared_distances = _squared_distances(u, self.low[cells], self.high[cells])
        return np.maximum(1 - squared_distances / (_WEIGHT_RADIUS * self.radius[cells]) ** 2, 0.0)


def _boxes(u: Array, low: Array, high: Array, sites_per_box: float) -> Iterator[tuple[Array, Array]]:
    """Yield the corners of the leaves of a k-d tree on the sites u, which lie between `low` and `high`."""
    # A cut rests only on the box's oldest sites, up to the last power of _GROWTH. There are about the root of _GROWTH
    # times as many in all.
    generation = math.floor(math.log(max(len(u), 1), _GROWTH))
    oldest = u[: int(_GROWTH**generation)]
    leaves = round(len(oldest) / sites_per_box * _GROWTH**0.5)
    if leaves < 2:
        yield low, high
        return
    widest = oldest.std(axis=0).argmax()
    values = np.sort(oldest[:, widest])
    gaps = np.flatnonzero(np.diff(values) > 0)
    if not len(gaps):  # the sites differ by less than rounding
        yield low, high
        return

    # The cut is in the middle of the gap that comes nearest to leaving half of the leaves below it.
    wanted_below = len(values) * (leaves // 2) / leaves
    gap = gaps[np.abs(gaps + 1 - wanted_below).argmin()]
    cut = max(values[gap] / 2 + values[gap + 1] / 2, np.nextafter(values[gap], np.inf))
    is_below = u[:, widest] < cut
    is_cut = np.arange(u.shape[1]) == widest
    yield from _boxes(u[is_below], low, np.where(is_cut, cut, high), sites_per_box)
    yield from _boxes(u[~is_below], np.where(is_cut, cut, low), high, sites_per_box)


def _nearest(squared_distances: Array, count: int) -> tuple[Mask, float]:
    """Mark the `count` nearest sites, taking the oldest among ties, and give the squared distance of the furthest."""
    furthest = np.partition(squared_distances, count - 1)[count - 1]
    is_chosen = squared_distances < furthest
    tied = np.flatnonzero(squared_distances == furthest)
    is_chosen[tied[: count - is_chosen.sum()]] = True
    return is_chosen, furthest


def _squared_distances(u: Array, low: Array, high: Array) -> Array:
    """Measure from points u (n, p) to the nearest point of each box, giving (n, boxes)."""
    total = np.zeros((len(u), len(low)))
    is_bounded = (np.isfinite(low) | np.isfinite(high)).any(axis=0)
    for k in np.flatnonzero(is_bounded):
        total += np.square(u[:, k, None] - np.clip(u[:, k, None], low[:, k], high[:, k]))
    return total
