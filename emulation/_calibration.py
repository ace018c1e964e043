"""Widen a GaSP's variance to what its errors have shown.

The plain variance takes the kernel and the ranges as known, although both were fitted to the same runs. It is
multiplied by three factors, none below one:

- the mean square of the standardised errors seen. Predictions made before each run are the best evidence,
  since no parameter was fitted to them. Leave-one-out errors stand in while there are few of those;
- Student's correction, since that mean rests on few errors;
- Akaike's correction for the number of parameters fitted.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri, stdtrit

from ._kriging import Kriging

_LEAVE_ONE_OUT_WEIGHT = 2.0  # in runs
_LARGEST_SURPRISE = 5.0  # beyond this the refit has already widened sigma^2 by itself
_SHORTEST_MEMORY = 6.0  # runs; older errors were made by an emulator that has since changed


def inflation(kriging: Kriging, surprises: Sequence[float]) -> float:
    solution, (runs, inputs) = kriging.solution, kriging.u.shape
    if not solution.S2 or solution.freedom < 2:
        return 1.0
    left_out = np.mean(solution.A**2 / solution.P.diagonal()) * solution.freedom / solution.S2
    squares = np.minimum(np.abs(surprises), _LARGEST_SURPRISE)[::-1] ** 2
    weights = np.exp(-np.arange(len(squares)) / max(_SHORTEST_MEMORY, runs / 5))
    evidence = _LEAVE_ONE_OUT_WEIGHT + weights.sum()
    seen = (_LEAVE_ONE_OUT_WEIGHT * max(left_out, 1) + weights @ squares) / evidence
    student = (stdtrit(max(evidence, solution.freedom / 2, 5), 0.975) / ndtri(0.975)) ** 2
    return float(max(seen, 1) * student * (1 + 2 * (inputs + 1) / solution.freedom))
