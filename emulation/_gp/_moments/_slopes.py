"""The derivatives of the linked mean by its inputs' means and by their covariance.

xi is the expected correlation with a site along one uncertain input. Under independent inputs the mean is a sum of
products of xi, whose derivatives are its Hermite rows. Its derivative by an input's variance is half the second by that
input's mean. Other cases average the slopes at exact inputs.

n, m and p are the numbers of points, of sites and of inputs.
"""

import numpy as np

from ..._numerics import Array, Indices
from .._kriging import Kriging
from ._covariance import PSEUDO_INVERSE_CUTOFF, covariance_root, uncertain_inputs
from ._cubature import cubature_rule, points_at_nodes, points_by_width
from ._independent import NormalInput

# Hermite rows are derivatives times powers of the scaled standard deviation. So this stands in for one of zero, and
# any that is not zero would do.
_LEAST_SD = 1e-30


def mean_slopes(kriging: Kriging, mean: Array, law: Array) -> tuple[Array, Array]:
    """Differentiate the linked mean by the inputs' means (n, p) and by their covariance (n, p, p).

    `law` holds their variances (n, p) or their covariances (n, p, p).
    """
    n, p = mean.shape
    uncertain = uncertain_inputs(law)
    if not len(uncertain):
        _, slopes = kriging.tangent(mean, range(p))
        return slopes, np.zeros((n, p, p))
    if law.ndim == 2 and not kriging.kernel.radial:
        return _in_closed_form(kriging, mean, law, uncertain)
    return _by_cubature(kriging, mean, law, uncertain)


def _in_closed_form(kriging: Kriging, mean: Array, variance: Array, uncertain: Indices) -> tuple[Array, Array]:
    kernel = kriging.kernel
    A = kriging.solution.A
    p = mean.shape[1]
    u = kriging.scaled(mean)
    exact = np.delete(np.arange(p), uncertain)
    rows = np.array([_xi_and_derivatives(kriging, k, mean[:, k], variance[:, k]) for k in uncertain])
    xi = rows[:, 0]
    of_exact = kernel.correlation(u[:, exact], kriging.u[:, exact]) if len(exact) else np.ones(xi.shape[1:])

    by_mean = np.zeros(mean.shape)
    by_variance = np.zeros(mean.shape)
    for position, k in enumerate(uncertain):
        of_others = 1.0 if kernel.additive else of_exact * np.delete(xi, position, axis=0).prod(axis=0)
        by_mean[:, k], by_variance[:, k] = (rows[position, 1:] * of_others) @ A
    expected_correlation = of_exact * xi.prod(axis=0)  # an additive kernel's slopes do not read this
    for k in exact.tolist():
        by_mean[:, k] = kriging.scale[k] * (kernel.slopes(u, kriging.u, expected_correlation, k) @ A)
    by_mean += kriging.basis.slopes_at(mean, range(p)) @ kriging.solution.b
    return kriging.spread * by_mean, kriging.spread * by_variance[:, :, None] * np.eye(p)


def _xi_and_derivatives(kriging: Kriging, k: int, mean: Array, variance: Array) -> Array:
    """Compute input k's xi and its derivatives by the mean and by the variance, in the input's own units: (3, n, m)."""
    n = len(mean)
    m = len(kriging.u)
    scale = kriging.scale[k]
    mu = (mean - kriging.origin[k]) * scale
    s = np.maximum(np.sqrt(variance) * scale, _LEAST_SD)
    normal = NormalInput.of(kriging.kernel, kriging.u[:, k], mu, s, keep_moments=False)
    rows = np.empty((3 * n, normal.padded_width))
    points = np.arange(n)
    normal.write_hermite_rows(points, first=3 * points, terms=np.full(n, 2), rows=rows, fresh=True)
    # Row j is s^j / sqrt(j!) times the j-th derivative by mu.
    factors = np.array([np.ones(n), scale / s, (scale / s) ** 2 / np.sqrt(2)])
    return rows.reshape(n, 3, -1)[:, :, :m].swapaxes(0, 1) * factors[:, :, None]


def _by_cubature(kriging: Kriging, mean: Array, law: Array, uncertain: Indices) -> tuple[Array, Array]:
    """Average the slopes over the inputs. Stein's identity gives the second derivatives from the first."""
    n, p = mean.shape
    root = covariance_root(law, uncertain)
    by_mean = np.zeros((n, p))
    by_covariance = np.zeros((n, p, p))
    for nodes, points in points_by_width(kriging, root, uncertain):
        z, weights = cubature_rule(len(uncertain), nodes)
        for point in points:
            x = points_at_nodes(mean[[point]], root[[point]], uncertain, z)
            _, slopes = kriging.tangent(x, range(p))
            by_mean[point] = weights @ slopes
            with_z = ((slopes - by_mean[point])[:, uncertain].T * weights) @ z
            sd = np.linalg.norm(root[point], axis=1, keepdims=True)
            sd[sd == 0] = np.inf
            second_derivatives = with_z @ np.linalg.pinv(root[point] / sd, PSEUDO_INVERSE_CUTOFF) / sd.T
            by_covariance[point][np.ix_(uncertain, uncertain)] = second_derivatives / 2
    return by_mean, by_covariance
