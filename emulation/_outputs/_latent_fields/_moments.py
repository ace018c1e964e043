"""The mean and variance of each cell of a latent field's readout, in closed form."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from ..._gp import Prediction
from ..._numerics import Array

# A normal has no mass, in double precision, beyond this many standard deviations.
_FURTHEST = 40.0


def clipped(latent: Prediction, low: float, high: float) -> Prediction:
    """Return the moments of a normal that is cut off at two bounds. The noise keeps its share of the variance."""
    if np.isinf(low) and np.isinf(high):
        return latent
    sd = np.sqrt(latent.variance)
    nearest = np.clip(latent.mean, low, high)
    # The moments are taken about the nearest possible value, so that nothing large cancels far beyond a bound.
    with np.errstate(over="ignore"):
        scores = (np.array([low, high])[:, None, None] - latent.mean) / np.where(sd > 0, sd, 1.0)
    below, above = np.clip(scores, -_FURTHEST, _FURTHEST)
    centre = np.clip(0.0, below, above)
    at_low = ndtr(below)
    at_high = ndtr(-above)
    inside = np.where(below > 0, ndtr(-below) - at_high, ndtr(above) - at_low)
    density_low, density_high = np.exp(-np.square([below, above]) / 2) / np.sqrt(2 * np.pi)
    first = (below - centre) * at_low + (above - centre) * at_high + density_low - density_high - centre * inside
    second = (below - centre) ** 2 * at_low + (above - centre) ** 2 * at_high + (1 + centre**2) * inside
    second += (below - 2 * centre) * density_low - (above - 2 * centre) * density_high
    kept = np.maximum(second - first**2, 0.0)  # which rounding can take below zero in a far tail
    return Prediction(np.clip(nearest + sd * first, low, high), kept * latent.variance, kept * latent.noise)


def mixed(branches: Sequence[Prediction], probabilities: Array) -> Prediction:
    """Return the moments (n, cells) of a field that is one of K branches, with these probabilities (n, K)."""
    weights = probabilities.T[:, :, None]
    means = np.array([branch.mean for branch in branches])
    mean = np.clip((weights * means).sum(axis=0), means.min(axis=0), means.max(axis=0))  # which rounding can pass
    variance = weights * (np.array([branch.variance for branch in branches]) + np.square(means - mean))
    noise = weights * np.array([branch.noise for branch in branches])
    return Prediction(mean, variance.sum(axis=0), noise.sum(axis=0))


def chance_of_bound(latent: Prediction, low: float, high: float) -> Array:
    """Return the chance that a normal is on or beyond either bound."""
    beyond = np.array([low - latent.mean, latent.mean - high])
    certain = np.where(beyond >= 0, np.inf, -np.inf)
    scores = np.divide(beyond, np.sqrt(latent.variance), out=certain, where=latent.variance > 0)
    return np.minimum(ndtr(scores).sum(axis=0), 1.0)
