"""Uniform points of a part of the unit cube that is too small to hit by chance.

A population is drawn in by subset simulation: keep the fifth that falls least short of the constraints, and spread
it out again over where it does no worse. The spreading is slice sampling, which leaves a uniform law uniform.
"""

from collections.abc import Callable

import numpy as np

from .._numerics import Array

POPULATION = 2048
_KEPT, _MOST_LEVELS, _SHRINKS = 0.2, 80, 40

Shortfall = Callable[[Array], Array]


def stirred(
    unit: Array, shortfall: Shortfall, level: float, guide: Array, rng: np.random.Generator, sweeps: int
) -> Array:
    """The points, each moved along the axes and along differences of the `guide`'s, which suit a slanted region."""
    unit, (size, dimension) = unit.copy(), unit.shape
    for step in range(2 * dimension * sweeps):
        if step % 2:
            direction = guide[rng.integers(len(guide), size=size)] - guide[rng.integers(len(guide), size=size)]
        else:
            direction = np.broadcast_to(np.eye(dimension)[step // 2 % dimension], unit.shape)
        with np.errstate(divide="ignore", invalid="ignore"):  # an axis that the line does not cross sets no limit
            ends = np.where(direction != 0, [-unit / direction, (1 - unit) / direction], [[[-1e6]], [[1e6]]])
        low, high, moving = ends.min(axis=0).max(axis=1), ends.max(axis=0).min(axis=1), np.arange(size)
        for _ in range(_SHRINKS):
            t = rng.uniform(low[moving], high[moving])
            trial = np.clip(unit[moving] + t[:, None] * direction[moving], 0, 1)
            good = shortfall(trial) <= level
            unit[moving[good]] = trial[good]
            low[moving], high[moving] = np.where(t < 0, t, low[moving]), np.where(t < 0, high[moving], t)
            if not len(moving := moving[~good]):
                break
    return unit


def population(dimension: int, shortfall: Shortfall) -> Array | None:
    """Points with no shortfall, or None if there seem to be none, or none with any volume."""
    rng, level = np.random.default_rng(0), np.inf
    unit = rng.random((POPULATION, dimension))
    for _ in range(_MOST_LEVELS):
        values = shortfall(unit)
        lower = np.sort(values[values < level * (1 - 1e-4)])
        if not len(lower) or np.ptp(unit, axis=0).min() < 1e-12:
            return None
        level = float(lower[: int(_KEPT * POPULATION)][-1])
        kept = unit[values <= level]
        unit = stirred(kept[rng.integers(len(kept), size=POPULATION)], shortfall, level, kept, rng, 2)
        if not level:
            return stirred(unit, shortfall, 0.0, unit, rng, 4)
    return None
