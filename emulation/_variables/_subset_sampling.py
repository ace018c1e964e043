"""Uniform points of a part of the unit cube that is too small to hit by chance.

A population is drawn into that part by subset simulation. Each level keeps the points that fall least short of the
constraints, and spreads them out again over where they do no worse. The spreading is slice sampling, which leaves a
uniform distribution uniform.

A point's *shortfall* is how far it is from meeting the constraints, and is zero where it meets them.
"""

from collections.abc import Callable

import numpy as np

from .._numerics import Array

# The number of points that are carried from one level to the next.
_POPULATION = 2048

# The share of the points that each level keeps, and so the factor by which it shrinks the volume.
_KEPT_SHARE = 0.2

# With that factor, this many levels reach about 1e-56 of the cube.
_MOST_LEVELS = 80

# A level must lower the shortfall by at least this fraction, or the search has stalled short of zero.
_LEAST_PROGRESS = 1e-4

# A population that is narrower than this along some axis has found a set with no volume.
_LEAST_WIDTH = 1e-12

# Sweeps of slice sampling spread the copies of the kept points apart. The result gets more than a passing level.
_SWEEPS_A_LEVEL = 2
_FINAL_SWEEPS = 4

# A point stays where it is if this many ever shorter steps along its line all leave the slice.
_MOST_SHRINKS = 40

# This stands for no limit on a step, along an axis that the line does not cross.
_LONGEST_STEP = 1e6

Shortfall = Callable[[Array], Array]  # from points (n, d) to how far each is from meeting the constraints (n,)


def slice_sample(
    unit: Array, shortfall: Shortfall, *, level: float, guide: Array, rng: np.random.Generator, sweeps: int
) -> Array:
    """The points (n, d), each moved at random within the part of the cube whose shortfall is at most `level`.

    Moves along the axes alternate with moves along differences of the `guide` points, which suit a slanted region.

    One of the `sweeps` makes a move of each kind for every axis.
    """
    unit = unit.copy()
    size, dimension = unit.shape
    for _ in range(sweeps):
        for axis in np.eye(dimension):
            _move_along(unit, np.broadcast_to(axis, unit.shape), shortfall, level, rng)
            heads = guide[rng.integers(len(guide), size=size)]
            tails = guide[rng.integers(len(guide), size=size)]
            _move_along(unit, heads - tails, shortfall, level, rng)
    return unit


def _move_along(unit: Array, direction: Array, shortfall: Shortfall, level: float, rng: np.random.Generator) -> None:
    """Take one step of slice sampling in place, each point along its own row of `direction`."""
    with np.errstate(divide="ignore", invalid="ignore"):  # an axis that the line does not cross sets no limit
        to_faces = [-unit / direction, (1 - unit) / direction]
    to_faces_or_none = np.where(direction != 0, to_faces, [[[-_LONGEST_STEP]], [[_LONGEST_STEP]]])
    low = to_faces_or_none.min(axis=0).max(axis=1)
    high = to_faces_or_none.max(axis=0).min(axis=1)

    moving = np.arange(len(unit))
    for _ in range(_MOST_SHRINKS):
        step = rng.uniform(low[moving], high[moving])
        trial = np.clip(unit[moving] + step[:, None] * direction[moving], 0, 1)
        accepted = shortfall(trial) <= level
        unit[moving[accepted]] = trial[accepted]
        low[moving] = np.where(step < 0, step, low[moving])
        high[moving] = np.where(step < 0, high[moving], step)
        moving = moving[~accepted]
        if len(moving) == 0:
            break


def feasible_population(dimension: int, shortfall: Shortfall) -> Array | None:
    """Points with no shortfall, or None if there seem to be none, or none with any volume."""
    rng = np.random.default_rng(0)
    unit = rng.random((_POPULATION, dimension))
    level = np.inf
    for _ in range(_MOST_LEVELS):
        values = shortfall(unit)
        improved = np.sort(values[values < level * (1 - _LEAST_PROGRESS)])
        if len(improved) == 0 or np.ptp(unit, axis=0).min() < _LEAST_WIDTH:
            return None
        level = float(improved[: int(_KEPT_SHARE * _POPULATION)][-1])
        kept = unit[values <= level]
        copies = kept[rng.integers(len(kept), size=_POPULATION)]
        unit = slice_sample(copies, shortfall, level=level, guide=kept, rng=rng, sweeps=_SWEEPS_A_LEVEL)
        if level == 0:
            return slice_sample(unit, shortfall, level=0.0, guide=unit, rng=rng, sweeps=_FINAL_SWEEPS)
    return None
