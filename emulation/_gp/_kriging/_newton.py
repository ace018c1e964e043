"""Newton's method in a box, for a loss that comes with an estimate of its curvature.

With the average information of Gilmour, Thompson and Cullis (1995) as that estimate, it needs fewer
factorisations than L-BFGS-B, often about half as many.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from ..._numerics import Array

_SETTLED = 1e-3  # twice the fall in the loss that another step promises
_STEPS = 25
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
    (loss, gradient, own), reach = local(x), _FIRST_REACH
    corrected = own
    for _ in range(_STEPS):
        free = np.where(gradient > 0, x > low, x < high)
        slope, among = gradient * free, free[:, None] & free
        for curvature, length in ((corrected, 1.0), (own, 0.5), (own, 0.1)):
            # The added diagonal keeps each coordinate's step within about `reach`, and vanishes at the minimum.
            _, step, failed = lapack.dposv(curvature * among + np.diag(np.abs(slope) / reach + 1e-9), -slope)
            if failed or -slope @ step < _SETTLED:
                return loss, x, not failed
            found = local(new := np.minimum(np.maximum(x + length * step, low), high))
            if found[0] < loss:
                break
            reach = _FIRST_REACH
        else:
            break
        corrected = _corrected(found[2], new - x, found[1] - gradient)
        x, (loss, gradient, own), reach = new, found, _LONGEST_REACH
        if is_known(loss, x):
            return loss, x, True
    return loss, x, False
