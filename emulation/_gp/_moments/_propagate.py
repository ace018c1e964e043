"""Linked mean and variance under independent normal inputs: Theorem 3.1 and Proposition 5.1.

r(W)    the correlations with the runs;  I = E[r],  D = Cov(r) = J - II'
G_k     Cov(r, W_k) / sd_k, a row of the paper's B - mu I'
V1      A'DA + the linear trend's terms
V2      sigma^2 (the kriging variance at r = I, plus tr(QD), plus the linear trend's terms)
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..._numerics import CHUNK_VALUES, EPS, Array, Indices, across, nonnegative
from .._kriging import Kernel, Kriging
from . import _expansion, _matern, _methods, _pairs, _squared_exponential
from ._moments import Moments, rounding_bounds

Sums = tuple[Array, Array, Array]

LINKING = (_pairs.pair_sums, _expansion.vectors, _expansion.plan, _expansion.leading_terms, _expansion.sums)
LINKING_MATERN = (_matern.hermite_rows, _matern.zeta_rows)
LINKING_SQUARED_EXPONENTIAL = (_squared_exponential.hermite_rows,)


@dataclass(frozen=True, slots=True, eq=False)
class Normal:
    """One uncertain input at n points, in scaled units, beside the m runs' values of it."""

    kernel: Kernel
    w: Array  # (m,)
    mu: Array  # (n,)
    s: Array  # (n,)
    sides: Array  # a Matérn kernel's partial moments, kept from the planning for the planned terms

    @classmethod
    def of(cls, kernel: Kernel, w: Array, mu: Array, s: Array, keep: bool) -> "Normal":
        w, mu, s = map(np.ascontiguousarray, (w, mu, s))
        points = len(mu) if keep and kernel.order is not None else 1
        return cls(kernel, w, mu, s, _matern.room_for_sides(points, len(w), kernel.order or 0))

    def hermite_rows(self, at: Indices, first: Indices, terms: Indices, rows: Array, fresh: bool = False) -> None:
        where = [np.ascontiguousarray(indices) for indices in (at, first, terms)]
        if self.kernel.order is None:
            _squared_exponential.hermite_rows(self.w, self.mu, self.s, *where, rows)
        else:
            G = _matern.derivatives(self.kernel.order, _methods.MOST_TERMS)
            _matern.hermite_rows(self.w, self.mu, self.s, self.sides, fresh, *where, G, rows)


@cache
def _legendre(nodes: int) -> Array:
    points, weights = np.polynomial.legendre.leggauss(nodes)
    return np.array([(points + 1) / 2, weights / 2])


@dataclass(frozen=True, slots=True, eq=False)
class Expectations:
    """Everything that costs O(m) a point, for n points with d uncertain inputs."""

    normals: list[Normal]
    w: Array  # (d, m)
    mu: Array  # (n, d)
    s: Array  # (n, d)
    leading: Array  # (n, d, 2, m) xi and the first Hermite coefficient
    exact: Array  # (n, m)
    I: Array  # (n, m)
    by_kernel: Array  # (n, d) G_k A
    additive: bool

    @classmethod
    def of(
        cls, kriging: Kriging, mean: Array, variance: Array, uncertain: Indices, mean_only: bool = False
    ) -> "Expectations":
        kernel, (n, d), m = kriging.kernel, (len(mean), len(uncertain)), len(kriging.u)
        u, rest = kriging.scaled(mean), np.delete(np.arange(mean.shape[1]), uncertain)
        w, mu = np.ascontiguousarray(kriging.u[:, uncertain].T), np.ascontiguousarray(u[:, uncertain])
        s = np.ascontiguousarray(np.sqrt(variance[:, uncertain]) * kriging.scale[uncertain])
        rows = _room(kernel, 2 * n * d, m)
        normals, every = [Normal.of(kernel, w[k], mu[:, k], s[:, k], not mean_only) for k in range(d)], np.arange(n)
        for k, normal in enumerate(normals):
            normal.hermite_rows(every, 2 * (every * d + k), np.ones(n, dtype=np.int64), rows, fresh=True)
        exact = (
            kernel.correlation(u[:, rest], kriging.u[:, rest]) if len(rest) else np.full((n, m), 1.0 - kernel.additive)
        )
        A = kriging.solution.A  # of several outputs, only the means are asked for
        I, by_kernel = _expansion.leading_terms(rows, exact, A if A.ndim == 1 else np.zeros(m), d, kernel.additive)
        return cls(
            normals, w, mu, s, rows.reshape(n, d, 2, rows.shape[1])[..., :m], exact, I, by_kernel, kernel.additive
        )

    def others(self, at: Indices | slice) -> Array:
        """(n, d, m) the factor of I that does not involve input k."""
        xi = self.leading[at, :, 0]
        if self.additive:
            return np.ones(xi.shape)
        others, running = np.empty(xi.shape), self.exact[at]
        for k in range(xi.shape[1]):
            others[:, k] = running
            running = running * xi[:, k]
        for k in range(1, xi.shape[1]):
            others[:, :k] *= xi[:, k, None]
        return others


def _room(kernel: Kernel, rows: int, runs: int, written: bool = True) -> Array:
    """For rows. A Matérn kernel's Hermite rows are `written` to the end of their padding."""
    return _pairs.aligned(rows, runs, not (written and kernel.order is not None))


