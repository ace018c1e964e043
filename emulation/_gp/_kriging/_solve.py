"""Generalised least squares on the runs, through the Cholesky factor.

R = L L'   correlation matrix of the sites, with each one's nugget over its number of runs on the diagonal
H          trend basis at the runs, with L^-1 H = B T for orthonormal B and triangular T
A          R^-1 (y - H b), the weights of the kriging mean
S2         (y - H b)' A, plus the replicates' scatter over their nugget
P          R^-1 - R^-1 H (H' R^-1 H)^-1 H' R^-1, which is -Q in the paper

Several outputs are the columns of y, A and b, and S2 is their sum.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from ..._numerics import Array
from ._sites import Sites

_SMALL, _LARGE, _PROBES = 256, 1000, 32


def safe_nugget(runs: int, peak: float) -> float:
    """The smallest nugget that stays well clear of the rounding in a Cholesky factor of this size."""
    return peak * max(1e-12, runs * 1e-14)


def _diagonal(nugget: float, peak: float, sites: Sites, loudness: Array) -> Array:
    # Many copies of a run must not divide a nugget that is there for the rounding down to nothing.
    return np.maximum(nugget * loudness / sites.counts, min(nugget, safe_nugget(len(loudness), peak) / 10))


def _joined(first: Array, below: Array, corner: Array) -> Array:
    whole, done = np.zeros((len(first) + len(corner),) * 2, order="F"), len(first)
    whole[:done, :done], whole[done:, :done], whole[done:, done:] = first, below, corner
    return whole


@dataclass(frozen=True, eq=False)
class Solution:
    L: Array
    B: Array
    T: Array
    b: Array
    A: Array
    S2: float
    diagonal: Array  # what the nugget adds to R
    replicates: int
    within: float  # the replicates' part of S2
    log_within: float  # and of log |R|, had each its own row

    @classmethod
    def of(cls, correlation: Array, nugget: float, H: Array, sites: Sites, loudness: Array) -> "Solution | None":
        """`loudness` multiplies the nugget at each site. None if R is not positive definite in floating point."""
        if sites.replicates and not nugget:
            return None
        R, diagonal = correlation.copy(), _diagonal(nugget, correlation[0, 0], sites, loudness)
        R.flat[:: len(R) + 1] += diagonal
        L, failed = lapack.dpotrf(R.T, lower=True, overwrite_a=True)
        return None if failed else cls._with_factor(L, diagonal, H, sites, nugget * loudness)

    def extended(
        self, rows: Array, peak: float, nugget: float, H: Array, sites: Sites, loudness: Array
    ) -> "Solution | None":
        """As `of`, from these further `rows` of the correlation, in O(m^2) for each. None if that cannot be done."""
        done, diagonal = len(self.L), _diagonal(nugget, peak, sites, loudness)
        if (sites.replicates and not nugget) or not np.allclose(diagonal[:done], self.diagonal, rtol=1e-12, atol=0):
            return None
        if not len(rows):
            L, inverse = self.L, vars(self).get("_kept_inverse")
        else:
            below = blas.dtrsm(1.0, self.L, rows[:, :done].T, lower=True).T
            corner, failed = lapack.dpotrf(rows[:, done:] + np.diag(diagonal[done:]) - below @ below.T, lower=True)
            if failed:
                return None
            L, inverse = _joined(self.L, below, corner), vars(self).get("_kept_inverse")
            if inverse is not None:
                corner = lapack.dtrtri(corner, lower=True)[0]
                inverse = _joined(inverse, blas.dtrmm(-1.0, inverse, corner @ below, side=1, lower=True), corner)
        solution = self._with_factor(L, diagonal, H, sites, nugget * loudness)
        vars(solution).update({} if inverse is None else {"_kept_inverse": inverse})
        return solution

    @classmethod
    def _with_factor(cls, L: Array, diagonal: Array, H: Array, sites: Sites, noise: Array) -> "Solution":
        within = log_within = 0.0
        if sites.replicates:
            within = float((sites.scatter / noise).sum())
            log_within = float((sites.counts - 1) @ np.log(noise) + np.log(sites.counts).sum())
        white = blas.dtrsm(1.0, L, np.column_stack([H, sites.y]), lower=True)
        if (q := H.shape[1]) == 1:
            T = np.sqrt(white[:, :1].T @ white[:, :1])
            B = white[:, :1] / T
        else:
            B, T = np.linalg.qr(white[:, :q])
        y = white[:, q] if sites.y.ndim == 1 else white[:, q:]
        residual = y - B @ (explained := B.T @ y)
        if y.ndim == 1:
            A, b = blas.dtrsv(L, residual, lower=True, trans=True), blas.dtrsv(T, explained)
        else:
            A, b = blas.dtrsm(1.0, L, residual, lower=True, trans_a=True), blas.dtrsm(1.0, T, explained)
        S2 = float(np.vdot(residual, residual)) + within
        return cls(L, B, T, b, A, S2, diagonal, sites.replicates, within, log_within)

    @property
    def freedom(self) -> int:
        return self.B.shape[0] + self.replicates - self.B.shape[1]

    @property
    def log_likelihood(self) -> float:
        """With b and sigma^2 integrated out, up to a constant."""
        half_log_determinants = np.log(self.L.diagonal()).sum() + 0.5 * np.log(self.T.diagonal() ** 2).sum()
        return float(-half_log_determinants - 0.5 * self.log_within - 0.5 * self.freedom * np.log(self.S2))

    @cached_property
    def G(self) -> Array:
        """R^-1 H T^-1."""
        return blas.dtrsm(1.0, self.L, self.B, lower=True, trans_a=True)

    @cached_property
    def _kept_inverse(self) -> Array:
        return lapack.dtrtri(self.L, lower=True)[0]

    def _inverse(self) -> Array:
        """L^-1. A large one is kept, to be extended."""
        return self._kept_inverse if len(self.L) > _LARGE else lapack.dtrtri(self.L, lower=True)[0]

    def root(self) -> Array:
        """P = root' root."""
        inverse = self._inverse()
        return blas.dgemm(-1.0, self.B, self.B.T @ inverse, 1.0, inverse, overwrite_c=len(self.L) <= _LARGE)

    @cached_property
    def P(self) -> Array:
        root = self.root()
        return root.T @ root

    @cached_property
    def precision(self) -> Array:
        """The diagonal of P."""
        if len(self.L) <= _SMALL:
            return self.P.diagonal()
        root = self.root()
        return np.einsum("ij,ij->j", root, root)

    @cached_property
    def norm(self) -> float:
        """Frobenius's, of P. Where that is large, from its products with a few random vectors."""
        if len(self.L) <= _SMALL:
            return float(np.linalg.norm(self.P))
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (len(self.L), _PROBES))
        return float(np.linalg.norm(self.simulated(blas.dtrsm(1.0, self.L, probes, lower=True))) / _PROBES**0.5)

    def simulated(self, z: Array) -> Array:
        """A, for outputs drawn from the GaSP with sigma^2 = 1: one for each column of standard normal z."""
        return blas.dtrsm(1.0, self.L, z - self.B @ (self.B.T @ z), lower=True, trans_a=True)

    @property
    def width(self) -> int:
        """Of the rows that `whitened` takes: room for all that it gives, in whole cache lines."""
        return -(-(len(self.L) + len(self.b) + 1) // 8) * 8

    @cached_property
    def _triangle(self) -> Array:
        (m, q), triangle = self.B.shape, np.zeros((self.width, self.width), order="F")
        triangle[:m, :m], triangle[m : m + q, :m], triangle[m + q, :m] = self._inverse(), self.G.T, self.A
        return triangle

    def whitened(self, v: Array) -> Array:
        """Each row of v becomes v L^-T, v G and v A. Faster than `whiten`, and accurate enough when v is centred."""
        return blas.dtrmm(1.0, self._triangle, v.T, lower=True, overwrite_b=True).T if len(v) else v

    def whiten(self, r: Array, h: Array) -> tuple[Array, Array]:
        """v (n, m) and t (n, q), such that the posterior correlation of two points is c - v v' + t t'."""
        v = blas.dtrsm(1.0, self.L, r.T, lower=True).T
        return v, self.whiten_trend(h) - v @ self.B

    def whiten_trend(self, h: Array) -> Array:
        return blas.dtrsm(1.0, self.T, h.T, trans_a=True).T
