"""Populations of standard normal points that are led, step by step, into a small part of their space."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy
from scipy.linalg import solve_triangular
from scipy.special import logsumexp

from .._numerics import Array, Indices

Score = Callable[[Array], Array]  # from points (n, d) to a number for each, or -inf where one is ruled out

_KEPT, _MOST_LEVELS = 0.125, 18
_MOST_STAGES, _CLUSTERS, _DEFENSIVE = 60, 8, 0.15


def _stirred(
    z: Array,
    values: Array,
    score: Score,
    log_ratio: Callable[[Array, Array], Array],
    moves: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Metropolis moves. Half keep the normal law by themselves; half go by the differences between other points."""
    (n, d), z, values = z.shape, z.copy(), values.copy()
    for _ in range(moves):
        size, by_others = 10 ** rng.uniform(-1.2, 0, (n, 1)), rng.random(n) < 0.5
        step = size * np.minimum(z.std(axis=0) * 1.5 + 1e-9, 0.9)
        trial = np.sqrt(1 - step**2) * z + step * rng.standard_normal((n, d))
        trial[by_others] = (z + size * 2 / np.sqrt(d) * (z[rng.permutation(n)] - z[rng.permutation(n)]))[by_others]
        new, prior = score(trial), np.where(by_others, (z * z - trial * trial).sum(axis=1) / 2, 0.0)
        taken = -rng.exponential(size=n) < prior + log_ratio(new, values)
        z[taken], values[taken] = trial[taken], new[taken]
    return z, values


def _above(level: float, new: Array, old: Array) -> Array:
    return np.where(new >= level, 0, -np.inf)


def _warmed(power: float, new: Array, old: Array) -> Array:
    return power * (new - old)


def beyond_zero(z: Array, score: Score, rng: np.random.Generator) -> Array:
    """Points where the score is above zero, by subset simulation; or the nearest that it gets."""
    values = score(z)
    for _ in range(_MOST_LEVELS):
        level = np.sort(values)[-max(int(_KEPT * len(z)), 1)]
        if level > 0 or not len(above := np.flatnonzero((values >= level) & np.isfinite(values))):
            break
        rows = rng.choice(above, len(z))
        z, values = _stirred(z[rows], values[rows], score, partial(_above, level), 4, rng)
        if np.ptp(values) <= 1e-6 * abs(level):  # it is at the top of a hill that does not reach zero
            break
    return z[values > 0] if (values > 0).any() else z


def effective(log_weights: Array) -> float:
    """The number of equal weights that these are worth."""
    return float(np.exp(2 * logsumexp(log_weights) - logsumexp(2 * log_weights)))


def power_for(log_weights: Array, wanted: float, most: float = 1.0) -> float:
    """The highest power of some weights, up to `most`, that is worth so many."""
    own, (low, high) = log_weights[np.isfinite(log_weights)], (-40.0, 0.0)
    if effective(most * own) >= wanted:
        return most
    for _ in range(30):
        low, high = (
            (middle, high) if effective(most * np.exp(middle := (low + high) / 2) * own) >= wanted else (low, middle)
        )
    return most * float(np.exp(low))


def resampled(log_weights: Array, size: int, rng: np.random.Generator) -> Indices:
    """Rows, systematically."""
    edges = np.cumsum(np.exp(log_weights - log_weights.max()))
    return rng.permutation(np.searchsorted(edges / edges[-1], (np.arange(size) + rng.random()) / size))


def tempered(z: Array, log_likelihood: Score, moves: int, rng: np.random.Generator) -> Array:
    """Points of the posterior, by sequential Monte Carlo. Some must start with a likelihood."""
    values, power = log_likelihood(z), 0.0
    for _ in range(_MOST_STAGES):
        step = power_for(values, 0.4 * np.isfinite(values).sum(), 1 - power)
        rows, last, power = resampled(step * values, len(z), rng), step == 1 - power, power + step
        z, values = _stirred(z[rows], values[rows], log_likelihood, partial(_warmed, power), moves, rng)
        if last:
            break
    return z


def _clusters(z: Array, rng: np.random.Generator) -> list[Array]:
    """By k-means, from centres that are far apart, so that a small group on its own has one."""
    centres = z[rng.integers(len(z), size=1)]
    while len(centres) < _CLUSTERS and (distance := scipy.cluster.vq.vq(z, centres)[1]).max() > 0:
        centres = np.vstack([centres, z[distance.argmax()]])
    for _ in range(5):
        labels = scipy.cluster.vq.vq(z, centres)[0]
        groups = [z[labels == k] for k in np.unique(labels)]
        centres = np.array([group.mean(axis=0) for group in groups])
    return groups


def importance(populations: list[Array], size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Points from a mixture of normals over these populations, with the log of their weights.

    Each cluster has one of its own shape and one of unit variance, and the plain law keeps every weight bounded.
    """
    d = populations[0].shape[1]
    parts = [(_DEFENSIVE, np.zeros(d), np.eye(d))]
    for z in populations:
        for group in (groups := _clusters(z, rng)):
            share = (1 - _DEFENSIVE) / len(populations) * (len(group) / len(z) + 1 / len(groups)) / 4
            trust, centre = len(group) / (len(group) + 3 * d * d), group.mean(axis=0)
            own = (group - centre).T @ (group - centre) / len(group)
            shape = 2 * (trust * own + (1 - trust) * np.diag(own.diagonal())) + np.diag(
                0.05 * np.minimum(z.var(axis=0), 1) + 1e-8
            )
            parts += [(share, centre, np.linalg.cholesky(shape)), (share, centre, np.eye(d))]
    counts = np.maximum(np.round([size * share for share, _, _ in parts]).astype(int), 1)
    z = np.vstack(
        [centre + rng.standard_normal((n, d)) @ root.T for n, (_, centre, root) in zip(counts, parts, strict=True)]
    )
    densities = [
        np.log(n)
        - np.log(root.diagonal()).sum()
        - np.square(solve_triangular(root, (z - centre).T, lower=True)).sum(axis=0) / 2
        for n, (_, centre, root) in zip(counts, parts, strict=True)
    ]
    return z, -(z * z).sum(axis=1) / 2 - logsumexp(densities, axis=0)
