"""The loop over pairs of runs, which never forms J.

For each uncertain input, C = zeta - xi xi' is the covariance of the kernel values. D = J - II' is built
from them with no subtraction, one row at a time:

    D <- D (C + xi xi') + II' C,   II' <- II' xi xi'          (product form)
    D <- D + C                                                (additive form)

Each input at each point owns a stretch of `rows` that starts with xi. What follows depends on its method.
"""

import math

import numpy as np

from ._arrays import Array, Indices
from ._compute import compiled
from ._kernels import FAR

SERIES = 0  # Hermite coefficients, a multiple of four of them: C = F'F
MATERN = 1  # the rows of _matern.zeta_rows
MATERN_WIDE = 2  # the same, less the integral between the two runs
SQUARED_EXPONENTIAL = 3  # nothing: expm1 centres the closed form

_BLOCK = 16  # points that share one row of the weights and of the design's terms


@compiled()
def _design_row(w: Array, k: int, i: int, P: Array, T: Array) -> None:
    """T[k, a, j] = P^(a)(delta) exp(-delta) / a! for the distance delta between runs i and j."""
    size = len(P)
    for j in range(i + 1):
        delta = min(abs(w[k, i] - w[k, j]), FAR)
        T[k, size, j], T[k, size + 1, j] = delta, math.exp(-delta)
    for a in range(size):
        coefficient = P[a]
        for j in range(i + 1):
            T[k, a, j] = coefficient * T[k, size + 1, j]
    for done in range(size - 1):  # Horner's scheme, repeated, shifts the polynomial to delta
        for a in range(size - 2, done - 1, -1):
            lower, upper = np.uint64(a), np.uint64(a + 1)
            for j in range(i + 1):
                T[k, lower, j] += T[k, size, j] * T[k, upper, j]


@compiled()
def _between(low: float, high: float, s: float, P: Array, legendre: Array) -> float:
    """The part of zeta between two runs, measured from mu, for an input far wider than the range."""
    delta = high - low
    if delta > 45 + 4 * len(P):
        return 0.0
    total = 0.0
    for node in range(legendre.shape[1]):
        t = delta * legendre[0, node]
        left = right = 0.0
        for a in range(len(P) - 1, -1, -1):
            left, right = left * t + P[a], right * (delta - t) + P[a]
        total += legendre[1, node] * left * right * math.exp(-delta - 0.5 * ((low + t) / s) ** 2)
    return total * delta / (s * math.sqrt(2 * math.pi))


@compiled()
def _squared_exponential_row(w: Array, mu: float, s: float, i: int, xi: Array, C: Array) -> None:
    v = s * s
    one, two = 1 + 2 * v, 1 + 4 * v
    constant = 0.5 * math.log1p(4 * v * v / two)
    a = mu - w[i]
    for j in range(i + 1):
        b = mu - w[j]
        log_ratio = constant + 4 * v / two * (a * b - v * (a * a + b * b) / one)  # of zeta to xi xi'
        if log_ratio < 30:
            C[j] = xi[i] * xi[j] * math.expm1(log_ratio)
        else:
            C[j] = math.exp(log_ratio - (a * a + b * b) / one) / one - xi[i] * xi[j]


@compiled(reorder=True)
def pair_sums(
    w: Array,  # (d, m) the runs' uncertain inputs, scaled
    mu: Array,  # (n, d)
    s: Array,  # (n, d)
    method: Indices,  # (n, d)
    first: Indices,  # (n, d) where each stretch of `rows` starts
    terms: Indices,  # (n, d) Hermite coefficients in it
    rows: Array,
    exact: Array,  # (n, m) the exact inputs' correlations
    loads: Array,  # (n, d, m) A times the other inputs' expected correlations
    A: Array,
    weights: Array,  # (m, m)
    additive: bool,
    P: Array,
    legendre: Array,
) -> tuple[Array, Array, Array]:
    """A'DA, sum(weights * D), and loads' C loads for each input."""
    (n, d), m, size = mu.shape, len(A), len(P)
    quadratic, trace, alone = np.zeros(n), np.zeros(n), np.zeros((n, d))
    C, D, II, T = np.empty(m), np.empty(m), np.empty(m), np.empty((d, size + 2, m))
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    ready = np.empty(d, dtype=np.int64)
    for start in range(0, n, _BLOCK):
        ready[:] = -1
        for i in range(m):
            for p in range(start, min(start + _BLOCK, n)):
                here = exact[p, i]
                for j in range(i + 1):
                    C[j], D[j], II[j] = 0.0, 0.0, here * exact[p, j]
                for k in range(d):
                    xi = np.uint64(first[p, k])
                    xi_i = rows[xi, i]
                    if method[p, k] == SERIES:
                        r = xi + one
                        for _ in range(terms[p, k] // 4):
                            f0, f1, f2, f3 = (
                                rows[r, i],
                                rows[r + one, i],
                                rows[r + two, i],
                                rows[r + three, i],
                            )
                            for j in range(i + 1):
                                C[j] += (
                                    f0 * rows[r, j] + f1 * rows[r + one, j]
                                    + f2 * rows[r + two, j] + f3 * rows[r + three, j]
                                )  # fmt: skip
                            r += four
                    else:
                        if method[p, k] == SQUARED_EXPONENTIAL:
                            _squared_exponential_row(w[k], mu[p, k], s[p, k], i, rows[xi], C)
                        else:
                            if ready[k] != i:
                                _design_row(w, k, i, P, T)
                                ready[k] = i
                            w_i, centre = w[k, i], mu[p, k]
                            above = w_i > centre
                            for a in range(size):
                                hi = xi + np.uint64(1 + a)
                                lo, full = hi + np.uint64(size), hi + np.uint64(2 * size)
                                hi_i, lo_i, full_i = rows[hi, i], rows[lo, i], rows[full, i]
                                for j in range(i + 1):
                                    as_higher, as_lower = rows[hi, j] + lo_i, rows[lo, j] + hi_i
                                    term = as_higher if w[k, j] > w_i else as_lower
                                    C[j] += T[k, a, j] * (
                                        term + (full_i if (w[k, j] > centre) != above else 0.0)
                                    )
                            for j in range(i + 1):
                                C[j] -= xi_i * rows[xi, j]
                            if method[p, k] == MATERN_WIDE:
                                for j in range(i + 1):
                                    low, high = min(w_i, w[k, j]) - centre, max(w_i, w[k, j]) - centre
                                    C[j] += _between(low, high, s[p, k], P, legendre)
                        total = 0.0
                        for j in range(i):
                            total += C[j] * loads[p, k, j]
                        alone[p, k] += loads[p, k, i] * (2 * total + C[i] * loads[p, k, i])
                    if additive:
                        for j in range(i + 1):
                            D[j], C[j] = D[j] + C[j], 0.0
                    else:
                        for j in range(i + 1):
                            xx = xi_i * rows[xi, j]
                            D[j] = D[j] * (C[j] + xx) + II[j] * C[j]
                            II[j], C[j] = II[j] * xx, 0.0
                D[i] *= 0.5
                by_A = by_weights = 0.0
                for j in range(i + 1):
                    by_A += D[j] * A[j]
                    by_weights += D[j] * weights[i, j]
                quadratic[p] += 2 * A[i] * by_A
                trace[p] += 2 * by_weights
    for p in range(n):
        for k in range(d):
            for term in range(terms[p, k] if method[p, k] == SERIES else 0):
                r, total = np.uint64(first[p, k] + 1 + term), 0.0
                for j in range(m):
                    total += rows[r, j] * loads[p, k, j]
                alone[p, k] += total * total
    return quadratic, trace, alone
