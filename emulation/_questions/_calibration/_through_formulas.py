"""The likelihood of a measurement of a formula's output, which is not normal.

The output is written as a rising function Q(s) of a standard normal score s. Q is straight between the quantiles of the
formula's cloud, so its density with a normal error added has a closed form. A level piece is a value that has a chance
of its own, such as a damage of zero.

The likelihood of several measurements together is that of normal variables. So the measurement is replaced there by a
normal one that says as much of s, as in expectation propagation, and a factor restores its own density.

Shapes: there are n points, and Q has k pieces.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr, softmax

from ..._numerics import Array, Mask
from ..._sampling import Known
from .._common import TINY

# The scores between which Q is straight. A cloud has too few points for finer ones, or for any further out.
_STEP = 0.1
_SCORES = _STEP * np.arange(-45, 46)

# An output counts as normal if under this share of its variance is not linear, and the cloud would only add noise.
# So much of the variance of s is always its own, for the same reason.
_NEARLY_LINEAR = 1e-3
# A measurement that widens the doubt about s has no normal stand-in. It counts as leaving this much of the variance.
_MOST_VARIANCE_LEFT = 0.99
# One with no error counts as leaving this much, so that it can be divided by.
_LEAST_VARIANCE_LEFT = 1e-12


class StandIn(NamedTuple):
    """A normal measurement that takes the place of a real one, on the variable's scale. Every array is (n,)."""

    used: Mask  # elsewhere the output is normal, and only the slopes apply
    misfit: Array  # the prediction less the measurement
    slopes: dict[str, Array]  # by each source, which are those of s times the output's standard deviation
    variance: Array  # of the measurement's error
    log_factor: Array  # the real measurement's log density, less that of this one


def normal_stand_in(known: Known, name: str, value: float, error_variance: float) -> StandIn | None:
    """Replace a natural `value` measured of a formula's scalar output, unless that is normal at every point.

    `error_variance` is in natural units, and must not be zero.
    """
    variable = known[name]
    variance = variable.moments.variance
    residue = variable.source * variable.sensitivity[name] ** 2
    used = (residue > _NEARLY_LINEAR * variance) & (variance > 0) & variable.solved
    if not used.any():
        return None
    quantiles = variable.quantiles(ndtr(_SCORES))[used]
    sd = np.sqrt(variable.natural()[1][used])
    log_density, score, left = _given_measurement(quantiles - value, sd, error_variance)

    # A measurement m of s with an error of variance r gives s a mean of m / (1 + r), and a variance of r / (1 + r).
    left = np.clip(left, _LEAST_VARIANCE_LEFT, _MOST_VARIANCE_LEFT)
    measured = score / (1 - left)
    own = variance[used]
    log_normal = -(score * measured + np.log(own / (1 - left))) / 2
    log_on_scale = log_density - np.log(variable.encoding.slope(np.array(value)))
    upstream, by_itself = _stretches(variable.encoding.output_law.encode(quantiles), own, residue[used])

    def at_every_point(values: Array) -> Array:
        every = np.ones(len(used))
        every[used] = values
        return every

    return StandIn(
        used,
        misfit=at_every_point(-np.sqrt(own) * measured),
        slopes={
            source: slope * at_every_point(by_itself if source == name else upstream)
            for source, slope in variable.sensitivity.items()
        },
        variance=at_every_point(own * left / (1 - left)),
        log_factor=at_every_point(log_on_scale - log_normal),
    )


def _stretches(quantiles: Array, variance: Array, residue: Array) -> tuple[Array, Array]:
    """Return the factors (n,) that turn an output's slopes into those of s: by the sources upstream, and by its own.

    Behind a kink s is linear in the sources, though the output is not. By Stein's lemma, the output's linear part is
    that of s times the mean slope of Q.
    """
    mean_slope = np.diff(quantiles) / _STEP @ np.diff(ndtr(_SCORES))
    linear = np.maximum(variance - residue, 0.0)  # only rounding takes it below
    whole = np.maximum(mean_slope**2, linear / (1 - _NEARLY_LINEAR))
    whole = np.where(whole > TINY, whole, np.inf)
    return np.sqrt(variance / whole), np.sqrt((1 - linear / whole) * variance / residue)


def _given_measurement(gaps: Array, sd: Array, error_variance: float) -> tuple[Array, Array, Array]:
    """Return a measurement's log density (n,), times sqrt(2 pi), and the mean and the variance of s given it.

    `gaps` (n, k - 1) are the quantiles less the measurement. Beyond them Q rises by `sd` for each unit of s, so that a
    measurement which the cloud does not reach still ranks the points.
    """
    starts = np.concatenate([[-np.inf], _SCORES])
    ends = np.concatenate([_SCORES, [np.inf]])
    slopes = np.column_stack([sd, np.diff(gaps) / _STEP, sd])
    at_zero = np.column_stack([gaps[:, 0] - sd * _SCORES[0], gaps - slopes[:, 1:] * _SCORES])

    # If Q were one of its pieces throughout, s given the measurement would be normal with this centre and width.
    total = slopes**2 + error_variance
    centre = -slopes * at_zero / total
    width = np.sqrt(error_variance / total)
    log_parts = log_chance_between((starts - centre) / width, (ends - centre) / width)
    log_parts -= (at_zero**2 / total + np.log(total)) / 2

    shares = softmax(log_parts, axis=1)
    scores = np.clip(centre, starts, ends)  # the likeliest in each piece
    mean = (shares * scores).sum(axis=1)
    within = np.minimum(width**2, _STEP**2 / 12)
    return logsumexp(log_parts, axis=1), mean, (shares * ((scores - mean[:, None]) ** 2 + within)).sum(axis=1)


def log_chance_between(low: Array, high: Array) -> Array:
    """Return the log of the chance that a standard normal lies between these, even far out in either tail."""
    is_upper = low > 0
    log_outer = log_ndtr(np.where(is_upper, -high, low))
    log_inner = log_ndtr(np.where(is_upper, -low, high))
    with np.errstate(divide="ignore"):  # so far out that the two ends round to the same, there is no chance
        return log_inner + np.log1p(-np.exp(log_outer - log_inner))
