"""Newton's method in a box, for a loss that comes with an estimate of its curvature.

With the average information of Gilmour, Thompson and Cullis (1995) as that estimate, it needs fewer
factorisations than L-BFGS-B, often about half as many.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._numerics import Array

# The search has converged once twice the fall in the loss that another step promises is below this.
_CONVERGED = 1e-3

# After this many steps it gives up, and its caller goes on by another method.
_MOST_STEPS = 25

# A step moves each coordinate by at most about this trust radius: the first at the start and after a trial that failed,
# and the second after one that succeeded.
_CAUTIOUS_RADIUS = 2.0
_BOLD_RADIUS = 4.0

# If the whole step fails, these parts of one are tried in turn, under the curvature without its BFGS correction.
_SHORTER_STEPS = (0.5, 0.1)

# This is added to the curvature's diagonal, which is otherwise zero for a coordinate that is held at its bound.
_JITTER = 1e-9


class Quadratic(NamedTuple):
    """A loss around one point, to second order."""

    loss: float
    gradient: Array
    curvature: Array


class Minimum(NamedTuple):
    """The lowest loss that a search found, and where."""

    loss: float
    x: Array


def newton_descent(
    evaluate: Callable[[Array], Quadratic],
    x: Array,
    low: Array,
    high: Array,
    leads_to_known_minimum: Callable[[float, Array], bool],
) -> tuple[Minimum, bool]:
    """Descend from x, between `low` and `high`.

    It returns the lowest point reached, and whether the search is done. It is done at a minimum, or at a point of
    which `leads_to_known_minimum(loss, x)` is true.
    """
    here = evaluate(x)
    corrected = here.curvature
    radius = _CAUTIOUS_RADIUS
    for _ in range(_MOST_STEPS):
        # A coordinate is held if it is on a bound, and the loss falls outwards.
        is_free = np.where(here.gradient > 0, x > low, x < high)
        slope = here.gradient * is_free
        both_free = is_free[:, None] & is_free
        trials = [(corrected, 1.0)] + [(here.curvature, length) for length in _SHORTER_STEPS]
        for curvature, length in trials:
            # The damping keeps each coordinate's step within about the radius, and vanishes at the minimum.
            damping = np.diag(np.abs(slope) / radius + _JITTER)
            _, step, failed = lapack.dposv(curvature * both_free + damping, -slope)
            if failed:
                return Minimum(here.loss, x), False
            if -slope @ step < _CONVERGED:
                return Minimum(here.loss, x), True
            new_x = np.minimum(np.maximum(x + length * step, low), high)
            there = evaluate(new_x)
            if there.loss < here.loss:
                break
            radius = _CAUTIOUS_RADIUS
        else:  # no trial lowered the loss
            return Minimum(here.loss, x), False
        corrected = _bfgs_corrected(there.curvature, new_x - x, there.gradient - here.gradient)
        x = new_x
        here = there
        radius = _BOLD_RADIUS
        if leads_to_known_minimum(here.loss, x):
            return Minimum(here.loss, x), True
    return Minimum(here.loss, x), False


def _bfgs_corrected(curvature: Array, step: Array, change: Array) -> Array:
    """Correct the curvature to agree with the gradient's `change` over the last step, if it stays positive definite."""
    expected_change = curvature @ step
    seen = step @ change
    expected = step @ expected_change
    if seen <= 0 or expected <= 0:
        return curvature
    return curvature + change[:, None] * (change / seen) - expected_change[:, None] * (expected_change / expected)
