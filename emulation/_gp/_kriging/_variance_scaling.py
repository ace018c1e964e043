"""Bring a GaSP's variance into line with its errors.

The plain variance takes the kernel and the ranges as known, although both were fitted to the same runs, and takes the
model to be equally rough everywhere. Leave-one-out errors give the variance a profile, if they clearly differ from
place to place. Its level is a weighted mean of two kinds of evidence:

- The leave-one-out errors again. They flatter a fit, the more so the more parameters it has for its runs, so they
  only ever widen. They count for little once there is better evidence, unless they are mostly noise.
- Surprises: the errors of predictions made before each run. Nothing was fitted to them, so they can narrow too.

A profile takes in a large surprise at the place where it fell, so the level then follows the surprises' mean size, and
forgets sooner. With no profile, it follows their mean square, since there may be more such places unseen,
and after a large one the variance is also widened, but never narrowed, where the leave-one-out errors are largest.
Student's correction allows for how few the errors are.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri, stdtrit

from ._kriging import Kriging
from ._profile import FEWEST_NEIGHBOURS, Profile, Reach, likeliest_reach

_LOCAL_GAIN = 3.0  # in log likelihood
_LARGEST_ERROR = 5.0  # beyond this the fit has already widened sigma^2 by itself
_LARGEST_SURPRISE = 14.0
_LEAVE_ONE_OUT_WEIGHT = 4.0  # in surprises, before there are any
_WARY, _WARY_AFTER, _WARY_BEYOND = Reach(None, FEWEST_NEIGHBOURS, 0.1, only_widens=True), 4, 3.0
_FLATTERY = 7.0  # Akaike's 2 for each parameter is too little where most of them are ranges
_MEMORY = 4.0  # runs for each input; older surprises were those of an emulator that has since changed


def calibration(kriging: Kriging, surprises: Sequence[float]) -> tuple[float, Reach | None]:
    """The factor on sigma^2, and the reach of its profile if it has one."""
    if not kriging.can_leave_out:
        return 1.0, None
    errors, freedom, (sites, inputs) = kriging.errors, kriging.solution.freedom, kriging.u.shape
    reach, gain = likeliest_reach(errors, FEWEST_NEIGHBOURS)
    reach = reach if gain > _LOCAL_GAIN else None
    squares = errors.level * errors.squares / errors.counts / (Profile(errors, reach).unseen() if reach else 1.0)
    left_out = max(np.average(np.minimum(squares, _LARGEST_ERROR**2), weights=errors.counts), 1)
    left_out *= 1 + _FLATTERY * (inputs + 1) / freedom

    # A model's own errors have heavier tails than a normal's, and noise does not.
    sizes = np.abs(surprises)[::-1] * math.sqrt(2 - kriging.noise_share)
    weights = np.exp(-np.arange(len(sizes)) / max(_MEMORY * inputs * (1 if reach else 1.5), sites / 10))
    weight = _LEAVE_ONE_OUT_WEIGHT / (1 + len(sizes)) + kriging.noise_share * freedom / 2
    evidence = weight + weights.sum()
    if reach:
        mean_size = weights @ np.minimum(sizes, _LARGEST_SURPRISE / 2) * math.sqrt(math.pi / 2)
        size = (weight * math.sqrt(left_out) + mean_size) / evidence
    else:
        size = math.sqrt((weight * left_out + weights @ np.minimum(sizes, _LARGEST_SURPRISE) ** 2) / evidence)
        reach = _WARY if len(sizes) >= _WARY_AFTER and np.abs(surprises).max() > _WARY_BEYOND else None
    return float(size * stdtrit(max(evidence, freedom / 2, 5), 0.975) / ndtri(0.975)) ** 2, reach
