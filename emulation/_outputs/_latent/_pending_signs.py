"""How much of a run's sign is already told by the signs of pending runs.

A pending run is believed to leave a latent's mean where it is, and to remove only part of its variance. A boundary then
seems as unsure as ever at that very place, although a second run there would give the same sign. Without this discount,
runs that are chosen together would all go there.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..._gp import GaSP
from ..._numerics import Array

# Beyond this many standard deviations from the boundary a sign is as good as known, so it tells nothing of another.
_SURE = 5.0

# This many Gauss-Legendre nodes give the correlation of two signs to about three decimals.
_NODES = 16


@dataclass(frozen=True, slots=True, eq=False)
class PendingSigns:
    """The runs that will give a latent's sign."""

    gp: GaSP  # the latent before it allowed for any of them
    boundary: float  # the value at which its sign changes
    x: Array  # (k, p)

    def with_runs(self, x: Array) -> "PendingSigns":
        """Return it with further pending runs."""
        return PendingSigns(self.gp, self.boundary, np.vstack([self.x, x]))

    def untold(self, x: Array) -> Array:
        """Return the fraction (n,) of each sign's variance at x that the most telling pending sign leaves."""
        score, sd = self._scores(x)
        pending_score, pending_sd = self._scores(self.x)
        in_doubt = np.abs(score) < _SURE
        telling = np.abs(pending_score) < _SURE
        untold = np.ones(len(x))
        if in_doubt.any() and telling.any():
            covariance, _ = self.gp.covariance_with(self.x[telling])(x[in_doubt])
            of_latents = np.clip(covariance / np.outer(sd[in_doubt], pending_sd[telling]), -1, 1)  # rounding can pass 1
            of_signs = sign_correlation(score[in_doubt, None], pending_score[telling], of_latents)
            untold[in_doubt] = 1 - np.square(of_signs).max(axis=1)
        return untold

    def _scores(self, x: Array) -> tuple[Array, Array]:
        """Return how many standard deviations the mean is past the boundary, and that deviation with any noise."""
        predicted = self.gp.predict(x)
        sd = np.sqrt(predicted.variance)
        return np.divide(predicted.mean - self.boundary, sd, out=np.full(len(x), np.inf), where=sd > 0), sd


def sign_correlation(a: Array, b: Array, correlation: Array) -> Array:
    """Return the correlation of the signs of two normals with means a and b, unit variances and this correlation.

    Their covariance is the integral of the joint density at the origin over the normals' correlation, taken as a sine.
    """
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    end = np.arcsin(correlation)
    total = np.zeros(end.shape)
    for node, weight in zip(nodes, weights, strict=True):
        angle = end * (node + 1) / 2
        total += weight * np.exp(-(a**2 - 2 * a * b * np.sin(angle) + b**2) / (2 * np.cos(angle) ** 2))
    covariance = total * end / (4 * np.pi)
    return covariance / np.sqrt(ndtr(a) * ndtr(-a) * ndtr(b) * ndtr(-b))
