"""The spread of normal inputs at n points: checking it, and taking its square root.

A `law` holds either the variances (n, p) of independent inputs, or their covariances (n, p, p). An input is uncertain
if its variance is above zero at any of the points, and exact otherwise. d is the number of uncertain inputs.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import EmulationError
from ..._numerics import Array, Indices, as_finite, clip_variance

# A correlation matrix may miss symmetry, or have an eigenvalue below zero, by this much through rounding.
_ROUNDING = 1e-8

# In the pseudo-inverse of a correlation's root, an axis shorter than this part of the longest counts as zero.
PSEUDO_INVERSE_CUTOFF = 1e-6


def variances_of(law: Array) -> Array:
    """Give the variances (n, p), whichever form the law has."""
    return law if law.ndim == 2 else np.einsum("nkk->nk", law)


def uncertain_inputs(law: Array) -> Indices:
    """List the inputs that vary at any of the points."""
    return np.flatnonzero(variances_of(law).any(axis=0))


def checked_covariance(covariance: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Convert to covariances (n, p, p) for means of this shape (n, p), or refuse them. One may serve every point."""
    n, p = shape
    covariance = as_finite(covariance, "covariance")
    if covariance.shape not in ((n, p, p), (1, p, p)):
        raise EmulationError(f"The covariance has shape {covariance.shape}; expected {(n, p, p)}.")
    is_wrong = (variances_of(covariance) < 0).any(axis=1)
    if not is_wrong.any():
        correlation, _ = _correlation_and_sd(covariance)
        is_wrong = np.abs(correlation - correlation.swapaxes(1, 2)).max(axis=(1, 2)) > _ROUNDING
        is_wrong |= np.linalg.eigvalsh(correlation)[:, 0] < -_ROUNDING
    if is_wrong.any():
        raise EmulationError(f"The covariance at row {is_wrong.argmax()} is not symmetric and positive semi-definite.")
    return np.broadcast_to(covariance, (n, p, p))


class PrincipalAxes(NamedTuple):
    """The uncertain inputs' covariance, as standard deviations and the eigenvectors of their correlation."""

    sd: Array  # (n, d) with one in place of zero
    directions: Array  # (n, d, d) the eigenvectors, as columns
    lengths: Array  # (n, d) the square roots of their eigenvalues

    @classmethod
    def of(cls, covariance: Array, uncertain: Indices) -> "PrincipalAxes":
        correlation, sd = _correlation_and_sd(covariance[:, uncertain][:, :, uncertain])
        eigenvalues, directions = np.linalg.eigh(correlation)
        return cls(sd, directions, np.sqrt(clip_variance(eigenvalues, _ROUNDING)))

    def root(self) -> Array:
        """Compute a matrix (n, d, d) whose product with its transpose is the covariance."""
        return self.sd[:, :, None] * self.directions * self.lengths[:, None, :]


def covariance_root(law: Array, uncertain: Indices) -> Array:
    """Compute a root (n, d, d) of the uncertain inputs' covariance, so that they are mean + root z for standard z."""
    if law.ndim == 2:
        return np.sqrt(law[:, uncertain, None]) * np.eye(len(uncertain))
    return PrincipalAxes.of(law, uncertain).root()


def _correlation_and_sd(covariance: Array) -> tuple[Array, Array]:
    """Divide by the standard deviations, with one standing in for any that is zero."""
    sd = np.sqrt(variances_of(covariance))
    sd = np.where(sd > 0, sd, 1.0)
    return covariance / sd[:, :, None] / sd[:, None, :], sd
