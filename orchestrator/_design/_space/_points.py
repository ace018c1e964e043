"""Points of a system's domain. They are either columns of natural values, or rows (n, d) of the unit cube."""

from collections.abc import Iterable

import numpy as np
import scipy
from numpy.typing import NDArray

from emulation._support import Region

from ..._fitting import Array, Columns
from ..._record import State
from ..._stored import Inputs

Flags = NDArray[np.bool_]  # one for each point

# A discrete domain of up to this many points is listed whole, so that none of it is missed.
_MOST_LISTED = 4096
# A grid of candidates serves up to this many inputs. With more, it would have too few values along each.
_MOST_GRID_DIMENSIONS = 2
# Distances are worked out this many at a time, which bounds the memory.
_DISTANCES_AT_A_TIME = 2**22


def count_of(points: Columns) -> int:
    """The number of points in these columns."""
    return len(next(iter(points.values())))


def point_at(values: Columns, row: int, names: Iterable[str]) -> Inputs:
    """One row of some of these columns, as Python's own values."""
    return {name: values[name][row].item() for name in names}


def own_candidates(state: State, region: Region) -> Array | None:
    """The user's own candidates in the unit cube, if there are any."""
    return region.unit(state.candidates) if isinstance(state.candidates, dict) else None


def spread_points(region: Region, size: int, rng: np.random.Generator) -> Array:
    """All of a small discrete domain in a random order, or else `size` points evenly over the domain."""
    every_point = region.every(max(size, _MOST_LISTED))
    return region.spread(size, rng) if every_point is None else rng.permutation(every_point)


def fresh_candidates(region: Region, size: int, rng: np.random.Generator) -> Array:
    """About `size` points: a grid over one or two continuous, unconstrained inputs, and otherwise `spread_points`.

    The grid includes the domain's edges. Its inner points shift each time, so it is never used up.
    """
    dimension = len(region.axes)
    if dimension > _MOST_GRID_DIMENSIONS or region.constraints or any(axis.values for axis in region.axes):
        return spread_points(region, size, rng)
    inner = max(round(size ** (1 / dimension)) - 2, 0)
    axes = []
    for axis in region.axes:
        if axis.is_circle:  # which has no edges
            axes.append((np.arange(inner + 2) + rng.random()) / (inner + 2))
        else:
            axes.append(np.r_[0, (np.arange(inner) + rng.random()) / max(inner, 1), 1])
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dimension)


def nearest_distance(points: Array, runs: Array) -> Array:
    """The distance (n,) from each of the points (n, p) to the nearest of the runs (m, p). With none it is infinite."""
    blocks = np.array_split(points, 1 + len(points) * len(runs) // _DISTANCES_AT_A_TIME)
    return np.concatenate([scipy.spatial.distance.cdist(block, runs).min(axis=1, initial=np.inf) for block in blocks])
