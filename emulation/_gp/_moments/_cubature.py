"""Moments under normal inputs by cubature, for what has no closed form: the radial Matérn, and correlated inputs.

n, p, d   the numbers of points, of inputs and of uncertain inputs
W         the uncertain inputs, mean + root z for standard normal z (d,) and `root` (n, d, d)
V1, V2    the variance over W of the emulator's mean, and the mean over W of its variance
"""

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import ndtri

from ..._numerics import Array, Indices, chunks
from .._kriging import Kriging
from ._results import Moments

# The most nodes for one point, which bounds its cost.
_MOST_NODES = 1024

# The most for the inner rule of two nested ones, since its nodes multiply the outer rule's.
_MOST_INNER_NODES = 64

# If a tensor grid within those limits has fewer nodes than this along each axis, Sobol points are used in its place.
_FEWEST_NODES_PER_AXIS = 4

# A wider input meets more of the kernel's curvature. Each row has the widest scaled standard deviation that it serves,
# and its nodes along each axis.
_NODES_BY_WIDTH = ((0.02, 4), (0.3, 8), (np.inf, 20))


class Estimate(NamedTuple):
    """The moments of the output Y at n points, before they are traced to the inputs."""

    mean: Array  # (n,)
    v1: Array  # (n,)
    v2: Array  # (n,) in units of sigma^2
    with_z: Array  # (n, d) Cov(z, Y)


@cache
def cubature_rule(dimension: int, nodes: int, most: int = _MOST_NODES) -> tuple[Array, Array]:
    """Give nodes (k, dimension) and weights (k,) for a standard normal, with about `most` nodes at most.

    It is a Gauss-Hermite grid with up to `nodes` along each axis. In many dimensions it is Sobol points and their
    mirror images, whitened so that their mean and covariance are exact.
    """
    if not dimension:
        return np.empty((1, 0)), np.ones(1)
    per_axis = min(nodes, int(most ** (1 / dimension) + 1e-9))  # a whole root must not round down
    if per_axis >= _FEWEST_NODES_PER_AXIS:
        z, weights = np.polynomial.hermite_e.hermegauss(per_axis)
        grid = np.array(list(itertools.product(range(per_axis), repeat=dimension)))
        return z[grid], (weights / weights.sum())[grid].prod(axis=1)
    # Whitening needs more points than dimensions, and Sobol points come in powers of two.
    pairs = max(most // 2, 2 << dimension.bit_length())
    half = ndtri(scipy.stats.qmc.Sobol(dimension, rng=0).random(pairs))
    z = np.vstack([half, -half])
    root = np.linalg.cholesky(z.T @ z / len(z))
    return z @ np.linalg.inv(root).T, np.full(len(z), 1 / len(z))


def points_at_nodes(mean: Array, root: Array, uncertain: Indices, z: Array) -> Array:
    """Place the nodes z (k, d) around each mean (n, p). The result (n * k, p) has each point's nodes together."""
    x = np.repeat(mean[:, None], len(z), axis=1)
    x[:, :, uncertain] += z @ root.swapaxes(1, 2)
    return x.reshape(-1, mean.shape[1])


def nested_nodes(outer: Array, inner: Array, counted: Indices) -> Array:
    """Pair each outer node, for the axes that are `counted`, with each inner one, for the rest: (outer * inner, d)."""
    d = outer.shape[1] + inner.shape[1]
    z = np.empty((len(outer), len(inner), d))
    z[:, :, counted] = outer[:, None]
    z[:, :, np.delete(np.arange(d), counted)] = inner
    return z.reshape(-1, d)


def variance_of_averages(values: Array, outer_weights: Array, inner_weights: Array) -> Array:
    """Average the values at `nested_nodes` over the inner rule, and give the variance (n,) of that over the outer."""
    averages = values.reshape(-1, len(outer_weights), len(inner_weights)) @ inner_weights
    mean = averages @ outer_weights
    return (averages - mean[:, None]) ** 2 @ outer_weights


def points_by_width(kriging: Kriging, root: Array, uncertain: Indices) -> list[tuple[int, Indices]]:
    """List each number of nodes along an axis, with the points whose widest input needs that many."""
    width = (np.linalg.norm(root, axis=2) * kriging.scale[uncertain]).max(axis=1)
    tier = np.searchsorted([widest for widest, _ in _NODES_BY_WIDTH], width)
    return [(nodes, np.flatnonzero(tier == index)) for index, (_, nodes) in enumerate(_NODES_BY_WIDTH)]


def batches(points: Indices, values_each: int) -> list[Indices]:
    """Split these points into batches of up to two chunks' worth of values. No points give no batch."""
    if not len(points):
        return []
    return [points[chunk] for chunk in chunks(len(points), values_each // 2, least=1)]


def estimate_by_cubature(kriging: Kriging, mean: Array, root: Array, uncertain: Indices) -> Estimate:
    """Integrate the predictions at exact inputs over W."""
    n = len(mean)
    found = Estimate(mean=np.empty(n), v1=np.empty(n), v2=np.empty(n), with_z=np.empty(root.shape[:2]))
    for nodes, points in points_by_width(kriging, root, uncertain):
        z, weights = cubature_rule(len(uncertain), nodes)
        for at in batches(points, len(z) * len(kriging.u)):
            x = points_at_nodes(mean[at], root[at], uncertain, z)
            r = kriging.correlation(x)
            h = kriging.basis(x)
            values = kriging.mean(r, h).reshape(-1, len(z))
            found.mean[at] = values @ weights
            values -= found.mean[at, None]
            found.v1[at] = values**2 @ weights
            found.with_z[at] = (values * weights) @ z
            found.v2[at] = kriging.variance(r, h).reshape(-1, len(z)) @ weights
    return found


def propagate_radial(
    kriging: Kriging, sigma2: float, mean: Array, variance: Array, uncertain: Indices, subset: Indices | None = None
) -> Moments:
    """Do as `propagate_independent` does, for a kernel that does not factorise over the inputs."""
    sd = np.sqrt(variance[:, uncertain])
    root = sd[:, :, None] * np.eye(len(uncertain))
    estimate = estimate_by_cubature(kriging, mean, root, uncertain)
    slopes = np.zeros_like(mean)
    slopes[:, uncertain] = estimate.with_z / np.where(sd > 0, sd, np.inf)

    v1 = estimate.v1
    by_input = np.zeros_like(mean)
    if subset is not None:
        v1 = _variance_from(kriging, mean, root, uncertain, np.flatnonzero(np.isin(uncertain, subset)))
    elif len(uncertain) == 1:
        by_input[:, uncertain[0]] = v1
    else:
        for position, k in enumerate(uncertain):
            by_input[:, k] = _variance_from(kriging, mean, root, uncertain, np.array([position]))
    return Moments(estimate.mean, v1, sigma2 * estimate.v2, by_input, slopes)


def _variance_from(kriging: Kriging, mean: Array, root: Array, uncertain: Indices, counted: Indices) -> Array:
    """Compute V1 (n,) of the uncertain inputs at the positions `counted`, with the rest averaged out."""
    v1 = np.empty(len(mean))
    for nodes, points in points_by_width(kriging, root, uncertain):
        outer, outer_weights = cubature_rule(len(counted), nodes)
        inner, inner_weights = cubature_rule(len(uncertain) - len(counted), nodes, _MOST_INNER_NODES)
        z = nested_nodes(outer, inner, counted)
        for at in batches(points, len(z) * len(kriging.u)):
            values = kriging.mean_at(points_at_nodes(mean[at], root[at], uncertain, z))
            v1[at] = variance_of_averages(values, outer_weights, inner_weights)
    return v1
