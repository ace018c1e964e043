"""Boxes that cover the inputs, each with the runs nearest to it, and smooth weights that blend them.

Distance is in ranges. A box's weight is one inside it and falls to zero well within its runs, so every cell that has a
say at a run has that run, and the blend passes through them all.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._numerics import Array, Indices, chunks
from ._kriging import site_numbers

_OWN = 0.4  # of a cell's sites, that lie in its box
_BLEND = 0.6  # of the distance from a box to its furthest site
_GROWTH = 1.25  # in a box's sites, before it is cut anew


def cell_size(inputs: int) -> int:
    """In sites. With few inputs, distant runs add little to near ones."""
    return min(max(100 * inputs, 300), 800)


def _boxes(u: Array, low: Array, high: Array, most: float) -> Iterator[tuple[Array, Array]]:
    """A k-d tree's leaves. Each cut rests on its box's oldest sites, so a new run seldom moves one."""
    oldest = u[: int(_GROWTH ** math.floor(math.log(max(len(u), 1), _GROWTH)))]
    if (parts := round(len(oldest) / most * _GROWTH**0.5)) < 2:
        yield low, high
        return
    values = np.sort(oldest[:, k := oldest.std(axis=0).argmax()])
    gaps = np.flatnonzero(np.diff(values) > 0)
    if not len(gaps):  # they differ by less than rounding
        yield low, high
        return
    gap = gaps[np.abs(gaps + 1 - len(values) * (parts // 2) / parts).argmin()]
    cut = max(values[gap] / 2 + values[gap + 1] / 2, np.nextafter(values[gap], np.inf))
    below, is_cut = u[:, k] < cut, np.arange(u.shape[1]) == k
    yield from _boxes(u[below], low, np.where(is_cut, cut, high), most)
    yield from _boxes(u[~below], np.where(is_cut, cut, low), high, most)


@dataclass(frozen=True, slots=True, eq=False)
class Share:
    """One cell's part in some points."""

    cell: int
    at: Indices
    weight: Array  # over the cells, these add up to one
    total: Array  # what they added up to before they were made to


@dataclass(frozen=True, slots=True, eq=False)
class Partition:
    origin: Array
    scale: Array
    low: Array  # (cells, p), infinite on the outside
    high: Array
    radius: Array  # (cells,) from each box to its furthest site
    rows: list[Indices]  # each cell's runs, in order
    owned: Indices  # (cells,) the runs in each box

    @classmethod
    def of(cls, x: Array, ranges: Array) -> "Partition":
        (first, site), size, outside = site_numbers(x), cell_size(x.shape[1]), np.full(x.shape[1], np.inf)
        u, counts = np.asfortranarray((x[first] - x[0]) / ranges), np.bincount(site)
        low, high = map(np.array, zip(*_boxes(u, -outside, outside, _OWN * size), strict=True))
        radius, owned, rows = np.empty(len(low)), np.empty(len(low), dtype=np.int64), []
        for cell in range(len(low)):
            squares = _squared_distances(u, low[[cell]], high[[cell]])[:, 0]
            furthest = np.partition(squares, last := min(size, len(u)) - 1)[last]
            inside = squares < furthest
            inside[np.flatnonzero(squares == furthest)[: last + 1 - inside.sum()]] = True
            radius[cell] = (furthest or squares[squares > 0].min(initial=1.0)) ** 0.5
            owned[cell] = counts[squares == 0].sum()
            rows.append(np.flatnonzero(inside[site]))
        return cls(x[0], 1 / ranges, low, high, radius, rows, owned)

    def _nearness(self, u: Array, cells: slice) -> Array:
        """(n, cells): its cube is the weight."""
        squares = _squared_distances(u, self.low[cells], self.high[cells])
        return np.maximum(1 - squares / (_BLEND * self.radius[cells]) ** 2, 0.0)

    def shares(self, x: Array) -> list[Share]:
        u, found = (x - self.origin) * self.scale, []
        for part in chunks(len(x), len(self.low)):
            weights = self._nearness(u[part], slice(None)) ** 3
            total, (at, cell) = weights.sum(axis=1), np.nonzero(weights)
            found.append((cell, at + part.start, weights[at, cell] / total[at], total[at]))
        cells, *columns = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(cells, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(cells[order])) + 1) if len(order) else []
        return [Share(int(cells[group[0]]), *(column[group] for column in columns)) for group in groups]

    def slopes(self, share: Share, x: Array) -> Array:
        """(n, p): of the cell's weight at its points, with the total held."""
        u, cell = (x[share.at] - self.origin) * self.scale, share.cell
        beyond, nearness = u - np.clip(u, self.low[cell], self.high[cell]), self._nearness(u, slice(cell, cell + 1))
        return -6 * nearness**2 * beyond * self.scale / ((_BLEND * self.radius[cell]) ** 2 * share.total[:, None])


def _squared_distances(u: Array, low: Array, high: Array) -> Array:
    """(n, boxes)."""
    total = np.zeros((len(u), len(low)))
    for k in np.flatnonzero((np.isfinite(low) | np.isfinite(high)).any(axis=0)):
        total += np.square(u[:, k, None] - np.clip(u[:, k, None], low[:, k], high[:, k]))
    return total
