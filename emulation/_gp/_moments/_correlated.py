"""The linked mean and variance when the inputs are jointly normal with a full covariance.

The product squared exponential has a closed form (Theorem S.2.1 of the paper). Other kernels do not factorise under
correlation, so they are integrated by cubature along the eigenvectors of the covariance.

n, m, d   the numbers of points, of sites and of uncertain inputs
W         the uncertain inputs, mean + root z for standard normal z (d,)
r(W)      the correlations with the sites;  I = E[r],  J = E[r r'],  D = J - II'
A, P      the kriging weights and the precision matrix, as in `_kriging/_solve`
"""

import numpy as np

from ..._numerics import Array, Indices, chunks, clip_variance
from .._kriging import Kriging
from ._covariance import PrincipalAxes, uncertain_inputs
from ._cubature import Estimate, estimate_by_cubature
from ._results import Moments, gather_moments, rounding_bounds

# Where log(J / II') is above this, II' is negligible beside J, and may have underflowed.
_LARGE_LOG_RATIO = 30

# The inputs hardly vary along an axis of their correlation that is shorter than this, so no slope is read from it.
_SHORTEST_AXIS = 1e-3


def propagate_correlated(
    kriging: Kriging, sigma2: float, mean: Array, covariance: Array, independent: Moments
) -> Moments:
    """Give the moments under inputs with this mean (n, p) and covariance (n, p, p).

    `independent` is the answer without the correlations. Its `by_input` is kept.
    """
    p = mean.shape[1]
    off_diagonal = ~np.eye(p, dtype=bool)
    if not covariance[:, off_diagonal].any():
        return independent
    uncertain = uncertain_inputs(covariance)
    has_closed_form = kriging.kernel.is_squared_exponential and not kriging.kernel.additive
    method = _estimate_in_closed_form if has_closed_form else estimate_by_cubature

    def work(chunk: slice) -> Moments:
        axes = PrincipalAxes.of(covariance[chunk], uncertain)
        root = axes.root()
        estimate = method(kriging, mean[chunk], root, uncertain)
        # Cov(z, Y) = root' slopes fixes the slopes only along the axes on which the inputs vary. So the independent
        # slopes are corrected along those, and kept along the others.
        slopes = independent.slopes[chunk].copy()
        mismatch = estimate.with_z - np.einsum("nk,nka->na", slopes[:, uncertain], root)
        correction = mismatch / np.where(axes.lengths > _SHORTEST_AXIS, axes.lengths, np.inf)
        slopes[:, uncertain] += np.einsum("nka,na->nk", axes.directions, correction) / axes.sd
        return Moments(estimate.mean, estimate.v1, sigma2 * estimate.v2, independent.by_input[chunk], slopes)

    m = len(kriging.u)
    values_each = m * m if has_closed_form else m * p
    return gather_moments(work, mean.shape, chunks(len(mean), values_each, least=1))


def _estimate_in_closed_form(kriging: Kriging, mean: Array, root: Array, uncertain: Indices) -> Estimate:
    """Apply Theorem S.2.1. The scaled kernel is isotropic, so it factorises along the covariance's axes."""
    solution = kriging.solution
    u = kriging.scaled(mean)
    exact = np.delete(np.arange(mean.shape[1]), uncertain)
    axes, s, to_z = np.linalg.svd(root * kriging.scale[uncertain, None])  # s (n, d) is the deviation along each axis
    offset = (u[:, None, uncertain] - kriging.u[:, uncertain]) @ axes  # (n, m, d) from each site to the mean
    exact_distance = ((u[:, None, exact] - kriging.u[:, exact]) ** 2).sum(axis=2)
    I, D = _mean_and_covariance_of_r(offset, s, exact_distance)
    r_with_z = (-2 * I[:, :, None] * offset * s[:, None, :] / (1 + 2 * s[:, None, :] ** 2)) @ to_z  # (n, m, d)

    h = kriging.basis(mean)
    h_with_z = root.swapaxes(1, 2) @ kriging.basis.linear_slopes()[uncertain]  # (n, d, q)
    by_kernel = solution.A @ r_with_z
    by_trend = h_with_z @ solution.b
    v1 = D @ solution.A @ solution.A + (by_trend * (by_trend + 2 * by_kernel)).sum(axis=1)

    v2 = kriging.variance(I, h) - np.einsum("nij,ij->n", D, solution.P)
    t = solution.whiten_trend(h_with_z.reshape(-1, h.shape[1])).reshape(h_with_z.shape)
    v2 += (t * (t - 2 * r_with_z.swapaxes(1, 2) @ solution.G)).sum(axis=(1, 2))  # the linear trend's terms

    widest = s[:, 0]
    v1_rounding, v2_rounding = rounding_bounds(kriging, np.minimum(widest, 1) ** 2, by_trend)
    return Estimate(
        mean=kriging.mean(I, h),
        v1=kriging.spread**2 * clip_variance(v1, v1_rounding),
        v2=clip_variance(v2, v2_rounding),
        with_z=kriging.spread * (by_kernel + by_trend),
    )


def _mean_and_covariance_of_r(offset: Array, s: Array, exact_distance: Array) -> tuple[Array, Array]:
    """Compute I (n, m) and D (n, m, m). D comes from expm1 of log(J / II'), so that nothing cancels.

    `offset` (n, m, d) and `s` (n, d) are along the axes. `exact_distance` (n, m) is squared, and over the exact inputs.
    """
    v = s[:, None, :] ** 2
    # An input's variance widens one kernel by the first of these, and the product of two by the second.
    once = 1 + 2 * v
    twice = 1 + 4 * v
    log_I = -(offset**2 / once + 0.5 * np.log(once)).sum(axis=2) - exact_distance
    I = np.exp(log_I)

    of_one_site = (0.25 * np.log1p(4 * v * v / twice) - 4 * v * v * offset**2 / (once * twice)).sum(axis=2)
    of_both_sites = (offset * (4 * v / twice)) @ offset.swapaxes(1, 2)
    log_ratio = of_both_sites + of_one_site[:, :, None] + of_one_site[:, None, :]
    D = I[:, :, None] * I[:, None, :] * np.expm1(np.minimum(log_ratio, _LARGE_LOG_RATIO))
    is_large = log_ratio > _LARGE_LOG_RATIO
    log_J = log_ratio + log_I[:, :, None] + log_I[:, None, :]
    D[is_large] = np.exp(log_J[is_large])
    return I, D
