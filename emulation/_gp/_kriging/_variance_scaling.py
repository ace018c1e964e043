"""Variance scaling: bring a GaSP's variance into line with its errors.

The plain variance takes the kernel and the length scales as known, although both were fitted to the same runs, and
takes the model to be equally rough everywhere. Leave-one-out errors give the variance a profile, if they clearly differ
from place to place. Its overall factor is a weighted mean of two kinds of evidence:

- The leave-one-out errors again. They flatter a fit, the more so the more parameters it has for its runs, so they
  only ever widen. They count for little once there is better evidence, unless they are mostly noise.
- Forecast errors: the standardised errors of predictions made before each run. Nothing was fitted to them, so they
  can narrow too.

A profile takes in a large forecast error at the place where it fell, so the factor then follows the errors' mean size,
and forgets sooner. With no profile it follows their mean square, since there may be more such places unseen. After a
large one, the variance is then also widened, but never narrowed, where the leave-one-out errors are largest.
Student's correction allows for how few the errors are.

A *profile* is a factor on a variance that varies over the inputs. A *site* is a distinct row of inputs, at which there
may be several runs.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from ..._numerics import Array
from ._kriging import Kriging
from ._profile import FEWEST_NEIGHBOURS, Profile, ProfileBandwidth, likeliest_bandwidth

# A profile must gain this much in log likelihood, to show that the errors clearly differ from place to place.
_PROFILE_GAIN = 3.0

# A leave-one-out error is capped at this many standard deviations. Beyond that, the fit has widened sigma^2 by itself.
_LARGEST_LEAVE_ONE_OUT_ERROR = 5.0

# Their mean square is raised by this much for each parameter, over the degrees of freedom. Akaike's 2 is too little
# where most of the parameters are length scales.
_OPTIMISM_PER_PARAMETER = 7.0

# Before there are any forecast errors, the leave-one-out errors count for this many of them.
_LEAVE_ONE_OUT_WEIGHT = 4.0

# A forecast error is capped at this many standard deviations, and at half as many where a profile takes it in.
_LARGEST_FORECAST_ERROR = 14.0

# Forecast errors fade over this many runs for each input. Older ones were those of an emulator that has since changed.
_MEMORY_PER_INPUT = 4.0

# With no profile to remember where they fell, they fade this many times more slowly.
_LONGER_MEMORY = 1.5

# An emulator with many runs changes slowly, so the memory is at least its sites divided by this.
_SITES_PER_RUN_OF_MEMORY = 10

# Among this many forecast errors or more, one beyond this many deviations brings in a profile that only widens.
_FEWEST_ERRORS_TO_WIDEN = 4
_ERROR_THAT_WIDENS = 3.0
_WIDENING = ProfileBandwidth(along=None, neighbours=FEWEST_NEIGHBOURS, shrink=0.1, only_widens=True)

# Student's correction matches the upper end of a 95% interval. It takes at least this freedom, which bounds it.
_QUANTILE = 0.975
_LEAST_STUDENT_FREEDOM = 5


class VarianceScaling(NamedTuple):
    """How a variance should be scaled."""

    inflation: float  # the factor on sigma^2
    local: ProfileBandwidth | None  # that of a profile which varies it over the inputs, if one should


def variance_scaling(kriging: Kriging, forecast_errors: Sequence[float]) -> VarianceScaling:
    """Find the scaling from the leave-one-out errors and the standardised `forecast_errors`, given oldest first."""
    if not kriging.has_errors:
        return VarianceScaling(1.0, None)
    freedom = kriging.effective_freedom
    best = likeliest_bandwidth(kriging.errors, FEWEST_NEIGHBOURS)
    local = best.bandwidth if best.gain > _PROFILE_GAIN else None

    loo_mean_square = _leave_one_out_mean_square(kriging, local)
    loo_weight = _LEAVE_ONE_OUT_WEIGHT / (1 + len(forecast_errors)) + kriging.noise_share * freedom / 2

    # These are newest first. They are enlarged because a model's own errors have heavier tails than a normal's, which
    # noise does not.
    sizes = np.abs(forecast_errors)[::-1] * math.sqrt(2 - kriging.noise_share)
    weights = _fading_weights(len(sizes), kriging, has_profile=local is not None)
    total_weight = loo_weight + weights.sum()

    if local:
        # A normal's standard deviation is sqrt(pi / 2) times its mean size.
        sum_of_deviations = weights @ np.minimum(sizes, _LARGEST_FORECAST_ERROR / 2) * math.sqrt(math.pi / 2)
        deviation = (loo_weight * math.sqrt(loo_mean_square) + sum_of_deviations) / total_weight
    else:
        sum_of_squares = weights @ np.minimum(sizes, _LARGEST_FORECAST_ERROR) ** 2
        deviation = math.sqrt((loo_weight * loo_mean_square + sum_of_squares) / total_weight)
        if len(sizes) >= _FEWEST_ERRORS_TO_WIDEN and np.abs(forecast_errors).max() > _ERROR_THAT_WIDENS:
            local = _WIDENING

    student_freedom = max(total_weight, freedom / 2, _LEAST_STUDENT_FREEDOM)
    corrected = float(deviation * stdtrit(student_freedom, _QUANTILE) / ndtri(_QUANTILE))
    return VarianceScaling(corrected**2, local)


def _leave_one_out_mean_square(kriging: Kriging, local: ProfileBandwidth | None) -> float:
    """Give the errors' mean square under this profile, raised to at least one and corrected for the fit's optimism."""
    errors = kriging.errors
    squares = errors.mean_square * errors.squares / errors.counts
    if local:
        squares = squares / Profile(errors, local).leave_one_out()
    capped = np.minimum(squares, _LARGEST_LEAVE_ONE_OUT_ERROR**2)
    mean_square = max(np.average(capped, weights=errors.counts), 1)
    parameters = kriging.u.shape[1] + 1
    return mean_square * (1 + _OPTIMISM_PER_PARAMETER * parameters / kriging.effective_freedom)


def _fading_weights(count: int, kriging: Kriging, has_profile: bool) -> Array:
    """Weigh this many forecast errors, newest first."""
    sites, inputs = kriging.u.shape
    memory = _MEMORY_PER_INPUT * inputs
    if not has_profile:
        memory *= _LONGER_MEMORY
    return np.exp(-np.arange(count) / max(memory, sites / _SITES_PER_RUN_OF_MEMORY))
