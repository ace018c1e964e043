"""Moments under normal inputs by cubature, for what has no closed form: the radial Matérn, and correlated inputs."""

import itertools
from functools import cache

import numpy as np
import scipy
from scipy.special import ndtri

from ..._numerics import Array, Indices, chunks
from .._kriging import Kriging
from ._moments import Moments

_MOST_NODES = 1024
_NODES_BY_WIDTH = ((0.02, 4), (0.3, 8), (np.inf, 20))  # the widest scaled input, and the nodes along each axis

Estimate = tuple[Array, Array, Array, Array]  # mean, V1, V2 / sigma^2, Cov(z, Y) for W = mu + root z


@cache
def rule(dimension: int, nodes: int, most: int = _MOST_NODES) -> tuple[Array, Array]:
    """Nodes and weights for a standard normal: Gauss-Hermite, or whitened Sobol points in many dimensions."""
    if not dimension:
        return np.empty((1, 0)), np.ones(1)
    nodes = min(nodes, int(most ** (1 / dimension) + 1e-9))
    if nodes >= 4:
        z, weights = np.polynomial.hermite_e.hermegauss(nodes)
        index = np.array(list(itertools.product(range(nodes), repeat=dimension)))
        return z[index], (weights / weights.sum())[index].prod(axis=1)
    half = ndtri(scipy.stats.qmc.Sobol(dimension, rng=0).random(max(most // 2, 2 << dimension.bit_length())))
    z = np.vstack([half, -half])
    return z @ np.linalg.inv(np.linalg.cholesky(z.T @ z / len(z))).T, np.full(len(z), 1 / len(z))


def spread_out(mean: Array, root: Array, uncertain: Indices, z: Array) -> Array:
    """The points mean + root z, of shape (n * nodes, p)."""
    x = np.repeat(mean[:, None], len(z), axis=1)
    x[:, :, uncertain] += z @ root.swapaxes(1, 2)
    return x.reshape(-1, mean.shape[1])


def tiers(kriging: Kriging, root: Array, uncertain: Indices) -> list[tuple[int, Indices]]:
    """Each number of nodes, with the points that are wide enough to need it."""
    width = (np.linalg.norm(root, axis=2) * kriging.scale[uncertain]).max(axis=1)
    tier = np.searchsorted([limit for limit, _ in _NODES_BY_WIDTH], width)
    return [(nodes, np.flatnonzero(tier == index)) for index, (_, nodes) in enumerate(_NODES_BY_WIDTH)]


def batches(members: Indices, values_each: int) -> list[Indices]:
    return [members[part] for part in chunks(len(members), values_each // 2, least=1)] if len(members) else []


def by_cubature(kriging: Kriging, mean: Array, root: Array, uncertain: Indices) -> Estimate:
    centre, v1, v2, with_z = (np.empty(len(mean)), np.empty(len(mean)), np.empty(len(mean)), np.empty(root.shape[:2]))
    for nodes, members in tiers(kriging, root, uncertain):
        z, weights = rule(len(uncertain), nodes)
        for at in batches(members, len(z) * len(kriging.u)):
            x = spread_out(mean[at], root[at], uncertain, z)
            r, h = kriging.correlation(x), kriging.basis(x)
            values = kriging.mean(r, h).reshape(-1, len(z))
            centre[at] = values @ weights
            values -= centre[at, None]
            v1[at], with_z[at] = values**2 @ weights, (values * weights) @ z
            v2[at] = kriging.unexplained(*kriging.solution.whiten(r, h)).reshape(-1, len(z)) @ weights
    return centre, v1, v2, with_z


def _variance_from(kriging: Kriging, mean: Array, root: Array, uncertain: Indices, counted: Indices) -> Array:
    """V1 of the uncertain inputs at the positions `counted`, with the rest averaged out."""
    result, rest = np.empty(len(mean)), np.delete(np.arange(len(uncertain)), counted)
    for nodes, members in tiers(kriging, root, uncertain):
        (outer, weights), (inner, inner_weights) = rule(len(counted), nodes), rule(len(rest), nodes, 64)
        z = np.empty((len(outer), len(inner), len(uncertain)))
        z[:, :, counted], z[:, :, rest] = outer[:, None], inner
        for at in batches(members, len(outer) * len(inner) * len(kriging.u)):
            x = spread_out(mean[at], root[at], uncertain, z.reshape(-1, len(uncertain)))
            values = kriging.mean(kriging.correlation(x), kriging.basis(x)).reshape(-1, *z.shape[:2]) @ inner_weights
            result[at] = (values - (values @ weights)[:, None]) ** 2 @ weights
    return result


def propagate_radial(
    kriging: Kriging, sigma2: float, mean: Array, variance: Array, uncertain: Indices, subset: Indices | None = None
) -> Moments:
    """As `propagate_independent`, for a kernel that does not factorise."""
    sd = np.sqrt(variance[:, uncertain])
    root = sd[:, :, None] * np.eye(len(uncertain))
    centre, v1, v2, with_z = by_cubature(kriging, mean, root, uncertain)
    by_input, slopes = np.zeros_like(mean), np.zeros_like(mean)
    slopes[:, uncertain] = with_z / np.where(sd > 0, sd, np.inf)
    if subset is not None:
        v1 = _variance_from(kriging, mean, root, uncertain, np.flatnonzero(np.isin(uncertain, subset)))
    for k, column in enumerate(uncertain if subset is None else ()):
        by_input[:, column] = _variance_from(kriging, mean, root, uncertain, np.array([k])) if sd.shape[1] > 1 else v1
    return Moments(centre, v1, sigma2 * v2, by_input, slopes)
