"""Particle methods, which lead a population of points step by step into a small part of their space.

All of them work in standard normal space: a population z is (n, d), and its prior is the standard normal distribution.
`Distributions.at` turns such points into inputs.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy
from scipy.linalg import solve_triangular
from scipy.special import logsumexp

from .._numerics import Array, Indices

Score = Callable[[Array], Array]  # from points (n, d) to a number for each, or -inf where one is ruled out
LogRatio = Callable[[Array, Array], Array]  # of the target's densities over the prior, from the new and old scores

# Each Metropolis proposal has its own size, which is log-uniform from this power of ten up to one.
# So some proposals suit any shape of target, and there is nothing to adapt.
_LOG10_SMALLEST_SIZE = -1.2
# A full-sized Crank-Nicolson step is this many of the population's standard deviations.
_STEP_IN_SDS = 1.5
# That step is at least this, so that a population which has collapsed to one point can still move.
_LEAST_STEP = 1e-9
# It stays below one, where the proposal would forget the present point.
_LARGEST_STEP = 0.9

# The share of the population that starts the next level of subset simulation.
_SHARE_KEPT = 0.125
# So many levels reach a probability of 8^-18, which is below the rounding error of one.
_MOST_LEVELS = 18
# Metropolis moves at each level, to part the copies that resampling makes.
_MOVES_PER_LEVEL = 4
# If the scores differ by less than this share of the level, the population is at the top of a hill.
_FLAT_SCORES = 1e-6
# A level is a plateau if over this share of the population has exactly that score.
_PLATEAU_SHARE = 0.5
# Higher ground is sought among draws that are these many times as wide as the prior. The last reach 8 deviations.
_PLATEAU_WIDTHS = (1.0, 1.5, 2.5, 4.0)
# What is found there is far out in every direction, and takes this many moves to return to where the prior is dense.
_MOVES_OFF_PLATEAU = 24

# Each stage of tempering raises the power as far as keeps this share of the points effective.
_EFFECTIVE_SHARE = 0.4
# Tempering ends after this many stages, even if the likelihood is so sharp that the power has not reached one.
_MOST_STAGES = 60
# A power is sought on a log scale, down to the exponential of this times the most that it may be.
_LOG_LEAST_POWER = -40.0
# It is found to this relative accuracy, which is ample, since any power gives valid weights.
_POWER_TOLERANCE = 1e-7

# The most clusters that a population is split into, so that separate regions each have their own normals.
_MOST_CLUSTERS = 8
# The clusters only shape a proposal, so k-means need not converge.
_K_MEANS_STEPS = 5
# The share of importance samples that come from the prior. No weight can then exceed its reciprocal.
_DEFENSIVE_SHARE = 0.15
# A cluster's correlations count by half when it has this many points for each entry of its covariance.
_POINTS_PER_ENTRY = 3
# A cluster's covariance is widened by this factor, since a proposal that is too narrow gives erratic weights.
_WIDENING = 2
# This share of the whole population's variance is added to it, so that a cluster of copies of one point has a width.
_SHARE_OF_POPULATION_VARIANCE = 0.05
# This is added too, so that the covariance always has a Cholesky factor.
_JITTER = 1e-8


def _metropolis(
    z: Array, scores: Array, score: Score, log_ratio: LogRatio, moves: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Give every point some Metropolis moves, and return the new points with their scores.

    Half the proposals are preconditioned Crank-Nicolson steps, which leave the prior as it is. The others are
    differential evolution steps, along the difference between two other points, which follow the population's shape.
    """
    n, d = z.shape
    z = z.copy()
    scores = scores.copy()
    for _ in range(moves):
        size = 10 ** rng.uniform(_LOG10_SMALLEST_SIZE, 0, (n, 1))
        is_differential = rng.random(n) < 0.5

        step = size * np.minimum(z.std(axis=0) * _STEP_IN_SDS + _LEAST_STEP, _LARGEST_STEP)
        proposed = np.sqrt(1 - step**2) * z + step * rng.standard_normal((n, d))
        difference = z[rng.permutation(n)] - z[rng.permutation(n)]
        proposed[is_differential] = (z + size * 2 / np.sqrt(d) * difference)[is_differential]

        proposed_scores = score(proposed)
        log_prior_ratio = np.where(is_differential, (z * z - proposed * proposed).sum(axis=1) / 2, 0.0)
        log_uniform = -rng.exponential(size=n)
        accepted = log_uniform < log_prior_ratio + log_ratio(proposed_scores, scores)
        z[accepted] = proposed[accepted]
        scores[accepted] = proposed_scores[accepted]
    return z, scores


