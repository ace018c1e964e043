"""The loop over pairs of runs, which never forms J.

For each uncertain input, C = zeta - xi xi' is the covariance of the kernel values. D = J - II' is built
from them with no subtraction, one row at a time:

    D <- D (C + xi xi') + II' C,   II' <- II' xi xi'          (product form)
    D <- D + C                                                (additive form)

Each input at each point owns a stretch of `rows` that starts with xi. What follows depends on its method.
"""

import math

import numpy as np

from .._kriging import FAR
from .._numerics import Array, Indices, compiled
from ._special import exp

SERIES = 0  # Hermite coefficients, a multiple of four of them: C = F'F
MATERN = 1  # the rows of _matern.zeta_rows
MATERN_WIDE = 2  # the same, less the integral between the two runs
SQUARED_EXPONENTIAL = 3  # nothing: expm1 centres the closed form

_BLOCK = 16  # points that share one row of the weights and of the design's terms
LANES = 8  # floats in a cache line. Rows are padded to whole lines, and loops run on to the end of one.
_1, _2, _3 = np.uint64(1), np.uint64(2), np.uint64(3)  # an unsigned index needs no check for wrapping round


@compiled()
def aligned(rows: int, runs: int) -> Array:
    """Zeros, in rows that start on a cache line."""
    width = -(-runs // LANES) * LANES
    block = np.zeros(rows * width + LANES)
    start = -(block.ctypes.data // 8) % LANES
    return block[start : start + rows * width].reshape(rows, width)


@compiled()
def _design_row(w: Array, i: int, end: int, P: Array, delta: Array, T: Array) -> None:
    """T[a, j] = P^(a)(delta) exp(-delta) / a! for the distance delta between runs i and j."""
    size, here = len(P), w[i]
    for j in range(end):
        delta[j] = min(abs(here - w[j]), FAR)
        T[0, j] = exp(-delta[j])
    for a in range(1, size):
        coefficient, this = P[a], np.uint64(a)
        for j in range(end):
            T[this, j] = coefficient * T[0, j]
    for done in range(size - 1):  # Horner's scheme, repeated, shifts the polynomial to delta
        for a in range(size - 2, done - 1, -1):
            lower = np.uint64(a)
            for j in range(end):
                T[lower, j] += delta[j] * T[lower + _1, j]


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


@compiled(inline=True)
def _add_series(rows: Array, first: int, terms: int, i: int, end: int, C: Array) -> None:
    for term in range(0, terms, 4):
        r = np.uint64(first + 1 + term)
        f0, f1, f2, f3 = rows[r, i], rows[r + _1, i], rows[r + _2, i], rows[r + _3, i]
        for j in range(end):
            C[j] += f0 * rows[r, j] + f1 * rows[r + _1, j] + f2 * rows[r + _2, j] + f3 * rows[r + _3, j]


@compiled(inline=True)
def _add_zeta(
    rows: Array, first: int, size: int, w: Array, k: int, mu: float, T: Array, i: int, end: int, C: Array
) -> None:
    """The formula in `_matern.zeta_rows`, three terms at a time. T is zero for the terms beyond `size`."""
    w_i, step, groups = w[k, i], np.uint64(size), -(-size // 3)
    above = w_i > mu
    for group in range(groups):
        t = np.uint64(3 * (k * groups + group))
        a = np.uint64(first + 1 + 3 * group)
        b, c = min(a + _1, np.uint64(first + size)), min(a + _2, np.uint64(first + size))
        hi_a, hi_b, hi_c = rows[a, i], rows[b, i], rows[c, i]
        lo_a, lo_b, lo_c = rows[a + step, i], rows[b + step, i], rows[c + step, i]
        full_a, full_b, full_c = rows[a + _2 * step, i], rows[b + _2 * step, i], rows[c + _2 * step, i]
        for j in range(end):
            t_a, t_b, t_c = T[t, j], T[t + _1, j], T[t + _2, j]
            higher = t_a * (rows[a, j] + lo_a) + t_b * (rows[b, j] + lo_b) + t_c * (rows[c, j] + lo_c)
            lower = (
                t_a * (rows[a + step, j] + hi_a) + t_b * (rows[b + step, j] + hi_b) + t_c * (rows[c + step, j] + hi_c)
            )
            across = t_a * full_a + t_b * full_b + t_c * full_c
            C[j] += (higher if w[k, j] > w_i else lower) + (across if (w[k, j] > mu) != above else 0.0)


@compiled(reorder=True)
def pair_sums(
    runs: Array,  # (d, m) the runs' uncertain inputs, scaled
    mu: Array,  # (n, d)
    s: Array,  # (n, d)
    method: Indices,  # (n, d)
    first: Indices,  # (n, d) where each stretch of `rows` starts
    terms: Indices,  # (n, d) Hermite coefficients in it
    rows: Array,  # from `aligned`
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
    depth = -(-size // 3) * 3
    w, T, ready = aligned(d, m), aligned(d * depth, m), np.empty(d, dtype=np.int64)
    C, D, II, delta = aligned(1, m)[0], aligned(1, m)[0], aligned(1, m)[0], aligned(1, m)[0]
    # Weights on row i of the lower triangle: zero beyond the diagonal, so that the padding adds nothing.
    by_A, by_weights, by_loads, given = aligned(1, m)[0], aligned(1, m)[0], aligned(_BLOCK * d, m), aligned(_BLOCK, m)
    w[:, :m] = runs
    for start in range(0, n, _BLOCK):
        stop = min(start + _BLOCK, n)
        ready[:], by_A[:], by_weights[:], by_loads[:] = -1, 0.0, 0.0, 0.0
        given[: stop - start, :m] = exact[start:stop]
        for i in range(m):
            end = (i // LANES + 1) * LANES
            for j in range(i):
                by_A[j], by_weights[j] = 2 * A[i] * A[j], 2 * weights[i, j]
            by_A[i], by_weights[i] = A[i] * A[i], weights[i, i]
            for p in range(start, stop):
                point = np.uint64(p - start)
                here = given[point, i]
                for j in range(end):
                    D[j], II[j] = 0.0, here * given[point, j]
                for k in range(d):
                    xi, load = np.uint64(first[p, k]), np.uint64((p - start) * d + k)
                    xi_i, uncentred = rows[xi, i], 0.0
                    if method[p, k] == SERIES:
                        _add_series(rows, first[p, k], terms[p, k], i, end, C)
                    elif method[p, k] == SQUARED_EXPONENTIAL:
                        _squared_exponential_row(w[k], mu[p, k], s[p, k], i, rows[xi], C)
                    else:
                        if ready[k] != i:
                            _design_row(w[k], i, end, P, delta, T[k * depth :])
                            ready[k] = i
                        _add_zeta(rows, first[p, k], size, w, k, mu[p, k], T, i, end, C)
                        uncentred = 1.0
                        for j in range(i + 1 if method[p, k] == MATERN_WIDE else 0):
                            low, high = min(w[k, i], w[k, j]) - mu[p, k], max(w[k, i], w[k, j]) - mu[p, k]
                            C[j] += _between(low, high, s[p, k], P, legendre)
                    by_loads[load, i], total = loads[p, k, i], 0.0
                    for j in range(end):
                        xx = xi_i * rows[xi, j]
                        c = C[j] - uncentred * xx
                        D[j] = D[j] + c if additive else D[j] * (c + xx) + II[j] * c
                        II[j], C[j] = II[j] * xx, 0.0
                        total += c * by_loads[load, j]
                    by_loads[load, i] *= 2
                    alone[p, k] += loads[p, k, i] * total
                in_A = in_weights = 0.0
                for j in range(end):
                    in_A += D[j] * by_A[j]
                    in_weights += D[j] * by_weights[j]
                quadratic[p] += in_A
                trace[p] += in_weights
    return quadratic, trace, alone
