"""Widen a GaSP's variance to what its errors have shown.

The plain variance takes the kernel and the ranges as known, although both were fitted to the same runs. The
evidence against it is standardised errors: of predictions made before each run, to which no parameter was
fitted, and of leave-one-out. The factor is the larger of

- their mean square, if above one, with Student's correction for how few they are;
- what it takes for the 95% interval to hold their conformal 95% quantile, which heavy tails push up;

times Akaike's correction for the number of parameters fitted.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri, stdtrit

from ._kriging import Kriging

_LEAVE_ONE_OUT_WEIGHT = 2.0  # in runs
_LARGEST_SURPRISE = 5.0  # beyond this the refit has already widened sigma^2 by itself
_SHORTEST_MEMORY = 6.0  # runs; older errors were made by an emulator that has since changed


def variance_inflation(kriging: Kriging, surprises: Sequence[float]) -> float:
    solution, (runs, inputs) = kriging.solution, kriging.u.shape
    if not solution.S2 or solution.freedom < 2:
        return 1.0
    left_out = solution.A**2 / solution.P.diagonal() * (solution.freedom / solution.S2)
    squares = np.minimum(np.abs(surprises), _LARGEST_SURPRISE)[::-1] ** 2
    memory = max(_SHORTEST_MEMORY, runs / 5)
    weights = np.exp(-np.arange(len(squares)) / memory)
    evidence = _LEAVE_ONE_OUT_WEIGHT + weights.sum()
    seen = (_LEAVE_ONE_OUT_WEIGHT * max(left_out.mean(), 1) + weights @ squares) / evidence
    student = (stdtrit(max(evidence, solution.freedom / 2, 5), 0.975) / ndtri(0.975)) ** 2
    errors = np.sort(np.append(left_out, squares[: round(2 * memory)]))
    tail = errors[min(math.ceil(0.95 * (len(errors) + 1)), len(errors)) - 1] / ndtri(0.975) ** 2
    return float(max(max(seen, 1) * student, tail) * (1 + 2 * (inputs + 1) / solution.freedom))
