"""Linked mean and variance when the inputs are jointly normal with a full covariance.

The product squared exponential has a closed form (Theorem S.2.1). Other kernels do not factorise under
correlation, so they are integrated by cubature along the eigenvectors of the covariance.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import EmulationError
from ..._numerics import Array, Indices, chunks, finite, nonnegative
from .._kriging import Kriging
from ._cubature import Estimate, by_cubature
from ._moments import Moments, gather, rounding_bounds


def _correlation(covariance: Array) -> tuple[Array, Array]:
    sd = np.sqrt(np.einsum("nkk->nk", covariance))
    divisor = np.where(sd > 0, sd, 1.0)
    return covariance / divisor[:, :, None] / divisor[:, None, :], divisor


def square_root(covariance: Array) -> tuple[Array, Array, Array, Array]:
    """A root of each covariance, and its factors: the standard deviations, and the correlation's axes and lengths."""
    correlation, sd = _correlation(covariance)
    values, vectors = np.linalg.eigh(correlation)
    lengths = np.sqrt(nonnegative(values, 1e-8))
    return sd[:, :, None] * vectors * lengths[:, None, :], sd, vectors, lengths


def checked_covariance(covariance: ArrayLike, shape: tuple[int, ...]) -> Array:
    covariance, (n, p) = finite(covariance, "covariance"), shape
    if covariance.shape not in ((n, p, p), (1, p, p)):
        raise EmulationError(f"The covariance has shape {covariance.shape}; expected {(n, p, p)}.")
    wrong = (np.einsum("nkk->nk", covariance) < 0).any(axis=1)
    if not wrong.any():
        correlation = _correlation(covariance)[0]
        wrong = np.abs(correlation - correlation.swapaxes(1, 2)).max(axis=(1, 2)) > 1e-8
        wrong |= np.linalg.eigvalsh(correlation)[:, 0] < -1e-8
    if wrong.any():
        raise EmulationError(f"The covariance at row {wrong.argmax()} is not symmetric and positive semi-definite.")
    return np.broadcast_to(covariance, (n, p, p))


def _in_closed_form(kriging: Kriging, mean: Array, root: Array, uncertain: Indices) -> Estimate:
    """The scaled kernel is isotropic, so along the covariance's axes the inputs are independent again."""
    solution, u, rest = kriging.solution, kriging.scaled(mean), np.delete(np.arange(mean.shape[1]), uncertain)
    axes, s, turn = np.linalg.svd(root * kriging.scale[uncertain, None])
    d = (u[:, None, uncertain] - kriging.u[:, uncertain]) @ axes  # (n, m, axis)
    v = s[:, None, :] ** 2
    one, two = 1 + 2 * v, 1 + 4 * v
    exact = ((u[:, None, rest] - kriging.u[:, rest]) ** 2).sum(axis=2)
    log_I = -(d**2 / one + 0.5 * np.log(one)).sum(axis=2) - exact
    I = np.exp(log_I)
    own = (0.25 * np.log1p(4 * v * v / two) - 4 * v * v * d**2 / (one * two)).sum(axis=2)
    log_ratio = (d * (4 * v / two)) @ d.swapaxes(1, 2) + own[:, :, None] + own[:, None, :]  # of J to II'
    D = I[:, :, None] * I[:, None, :] * np.expm1(np.minimum(log_ratio, 30))
    large = log_ratio > 30  # there II' may have underflowed, and is negligible beside J
    D[large] = np.exp((log_ratio + log_I[:, :, None] + log_I[:, None, :])[large])

    G = (-2 * I[:, :, None] * d * s[:, None, :] / one) @ turn  # Cov(r, z)
    h, h_with_z = kriging.basis(mean), root.swapaxes(1, 2) @ kriging.basis.slopes()[uncertain]
    by_kernel, by_trend = solution.A @ G, h_with_z @ solution.b
    t = solution.whiten_trend(h_with_z.reshape(-1, h.shape[1])).reshape(h_with_z.shape)
    v1 = D @ solution.A @ solution.A + (by_trend * (by_trend + 2 * by_kernel)).sum(axis=1)
    v2 = kriging.unexplained(*solution.whiten(I, h)) - np.einsum("nij,ij->n", D, solution.P)
    v2 += (t * (t - 2 * G.swapaxes(1, 2) @ solution.G)).sum(axis=(1, 2))
    v1_rounding, v2_rounding = rounding_bounds(kriging, np.minimum(s[:, 0], 1) ** 2, by_trend)
    return (
        kriging.mean(I, h),
        kriging.spread**2 * nonnegative(v1, v1_rounding),
        nonnegative(v2, v2_rounding),
        kriging.spread * (by_kernel + by_trend),
    )


def propagate_correlated(
    kriging: Kriging, sigma2: float, mean: Array, covariance: Array, independent: Moments
) -> Moments:
    """`independent` is the answer without the correlations. Its `by_input` is kept."""
    p = mean.shape[1]
    if not covariance[:, ~np.eye(p, dtype=bool)].any():
        return independent
    uncertain = np.flatnonzero(np.einsum("nkk->nk", covariance).any(axis=0))
    closed = kriging.kernel.order is None and not kriging.kernel.additive

    def work(part: slice) -> Moments:
        root, sd, vectors, lengths = square_root(covariance[part][:, uncertain][:, :, uncertain])
        centre, v1, v2, with_z = (_in_closed_form if closed else by_cubature)(kriging, mean[part], root, uncertain)
        # Cov(z, Y) = root' slopes fixes the slopes only along the axes on which the inputs vary.
        slopes = independent.slopes[part].copy()
        missing = with_z - np.einsum("nk,nka->na", slopes[:, uncertain], root)
        step = missing / np.where(lengths > 1e-3, lengths, np.inf)
        slopes[:, uncertain] += np.einsum("nka,na->nk", vectors, step) / sd
        return Moments(centre, v1, sigma2 * v2, independent.by_input[part], slopes)

    m = len(kriging.u)
    return gather(work, mean.shape, chunks(len(mean), m * (m if closed else p), least=1))