def _log_ratio_above(level: float, new: Array, old: Array) -> Array:
    return np.where(new >= level, 0, -np.inf)


def _log_ratio_tempered(power: float, new: Array, old: Array) -> Array:
    return power * (new - old)


def _off_plateau(
    z: Array, scores: Array, level: float, score: Score, rng: np.random.Generator
) -> tuple[Array, Array] | None:
    """Return a population and its scores, all strictly above a level that gives no slope to follow, if any is found."""
    size = len(z)
    for width in _PLATEAU_WIDTHS:
        if (scores > level).sum() >= _SHARE_KEPT * size / 2:
            break
        wider = width * rng.standard_normal((size, z.shape[1]))
        z, scores = np.vstack([z, wider]), np.concatenate([scores, score(wider)])
    higher = np.flatnonzero(scores > level)
    if not len(higher):
        return None
    rows = rng.choice(higher, size)
    log_ratio = partial(_log_ratio_above, np.nextafter(level, np.inf))
    return _metropolis(z[rows], scores[rows], score, log_ratio, _MOVES_OFF_PLATEAU, rng)


def subset_simulation(z: Array, score: Score, rng: np.random.Generator, *, plateaus: bool = False) -> Array:
    """Return points where the score is above zero or, if none is found, those where it came nearest.

    With `plateaus`, a score that is exactly level is not taken for the top of a hill until a wider search has failed.
    """
    scores = score(z)
    kept = max(int(_SHARE_KEPT * len(z)), 1)
    for _ in range(_MOST_LEVELS):
        level = np.sort(scores)[-kept]
        if plateaus and level <= 0 and (scores == level).mean() > _PLATEAU_SHARE:
            higher = _off_plateau(z, scores, level, score, rng)
            if higher is None:
                break
            z, scores = higher
            continue
        survivors = np.flatnonzero((scores >= level) & np.isfinite(scores))
        if level > 0 or not len(survivors):
            break
        rows = rng.choice(survivors, len(z))
        z, scores = _metropolis(z[rows], scores[rows], score, partial(_log_ratio_above, level), _MOVES_PER_LEVEL, rng)
        if np.ptp(scores) <= _FLAT_SCORES * abs(level) and not (plateaus and np.ptp(scores) == 0):
            break
    return z[scores > 0] if (scores > 0).any() else z


def _effective_size(log_weights: Array) -> float:
    """Return the effective sample size, which is the number of equal weights that these are worth."""
    return float(np.exp(2 * logsumexp(log_weights) - logsumexp(2 * log_weights)))


def tempering_power(log_weights: Array, wanted: float, most: float = 1.0) -> float:
    """Return the highest power of some weights, up to `most`, that leaves them the `wanted` effective sample size."""
    finite = log_weights[np.isfinite(log_weights)]

    def surplus(log_share: float) -> float:
        return _effective_size(most * np.exp(log_share) * finite) - wanted

    if surplus(0.0) >= 0:
        return most
    log_share = _LOG_LEAST_POWER
    if surplus(log_share) > 0:
        log_share = scipy.optimize.brentq(surplus, _LOG_LEAST_POWER, 0.0, xtol=_POWER_TOLERANCE)
    return most * float(np.exp(log_share))


def systematic_resample(log_weights: Array, size: int, rng: np.random.Generator) -> Indices:
    """Draw `size` rows in proportion to their weights by systematic resampling, and shuffle them."""
    edges = np.cumsum(np.exp(log_weights - log_weights.max()))
    positions = (np.arange(size) + rng.random()) / size
    return rng.permutation(np.searchsorted(edges / edges[-1], positions))


def sequential_monte_carlo(z: Array, log_likelihood: Score, moves: int, rng: np.random.Generator) -> Array:
    """Turn points of the prior into points of the posterior, by raising the likelihood's power from zero to one.

    At least one of the points must have a finite log likelihood. Each stage gives every point so many `moves`.
    """
    scores = log_likelihood(z)
    power = 0.0
    for _ in range(_MOST_STAGES):
        remaining = 1 - power
        step = tempering_power(scores, _EFFECTIVE_SHARE * np.isfinite(scores).sum(), remaining)
        power += step
        rows = systematic_resample(step * scores, len(z), rng)
        z, scores = _metropolis(z[rows], scores[rows], log_likelihood, partial(_log_ratio_tempered, power), moves, rng)
        if step == remaining:
            break
    return z


