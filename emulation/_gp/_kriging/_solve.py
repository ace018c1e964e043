"""Generalised least squares on the runs, through the Cholesky factor.

m, q       the numbers of sites (distinct inputs) and of the trend's basis functions
R = L L'   the sites' correlation matrix, with each one's nugget over its number of runs added to the diagonal
H          the trend's basis at the sites (m, q), with L^-1 H = B T for orthonormal B and triangular T
b          the trend's coefficients
A          R^-1 (y - H b), the weights of the kriging mean
S2         (y - H b)' A, plus the replicates' scatter over their nugget. It estimates sigma^2 times the freedom.
P          R^-1 - R^-1 H (H' R^-1 H)^-1 H' R^-1, which is -Q in the paper

Several outputs are the columns of y, A and b, and S2 is their sum.
`noise_factors` (m,) multiply the nugget at each site. They are ones unless the noise is heteroscedastic, or
the runs have a known noise of their own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from ..._numerics import EPS, Array
from ._sites import Sites

# Smooth simulators drive R's condition number to 1e13. That is normal, and a larger nugget would cost accuracy.
_SMALLEST_NUGGET = 1e-12

# The rounding in a Cholesky factor grows with its size, so beyond 100 runs the smallest nugget grows in proportion.
_NUGGET_PER_RUN = 1e-14

# Many copies of a run must not divide a nugget that is there for the rounding down to nothing. They divide a safe one
# by at most this.
_MOST_NUGGET_DIVISION = 10

# A factor is extended only if the nugget at its sites is still the same, to this relative tolerance.
_SAME_DIAGONAL = 1e-12

# Up to this many sites, P is formed whole for its diagonal and its norm. Beyond, that costs too much.
_MOST_SITES_FOR_WHOLE_P = 256

# P's norm is then estimated from its products with this many random vectors.
_PROBES = 32

# Beyond this many sites L^-1 is kept, so that new runs can extend it in O(m^2).
_MOST_SITES_TO_INVERT_AFRESH = 1000

_FLOATS_IN_CACHE_LINE = 8


def safe_nugget(runs: int, peak: float) -> float:
    """Give the smallest nugget that stays well clear of the rounding in a factor of this size. `peak` is c(x, x)."""
    return peak * max(_SMALLEST_NUGGET, runs * _NUGGET_PER_RUN)


@dataclass(frozen=True, eq=False)
class Solution:
    """The factor of R and the least-squares fit that it gives, in the symbols above."""

    L: Array
    B: Array
    T: Array
    b: Array
    A: Array
    S2: float
    diagonal: Array  # (m,) what the nugget adds to R
    replicates: int  # the number of runs beyond the first at each site
    within: float  # the replicates' part of S2
    log_within: float  # what they would add to log |R|, if each had a row of its own

    @classmethod
    def of(cls, correlation: Array, nugget: float, H: Array, sites: Sites, noise_factors: Array) -> "Solution | None":
        """Solve from the sites' `correlation` (m, m). Give None if R is not positive definite in floating point."""
        if sites.replicates and not nugget:
            return None
        diagonal = _nugget_diagonal(nugget, correlation[0, 0], sites, noise_factors)
        R = correlation.copy()
        R.flat[:: len(R) + 1] += diagonal
        L, failed = lapack.dpotrf(R.T, lower=True, overwrite_a=True)
        if failed:
            return None
        return cls._from_factor(L, diagonal, H, sites, nugget * noise_factors)

    def extended(
        self, new_rows: Array, peak: float, nugget: float, H: Array, sites: Sites, noise_factors: Array
    ) -> "Solution | None":
        """Solve as `of` does, for sites that begin with this solution's, in O(m^2) for each further one.

        `new_rows` are the further sites' rows of the correlation matrix. Give None if the factor cannot be extended.
        """
        if sites.replicates and not nugget:
            return None
        old = len(self.L)
        diagonal = _nugget_diagonal(nugget, peak, sites, noise_factors)
        if not np.allclose(diagonal[:old], self.diagonal, rtol=_SAME_DIAGONAL, atol=0):
            return None
        L = self.L
        inverse = vars(self).get("_kept_inverse")  # None unless it has been computed
        if len(new_rows):
            below = blas.dtrsm(1.0, self.L, new_rows[:, :old].T, lower=True).T
            schur_complement = new_rows[:, old:] + np.diag(diagonal[old:]) - below @ below.T
            corner, failed = lapack.dpotrf(schur_complement, lower=True)
            if failed:
                return None
            L = _block_triangle(self.L, below, corner)
            if inverse is not None:
                inverse_corner = _invert_triangle(corner)
                inverse_below = blas.dtrmm(-1.0, inverse, inverse_corner @ below, side=1, lower=True)
                inverse = _block_triangle(inverse, inverse_below, inverse_corner)
        solution = self._from_factor(L, diagonal, H, sites, nugget * noise_factors)
        if inverse is not None:
            vars(solution)["_kept_inverse"] = inverse
        return solution

    @classmethod
    def _from_factor(cls, L: Array, diagonal: Array, H: Array, sites: Sites, noise: Array) -> "Solution":
        """Fit the trend. `noise` (m,) is the nugget of one run at each site."""
        within = log_within = 0.0
        if sites.replicates:
            within = float((sites.scatter / noise).sum())
            log_within = float((sites.counts - 1) @ np.log(noise) + np.log(sites.counts).sum())

        q = H.shape[1]
        has_one_output = sites.y.ndim == 1
        whitened = blas.dtrsm(1.0, L, np.column_stack([H, sites.y]), lower=True)
        white_H = whitened[:, :q]
        white_y = whitened[:, q] if has_one_output else whitened[:, q:]
        if q == 1:  # the QR factors of one column are its direction and its length
            T = np.sqrt(white_H.T @ white_H)
            B = white_H / T
        else:
            B, T = np.linalg.qr(white_H)

        explained = B.T @ white_y
        residual = white_y - B @ explained
        if has_one_output:
            A = blas.dtrsv(L, residual, lower=True, trans=True)
            b = blas.dtrsv(T, explained)
        else:
            A = blas.dtrsm(1.0, L, residual, lower=True, trans_a=True)
            b = blas.dtrsm(1.0, T, explained)
        S2 = float(np.vdot(residual, residual)) + within
        return cls(L, B, T, b, A, S2, diagonal, sites.replicates, within, log_within)

    @property
    def freedom(self) -> int:
        """The degrees of freedom: the runs, less the trend's coefficients."""
        m, q = self.B.shape
        return m + self.replicates - q

    @property
    def log_likelihood(self) -> float:
        """The log likelihood with b and sigma^2 integrated out, up to a constant."""
        half_log_determinants = np.log(self.L.diagonal()).sum() + 0.5 * np.log(self.T.diagonal() ** 2).sum()
        return float(-half_log_determinants - 0.5 * self.log_within - 0.5 * self.freedom * np.log(self.S2))

    @cached_property
    def G(self) -> Array:
        """R^-1 H T^-1, of shape (m, q)."""
        return blas.dtrsm(1.0, self.L, self.B, lower=True, trans_a=True)

    @property
    def _keeps_inverse(self) -> bool:
        return len(self.L) > _MOST_SITES_TO_INVERT_AFRESH

    @cached_property
    def _kept_inverse(self) -> Array:
        return _invert_triangle(self.L)

    def _inverse(self) -> Array:
        """Give L^-1. The caller must not overwrite one that is kept."""
        return self._kept_inverse if self._keeps_inverse else _invert_triangle(self.L)

    def root(self) -> Array:
        """Compute (I - B B') L^-1, a root (m, m) of P = root' root."""
        inverse = self._inverse()
        return blas.dgemm(-1.0, self.B, self.B.T @ inverse, 1.0, inverse, overwrite_c=not self._keeps_inverse)

    @cached_property
    def P(self) -> Array:
        root = self.root()
        return root.T @ root

    @cached_property
    def precision(self) -> Array:
        """The diagonal of P: one over each site's leave-one-out variance, in units of sigma^2."""
        if len(self.L) <= _MOST_SITES_FOR_WHOLE_P:
            return self.P.diagonal()
        root = self.root()
        return np.einsum("ij,ij->j", root, root)

    def left_out_variances(self, correlation: Array, H: Array) -> Array:
        """Compute the variance (m,) of the noise-free output at each site, given the other sites.

        It is 1 / precision less the site's noise. Where that noise is the greater part the difference would cancel, so
        the site's own weight is taken out of the posterior variance instead.
        """
        variances = 1 / self.precision - self.diagonal
        weak = np.flatnonzero(variances < self.diagonal)
        if len(weak):
            v, t = self.whiten(correlation[weak], H[weak])
            posterior = correlation[0, 0] - np.einsum("ij,ij->i", v, v) + np.einsum("ij,ij->i", t, t)
            variances[weak] = posterior / (self.diagonal[weak] * self.precision[weak])
        return np.maximum(variances, EPS * correlation[0, 0])  # anything smaller is lost in the rounding of c(x, x)

    @cached_property
    def norm_of_P(self) -> float:
        """The Frobenius norm of P. For many sites it is an estimate."""
        if len(self.L) <= _MOST_SITES_FOR_WHOLE_P:
            return float(np.linalg.norm(self.P))
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (len(self.L), _PROBES))
        products = self.simulated_weights(blas.dtrsm(1.0, self.L, probes, lower=True))  # P @ probes
        return float(np.linalg.norm(products) / _PROBES**0.5)

    def simulated_weights(self, z: Array) -> Array:
        """Compute A for outputs drawn from the GaSP with sigma^2 = 1, one for each column of standard normals z."""
        return blas.dtrsm(1.0, self.L, z - self.B @ (self.B.T @ z), lower=True, trans_a=True)

    def whiten(self, r: Array, h: Array) -> tuple[Array, Array]:
        """Turn points' correlations r (n, m) and trend basis h (n, q) into v (n, m) and t (n, q).

        The posterior correlation of two points is then their prior one, less v v', plus t t'.
        """
        v = blas.dtrsm(1.0, self.L, r.T, lower=True).T
        return v, self.whiten_trend(h) - v @ self.B

    def whiten_trend(self, h: Array) -> Array:
        """Compute h T^-1, of shape (n, q)."""
        return blas.dtrsm(1.0, self.T, h.T, trans_a=True).T

    @property
    def projection_width(self) -> int:
        """The width of the rows that `project` takes: room for its m + q + 1 results, in whole cache lines."""
        results = len(self.L) + len(self.b) + 1
        return -(-results // _FLOATS_IN_CACHE_LINE) * _FLOATS_IN_CACHE_LINE

    @cached_property
    def _projection(self) -> Array:
        """L^-1, G' and A', stacked as one lower triangle."""
        m, q = self.B.shape
        triangle = np.zeros((self.projection_width, self.projection_width), order="F")
        triangle[:m, :m] = self._inverse()
        triangle[m : m + q, :m] = self.G.T
        triangle[m + q, :m] = self.A
        return triangle

    def project(self, rows: Array) -> Array:
        """Overwrite each row, which holds m values v and then zeros, with v L^-T, v G and v A side by side.

        This multiplies by an inverse. That is faster than `whiten`, and accurate enough when v is centred.
        """
        if not len(rows):
            return rows
        return blas.dtrmm(1.0, self._projection, rows.T, lower=True, overwrite_b=True).T


def _nugget_diagonal(nugget: float, peak: float, sites: Sites, noise_factors: Array) -> Array:
    """Give what the nugget adds to R at each site."""
    least = min(nugget, safe_nugget(len(noise_factors), peak) / _MOST_NUGGET_DIVISION)
    return np.maximum(nugget * noise_factors / sites.counts, least)


def _invert_triangle(lower_triangle: Array) -> Array:
    return lapack.dtrtri(lower_triangle, lower=True)[0]


def _block_triangle(first: Array, below: Array, corner: Array) -> Array:
    """Assemble [[first, 0], [below, corner]], in the Fortran order that BLAS takes without a copy."""
    old = len(first)
    size = old + len(corner)
    whole = np.zeros((size, size), order="F")
    whole[:old, :old] = first
    whole[old:, :old] = below
    whole[old:, old:] = corner
    return whole
