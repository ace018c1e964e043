"""Space-filling designs in the unit cube, which keep their nearest points far apart."""

import numpy as np
import scipy
from numpy.typing import NDArray

from emulation._support import Region

from ..._fitting import Array

# Morris and Mitchell's criterion is the sum of distance^-16 over pairs. So high a power follows the least distance.
_POWER_OF_SQUARED_DISTANCE = -8
# This is added to each squared distance, so that the criterion is finite for any pair.
_LEAST_SQUARED_DISTANCE = 1e-12
# Exchanges that are tried for each coordinate of each point.
_EXCHANGES_PER_VALUE = 40
# The most that are tried in all, which bounds the time that a large design takes.
_MOST_EXCHANGES = 4000
# In one dimension an exchange changes nothing, so the best of this many hypercubes is taken.
_DRAWS_IN_ONE_DIMENSION = 100


def maximin_latin_hypercube(size: int, region: Region, rng: np.random.Generator) -> Array:
    """A Latin hypercube (size, axes), spread by exchanging two points' coordinates whenever that helps."""
    dimension = len(region.axes)
    if size < 2:
        return rng.random((size, dimension))

    def draw() -> Array:
        return scipy.stats.qmc.LatinHypercube(dimension, rng=rng).random(size)

    if dimension == 1:
        draws = (draw() for _ in range(_DRAWS_IN_ONE_DIMENSION))
        return max(draws, key=lambda unit: _least_gap(unit[:, 0], is_circle=bool(region.circles)))

    unit = draw()
    for _ in range(min(_EXCHANGES_PER_VALUE * size * dimension, _MOST_EXCHANGES)):
        pair = rng.choice(size, 2, replace=False)
        axis = rng.integers(dimension)
        before = _crowding(region, unit, pair)
        unit[pair, axis] = unit[pair[::-1], axis]
        if _crowding(region, unit, pair) >= before:
            unit[pair, axis] = unit[pair[::-1], axis]
    return unit


def _least_gap(fractions: Array, *, is_circle: bool) -> float:
    """The least distance between two points of the unit interval."""
    ordered = np.sort(fractions)
    if is_circle:
        ordered = np.append(ordered, ordered[0] + 1)
    return float(np.diff(ordered).min())


def _crowding(region: Region, unit: Array, rows: NDArray[np.int64]) -> float:
    """The terms of Morris and Mitchell's criterion that these rows take part in."""
    if region.circles:
        squared = np.square(region.offsets(unit, unit[rows, None])).sum(axis=2)
    else:
        squared = scipy.spatial.distance.cdist(unit[rows], unit, "sqeuclidean")
    squared[np.arange(len(squared)), rows] = np.inf
    return ((squared + _LEAST_SQUARED_DISTANCE) ** _POWER_OF_SQUARED_DISTANCE).sum()


def furthest_apart(region: Region, unit: Array, size: int) -> list[int]:
    """Pick `size` rows of these points (n, d) greedily, each the furthest from those picked before it.

    Only points whose unordered choices have had the fewest turns compete. No point is picked twice while there is
    another.
    """
    is_choice = np.array([axis.encoding.unordered for axis in region.axes])
    is_listed = np.array([bool(axis.encoding.choices) for axis in region.axes])
    unit = np.where(is_listed, region.unit(region.at(unit)), unit)  # equal choices get equal coordinates
    numbers = unit[:, ~is_choice]
    choices = unit[:, is_choice]
    turns = np.zeros(choices.shape)
    distance = -np.square(numbers - numbers.mean(axis=0)).sum(axis=1)  # so that the first pick is the most central

    picks: list[int] = []
    for _ in range(size):
        is_repeat = distance == 0 if picks else np.zeros(len(unit), dtype=bool)
        pick = int(np.lexsort((-distance, turns.sum(axis=1), is_repeat))[0])  # the last key counts most
        same_choices = choices == choices[pick]
        turns += same_choices
        steps = region.offsets(unit, unit[pick])[:, ~is_choice]
        to_pick = np.square(steps).sum(axis=1) + (~same_choices).sum(axis=1)
        distance = np.minimum(distance, to_pick) if picks else to_pick
        picks.append(pick)
    return picks


def spread_first(region: Region, unit: Array) -> list[int]:
    """All the rows of these points (n, d), in an order in which the first few, however many, lie far apart."""
    picks = furthest_apart(region, unit, len(unit))  # which repeats a row in place of one that is equal to it
    return list(dict.fromkeys([*picks, *range(len(unit))]))