def _starting_centres(z: Array, rng: np.random.Generator) -> Array:
    """Choose starting centres, each the point furthest from those before it, so that a small lone group gets one."""
    centres = z[rng.integers(len(z), size=1)]
    while len(centres) < _MOST_CLUSTERS:
        _, distance = scipy.cluster.vq.vq(z, centres)
        if not distance.max() > 0:  # every point is at a centre already
            break
        centres = np.vstack([centres, z[distance.argmax()]])
    return centres


def _clusters(z: Array, rng: np.random.Generator) -> list[Array]:
    """Split a population into clusters by k-means."""
    vq = scipy.cluster.vq
    centres = _starting_centres(z, rng)
    try:
        _, labels = vq.kmeans2(z, centres, iter=_K_MEANS_STEPS, minit="matrix", missing="raise")
    except vq.ClusterError:  # a cluster lost all its points, and the starting centres serve well enough
        labels, _ = vq.vq(z, centres)
    return [z[labels == label] for label in np.unique(labels)]


class _Normal(NamedTuple):
    """One component of a mixture."""

    share: float
    centre: Array  # (d,)
    root: Array  # (d, d): the lower Cholesky factor of its covariance

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.centre + rng.standard_normal((count, len(self.centre))) @ self.root.T

    def log_intensity(self, z: Array, count: int) -> Array:
        """Return the log of `count` times its density, less the constant that all normals in d dimensions share."""
        whitened = solve_triangular(self.root, (z - self.centre).T, lower=True)
        return np.log(count) - np.log(self.root.diagonal()).sum() - np.square(whitened).sum(axis=0) / 2


def _proposal_covariance(cluster: Array, population: Array) -> Array:
    """Return a cluster's covariance, shrunk towards its diagonal if the cluster is small, and then widened."""
    count, d = cluster.shape
    centre = cluster.mean(axis=0)
    covariance = (cluster - centre).T @ (cluster - centre) / count
    trust = count / (count + _POINTS_PER_ENTRY * d * d)
    shrunk = trust * covariance + (1 - trust) * np.diag(covariance.diagonal())
    floor = _SHARE_OF_POPULATION_VARIANCE * np.minimum(population.var(axis=0), 1) + _JITTER
    return _WIDENING * shrunk + np.diag(floor)


def _mixture(populations: list[Array], rng: np.random.Generator) -> list[_Normal]:
    """Return the prior, and two normals on each cluster: one of the cluster's own shape, and one of unit variance."""
    d = populations[0].shape[1]
    mixture = [_Normal(_DEFENSIVE_SHARE, np.zeros(d), np.eye(d))]
    population_share = (1 - _DEFENSIVE_SHARE) / len(populations)
    for population in populations:
        clusters = _clusters(population, rng)
        for cluster in clusters:
            # Half of a population's share goes by the clusters' sizes, and half evenly.
            cluster_share = population_share * (len(cluster) / len(population) + 1 / len(clusters)) / 2
            centre = cluster.mean(axis=0)
            root = np.asarray(np.linalg.cholesky(_proposal_covariance(cluster, population)), dtype=float)
            mixture.append(_Normal(cluster_share / 2, centre, root))
            mixture.append(_Normal(cluster_share / 2, centre, np.eye(d)))
    return mixture


def importance_sample(populations: list[Array], size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw about `size` points from a mixture of normals over these populations, with the logs of their weights.

    The weights of the points in any region add up to an estimate of its probability under the prior.
    """
    mixture = _mixture(populations, rng)
    counts = np.maximum(np.round([size * normal.share for normal in mixture]).astype(int), 1)
    z = np.vstack([normal.draw(count, rng) for normal, count in zip(mixture, counts, strict=True)])
    log_intensities = [normal.log_intensity(z, count) for normal, count in zip(mixture, counts, strict=True)]
    log_prior = -(z * z).sum(axis=1) / 2
    return z, log_prior - logsumexp(log_intensities, axis=0)
