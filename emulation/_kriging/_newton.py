"""Newton's method in a box, for a loss that comes with an estimate of its curvature.

With the average information of Gilmour, Thompson and Cullis (1995) as that estimate, it needs under half the
factorisations that L-BFGS-B does. SciPy's methods that take a curvature and bounds cost more a step than the loss.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from .._numerics import Array

_SETTLED = 5e-4  # twice the fall in the loss that another step promises
_STEPS, _TRIES = 25, 3
_FIRST_REACH, _LONGEST_REACH = 2.0, 4.0


def _corrected(curvature: Array, step: Array, change: Array) -> Array:
    """By the BFGS formula, to agree with the gradient's `change` over the last step."""
    expected = curvature @ step
    if (seen := step @ change) <= 0 or (supposed := step @ expected) <= 0:
        return curvature
    return curvature + change[:, None] * (change / seen) - expected[:, None] * (expected / supposed)


def descend(
    local: Callable[[Array], tuple[float, Array, Array]],
    x: Array,
    low: Array,
    high: Array,
    is_known: Callable[[float, Array], bool],
) -> tuple[float, Array, bool]:
    """The lowest loss found, where, and whether that is a minimum or a point that `is_known` to lead to one."""
    (loss, gradient, curvature), reach = local(x), _FIRST_REACH
    for _ in range(_STEPS):
        free = np.where(gradient > 0, x > low, x < high)
        slope, among = gradient * free, curvature * (free[:, None] & free)
        for _ in range(_TRIES):
            # The added diagonal keeps each coordinate's step within about `reach`, and vanishes at the minimum.
            _, step, failed = lapack.dposv(among + np.diag(np.abs(slope) / reach + 1e-9), -slope)
            if failed or -slope @ step < _SETTLED:
                return loss, x, not failed
            new_loss, new_gradient, curvature = local(new := np.minimum(np.maximum(x + step, low), high))
            if new_loss < loss:
                break
            reach = np.abs(step).max() / 4
        else:
            break
        curvature = _corrected(curvature, new - x, new_gradient - gradient)
        x, loss, gradient, reach = new, new_loss, new_gradient, min(2 * reach, _LONGEST_REACH)
        if is_known(loss, x):
            return loss, x, True
    return loss, x, False
