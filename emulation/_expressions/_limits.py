"""The slope at a point where the chain rule has no answer, as the limit of the slopes beside it.

The slope of cos(sqrt(a)) at 0 is 0 times infinity by the chain rule, and its limit is -1/2.
"""

from collections.abc import Callable, Mapping

import numpy as np

from _linkgasp_common.language import Plan

from .._numerics import Array

# The value and the slope of each result.
Slopes = dict[str, tuple[Array, Array | None]]

# The slopes are taken at these distances, relative to the inputs' sizes. Each is the same fraction of the one before,
# as the extrapolation needs, and the least still moves an input by thousands of its last digits.
_DISTANCES = (2.0**-28, 2.0**-34, 2.0**-40)

# Slopes that differ by no more than this fraction have converged.
_AGREEMENT = 1e-9

# Otherwise each change must be below this fraction of the one before. Those of a logarithm stay the same.
_SLOWEST_SHRINKING = 0.9


def limits_of_slopes(
    slopes_at: Callable[[Mapping[str, Array]], Slopes],
    plan: Plan,
    arrays: Mapping[str, Array],
    directions: Mapping[str, Array],
) -> dict[str, Array]:
    """For each result, the mean of the slope's limits on the sides where it is defined. NaN if one is not finite."""
    moves = _unit_moves(plan, arrays, directions)
    limits: dict[str, list[Array]] = {name: [] for name in plan.results}
    defined: dict[str, list[Array]] = {name: [] for name in plan.results}
    for side in (-1, 1):
        nearby = [
            slopes_at({**arrays, **{name: arrays[name] + side * distance * move for name, move in moves.items()}})
            for distance in _DISTANCES
        ]
        for name in plan.results:
            slopes = [0.0 if slope is None else slope for _, slope in (each[name] for each in nearby)]
            is_defined = np.isfinite(nearby[-1][name][0])
            limits[name].append(np.where(is_defined, _extrapolated(*slopes), 0.0))
            defined[name].append(is_defined.astype(float))
    return {name: np.add(*limits[name]) / np.add(*defined[name]) for name in plan.results}


def _unit_moves(plan: Plan, arrays: Mapping[str, Array], directions: Mapping[str, Array]) -> dict[str, Array]:
    """The directions, scaled at each point so that no input moves by more than its size. A zero has the size 1."""
    ranks = {name: len(kind.dims) for name, kind in plan.inputs.items() if name in directions}
    fastest = np.zeros(())
    for name, rank in ranks.items():
        relative = np.abs(directions[name] / np.where(arrays[name] == 0, 1.0, arrays[name]))
        fastest = np.fmax(fastest, np.fmax.reduce(relative, axis=tuple(range(-rank, 0))))
    fastest = np.where(fastest > 0, fastest, 1.0)
    return {name: directions[name] / fastest[(..., *[None] * rank)] for name, rank in ranks.items()}


def _extrapolated(far: Array | float, middle: Array | float, near: Array | float) -> Array:
    """Aitken's limit of three slopes, which is exact if they approach it as a power of the distance."""
    first = np.subtract(middle, far)
    second = np.subtract(near, middle)
    has_converged = np.abs(second) <= _AGREEMENT * np.abs(near)
    is_converging = np.abs(second) < _SLOWEST_SHRINKING * np.abs(first)
    return np.where(has_converged, near, np.where(is_converging, near + second**2 / (first - second), np.nan))