def _rows(kernel: Kernel, e: Expectations, plan: _methods.Plan, at: Indices) -> tuple[Indices, Array]:
    """The rows that these points' methods read, and where each input's rows start."""
    method, terms, (d, m) = plan.method[at], plan.terms[at], e.w.shape
    counts = plan.rows[at]
    first = (np.cumsum(counts) - counts.ravel()).reshape(-1, d)
    is_series = not method.any()
    rows = _room(kernel, counts.sum(), m, is_series)
    for k in range(d):
        w, mu, s = e.w[k], e.mu[at, k], e.s[at, k]
        e.normals[k].hermite_rows(at, first[:, k], terms[:, k], rows)
        for kind in () if is_series else (_pairs.MATERN, _pairs.MATERN_WIDE):
            if (these := method[:, k] == kind).any():
                _matern.zeta_rows(
                    w, mu[these], s[these], first[these, k] + 1, kind == _pairs.MATERN, kernel.polynomial, rows
                )
    return first, rows


def _by_expansion(kriging: Kriging, e: Expectations, plan: _methods.Plan, at: Indices) -> Sums:
    kernel, solution = kriging.kernel, kriging.solution
    chosen = plan.grid[at], plan.threshold[at], plan.count[at], kernel.additive
    v, point, which = _expansion.vectors(
        _methods.log_tails(kernel.order), *chosen, *_rows(kernel, e, plan, at), e.exact[at], solution.width
    )
    return _expansion.sums(solution.whitened(v), len(kriging.u), len(solution.b), point, which, len(at), len(e.normals))


def _by_pairs(kriging: Kriging, e: Expectations, plan: _methods.Plan, at: Indices) -> Sums:
    kernel, solution = kriging.kernel, kriging.solution
    first, rows = _rows(kernel, e, plan, at)
    return _pairs.pair_sums(
        e.w,
        e.mu[at],
        e.s[at],
        plan.method[at],
        first,
        plan.terms[at],
        rows,
        e.exact[at],
        e.others(at) * solution.A,
        solution.A,
        solution.P,
        kernel.additive,
        kernel.polynomial,
        _legendre(20 + len(kernel.polynomial)),
    )


def _sums(kriging: Kriging, e: Expectations, plan: _methods.Plan) -> Sums:
    """A'DA, -tr(QD) and each input's own A'DA, on few enough points at a time that memory stays fixed."""
    sums = np.empty(len(e.s)), np.empty(len(e.s)), np.empty(e.s.shape)
    values = (np.maximum(plan.count, 0) + across(plan.rows)) * len(kriging.u)
    for evaluate, chosen, room in ((_by_expansion, plan.count >= 0, 2), (_by_pairs, plan.count < 0, 8)):
        members = np.flatnonzero(chosen)
        batch = np.cumsum(values[members]) // (room * CHUNK_VALUES)
        for at in np.split(members, np.flatnonzero(np.diff(batch)) + 1) if len(members) else ():
            for whole, part in zip(sums, evaluate(kriging, e, plan, at), strict=True):
                whole[at] = part
    return sums


def propagate_independent(
    kriging: Kriging, sigma2: float, mean: Array, variance: Array, uncertain: Indices, subset: Indices | None = None
) -> Moments:
    """The moments at one chunk of points. With a `subset` of inputs, only `from_inputs` holds: V1(subset)."""
    solution, kernel = kriging.solution, kriging.kernel
    e = Expectations.of(kriging, mean, variance, uncertain)
    h = kriging.basis(mean)
    sd = np.sqrt(variance[:, uncertain])
    by_kernel, trend_slopes = e.by_kernel, kriging.basis.slopes()[uncertain]
    by_trend = sd * (trend_slopes @ solution.b)
    at_I = kriging.unexplained(*solution.whiten(e.I, h))

    # Two parts of the answer are already known: the linear part of V1, and the posterior variance of E[g(W)].
    varying = _methods.varying_share(kernel, e.s)
    spread_of_prior = across(varying) if kernel.additive else -np.expm1(across(np.log1p(-varying)))
    known = np.maximum(at_I - spread_of_prior, max(kriging.nugget, EPS))
    if solution.S2:
        known += across((by_kernel + by_trend) ** 2) * (solution.freedom / solution.S2)
    counted = np.ones(len(uncertain), dtype=bool) if subset is None else np.isin(uncertain, subset)
    plan = _methods.choose(kernel, e.s, counted, known, kriging.amplification)
    v1, explained, alone = _sums(kriging, e, plan)

    v2 = at_I - explained
    if trend_slopes.any():
        cross = counted * by_trend * (by_trend + 2 * by_kernel)
        v1, alone = v1 + cross.sum(axis=1), alone + cross
        t = solution.whiten_trend(trend_slopes)
        overlap = np.einsum("ndm,dm->nd", e.others(slice(None)) * e.leading[:, :, 1], t @ solution.G.T)
        v2 += (sd * (sd * (t * t).sum(axis=1) - 2 * overlap)).sum(axis=1)

    sizes = np.where(plan.method == _pairs.SERIES, np.minimum(e.s, 1) ** (2 if kernel.order != 0 else 1), 1)
    v1_rounding, v2_rounding = rounding_bounds(kriging, across(sizes), by_trend)
    by_input, slopes = np.zeros_like(mean), np.zeros_like(mean)
    by_input[:, uncertain] = kriging.spread**2 * nonnegative(alone, v1_rounding[:, None])
    slopes[:, uncertain] = kriging.spread * (by_kernel + by_trend) / np.where(sd > 0, sd, np.inf)
    return Moments(
        kriging.mean(e.I, h),
        kriging.spread**2 * nonnegative(v1, v1_rounding),
        sigma2 * nonnegative(v2, v2_rounding),
        by_input,
        slopes,
    )
