"""The probabilities of passing other levels near a threshold, from the sample that was drawn for it.

A *margin* is how far the variable is past the threshold on its scale, and a *shift* is the margin of another level.
"""

import numpy as np
from scipy.special import ndtr

from ..._graph import LinkedGaSP
from ..._numerics import Array
from ..._sampling import propagate_in_batches
from .._common import TINY
from ._estimate import TailEstimate, TailSample, chance_of_passing
from ._threshold import Threshold, within_bounds

# The curve has this many levels.
_LEVELS = 41
# Its probabilities run between these multiples of the answer. Further away the sample has too few points.
_RANGE = (30, 0.1)
# If the answer is zero, the probability of the points up to this rank takes its place.
_RANK = 30

# The noise in a formula's output is taken at these standard scores, which reach as far as its cloud is of use.
_STEP = 0.1
_SCORES = _STEP * np.arange(-45, 46)


def exceedance_curve(emulator: LinkedGaSP, threshold: Threshold, estimate: TailEstimate) -> tuple[Array, Array]:
    """Return natural levels for which the sample still tells the probability, and those probabilities."""
    if not threshold.has_levels:
        return np.full(_LEVELS, np.nan), np.full(_LEVELS, np.nan)
    sample = estimate.sample
    if threshold.latent or emulator.producer(threshold.name).is_normal(threshold.name):
        shifts = _shifts(sample.mean, sample.weights, estimate.probability)
        curve = sample.weights @ chance_of_passing(sample.mean[:, None] - shifts, sample.noise)
    else:
        margins, weights = _margins_of_runs(threshold.applied_to(emulator), threshold, sample)
        shifts = _shifts(margins, weights, estimate.probability)
        curve = np.array([weights @ (margins > shift) for shift in shifts])
    levels = emulator.encoding(threshold.name).decode(threshold.level + threshold.sign * shifts)
    if threshold.latent:  # the output itself is always past a level before one bound, and never past the other
        ends = within_bounds(emulator.encoding(threshold.name), threshold.sign * np.array([-np.inf, np.inf]))
        first, last = threshold.sign * ends
        curve = np.select([threshold.sign * levels < first, threshold.sign * levels >= last], [1.0, 0.0], curve)
    return levels, np.minimum(curve, 1.0)  # the weights add up to one only on average


def _shifts(margins: Array, weights: Array, probability: float) -> Array:
    """Return evenly spaced shifts that weighted margins pass with probabilities about this one."""
    order = np.argsort(-margins)
    probabilities = np.cumsum(weights[order])
    centre = probability or probabilities[min(_RANK, len(probabilities) - 1)]
    first, last = np.interp(np.array(_RANGE) * centre, probabilities, margins[order])
    return np.linspace(first, last, _LEVELS)


def _margins_of_runs(emulator: LinkedGaSP, threshold: Threshold, sample: TailSample) -> tuple[Array, Array]:
    """Return the margins that runs would give a formula's output, with their weights.

    The sample's own margins are those of an equivalent normal, which holds at the threshold alone. So each point gives
    quantiles of its cloud, as far from the median as its noise accounts for.
    """
    scores = _SCORES if sample.noise.any() else np.zeros(1)
    batches = propagate_in_batches(emulator, sample.points, [threshold.variable])
    quantiles = np.vstack([known[threshold.variable].quantiles(ndtr(scores)) for _, known in batches])
    if sample.noise.any():
        of_noise = sample.noise / np.maximum(np.hypot(sample.sd, sample.noise), TINY)
        quantiles = np.array(
            [np.interp(share * scores, scores, row) for share, row in zip(of_noise, quantiles, strict=True)]
        )
    density = np.exp(-(scores**2) / 2)
    latent = emulator.encoding(threshold.variable).output_law.encode(quantiles)
    return threshold.sign * (latent.ravel() - threshold.level), np.outer(
        sample.weights, density / density.sum()
    ).ravel()
