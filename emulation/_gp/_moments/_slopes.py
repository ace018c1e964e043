"""The derivatives of the linked mean by its inputs' means and by their covariance.

Under independent inputs the mean is a sum of products of xi, whose derivatives are its Hermite rows. Its derivative by
an input's variance is half the second by that input's mean. Other cases average the slopes at exact inputs.
"""

import numpy as np

from ..._numerics import Array, Indices
from .._kriging import Kriging
from ._cubature import rule, spread_out, tiers
from ._local import root_of
from ._propagate import Normal

_LEAST_SD = 1e-30  # scaled. The rows are powers of it times derivatives, so any that is not zero will do


def _rows(kriging: Kriging, k: int, mean: Array, variance: Array) -> Array:
    """xi, and its derivatives by the mean and by the variance, in the input's own units: (3, n, m)."""
    n, m, scale = len(mean), len(kriging.u), kriging.scale[k]
    s = np.maximum(np.sqrt(variance) * scale, _LEAST_SD)
    normal = Normal.of(kriging.kernel, kriging.u[:, k], (mean - kriging.origin[k]) * scale, s, keep=False)
    rows, at = np.empty((3 * n, max(m, normal.sides.shape[1]))), np.arange(n)
    normal.hermite_rows(at, 3 * at, np.full(n, 2), rows, fresh=True)
    factors = np.array([np.ones(n), scale / s, (scale / s) ** 2 / np.sqrt(2)])
    return rows.reshape(n, 3, -1)[:, :, :m].swapaxes(0, 1) * factors[:, :, None]


def _independent(kriging: Kriging, mean: Array, variance: Array, uncertain: Indices) -> tuple[Array, Array]:
    kernel, u, A = kriging.kernel, kriging.scaled(mean), kriging.solution.A
    exact = np.delete(np.arange(mean.shape[1]), uncertain)
    rows = np.array([_rows(kriging, k, mean[:, k], variance[:, k]) for k in uncertain])
    rest = kernel.correlation(u[:, exact], kriging.u[:, exact]) if len(exact) else np.ones(rows.shape[2:])
    by_mean, by_variance = np.zeros(mean.shape), np.zeros(mean.shape)
    for j, k in enumerate(uncertain):
        others = 1.0 if kernel.additive else rest * np.delete(rows[:, 0], j, axis=0).prod(axis=0)
        by_mean[:, k], by_variance[:, k] = (rows[j, 1:] * others) @ A
    expected = rest * rows[:, 0].prod(axis=0)
    for k in exact.tolist():
        by_mean[:, k] = kriging.scale[k] * (kernel.slopes(u, kriging.u, expected, k) @ A)
    by_mean += kriging.basis.slopes_at(mean, range(mean.shape[1])) @ kriging.solution.b
    return kriging.spread * by_mean, kriging.spread * by_variance[:, :, None] * np.eye(mean.shape[1])


def _by_cubature(kriging: Kriging, mean: Array, law: Array, uncertain: Indices) -> tuple[Array, Array]:
    """Stein's identity gives the second derivatives from the first."""
    (n, p), root = mean.shape, root_of(law, uncertain)
    by_mean, by_law = np.zeros((n, p)), np.zeros((n, p, p))
    for nodes, members in tiers(kriging, root, uncertain):
        z, weights = rule(len(uncertain), nodes)
        for k in members:
            slopes = kriging.tangent(spread_out(mean[[k]], root[[k]], uncertain, z), range(p))[1]
            by_mean[k] = weights @ slopes
            sd = np.linalg.norm(root[k], axis=1, keepdims=True)
            sd[sd == 0] = np.inf
            with_z = ((slopes - by_mean[k])[:, uncertain].T * weights) @ z
            by_law[k][np.ix_(uncertain, uncertain)] = with_z @ np.linalg.pinv(root[k] / sd, 1e-6) / sd.T / 2
    return by_mean, by_law


def mean_slopes(kriging: Kriging, mean: Array, law: Array) -> tuple[Array, Array]:
    """(n, p) and (n, p, p), for inputs whose `law` is their variances (n, p) or their covariance (n, p, p)."""
    variance = law if law.ndim == 2 else np.einsum("nkk->nk", law)
    if not len(uncertain := np.flatnonzero(variance.any(axis=0))):
        return kriging.tangent(mean, range(mean.shape[1]))[1], np.zeros((*mean.shape, mean.shape[1]))
    if law.ndim == 2 and not kriging.kernel.radial:
        return _independent(kriging, mean, variance, uncertain)
    return _by_cubature(kriging, mean, law, uncertain)
