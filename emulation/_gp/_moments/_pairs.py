"""The loop over pairs of runs, which never forms J.

For each uncertain input, C = zeta - xi xi' is the covariance of the kernel values. D = J - II' is built
from them with no subtraction, one row at a time:

    D <- D (C + xi xi') + II' C,   I <- I xi                  (product form)
    D <- D + C                                                (additive form)

Each input at each point owns a stretch of `rows` that starts with xi. What follows depends on its method.
"""

import math
from typing import Any

import numpy as np

from ..._numerics import FAR, Array, Cube, IndexMatrix, Matrix, Vector, exp, part, routine

SERIES = 0  # Hermite coefficients, a multiple of four of them: C = F'F
MATERN = 1  # the rows of _matern.zeta_rows
MATERN_WIDE = 2  # the same, less the integral between the two runs
SQUARED_EXPONENTIAL = 3  # nothing: expm1 centres the closed form

LANES = 8  # floats in a cache line. Rows are padded to whole lines, and loops run on to the end of one.
_1, _2, _3 = np.uint64(1), np.uint64(2), np.uint64(3)  # an unsigned index needs no check for wrapping round


@part(inline=False)
def aligned(rows: int, runs: int, cleared: bool) -> Array:
    """Rows that start on a cache line."""
    width = -(-runs // LANES) * LANES
    block = np.zeros(rows * width + LANES) if cleared else np.empty(rows * width + LANES)
    start = -(block.ctypes.data // 8) % LANES
    return block[start : start + rows * width].reshape(rows, width)


@part(inline=False)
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


@part(inline=False)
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


@part(inline=False)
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


@part()
def _add_series(rows: Array, first: int, terms: int, i: int, end: int, C: Array) -> None:
    for term in range(0, terms, 4):
        r = np.uint64(first + 1 + term)
        f0, f1, f2, f3 = rows[r, i], rows[r + _1, i], rows[r + _2, i], rows[r + _3, i]
        for j in range(end):
            C[j] += f0 * rows[r, j] + f1 * rows[r + _1, j] + f2 * rows[r + _2, j] + f3 * rows[r + _3, j]


@part()
def _three(first: int, size: int, group: int) -> tuple[Any, ...]:
    """The rows of three terms of zeta. T is zero for any beyond the last."""
    a, last = np.uint64(first + 3 * group), np.uint64(first + size - 1)
    return a, min(a + _1, last), min(a + _2, last)


@part()
def _own_terms(rows: Array, i: int, at: tuple[int, ...], step: int) -> tuple[float, ...]:
    """Three of Lo, then three of Hi."""
    a, b, c = at
    return rows[a + step, i], rows[b + step, i], rows[c + step, i], rows[a, i], rows[b, i], rows[c, i]


@part()
def _zeta(
    rows: Array, j: int, at: tuple[int, ...], step: int, own: tuple[float, ...], T: Array, t: int
) -> tuple[float, float]:
    """Three terms of the formula in `_matern.zeta_rows`: for run j above the row's `own` run, and for it below."""
    a, b, c = at
    t_a, t_b, t_c = T[t, j], T[t + _1, j], T[t + _2, j]
    return (
        t_a * (rows[a, j] + own[0]) + t_b * (rows[b, j] + own[1]) + t_c * (rows[c, j] + own[2]),
        t_a * (rows[a + step, j] + own[3]) + t_b * (rows[b + step, j] + own[4]) + t_c * (rows[c + step, j] + own[5]),
    )


@part()
def _take_in(D: Array, line: int, j: int, c: float, xx: float, II: float, additive: bool) -> None:
    D[line, j] = D[line, j] + c if additive else D[line, j] * (c + xx) + II * c


@routine(steps=lambda A, terms, **_: (terms / 4 + 3).sum() * len(A) * (len(A) + LANES), reorder=True)
def pair_sums(
    runs: Matrix,  # (d, m) the runs' uncertain inputs, scaled
    mu: Matrix,  # (n, d)
    s: Matrix,  # (n, d)
    method: IndexMatrix,  # (n, d)
    first: IndexMatrix,  # (n, d) where each stretch of `rows` starts
    terms: IndexMatrix,  # (n, d) Hermite coefficients in it
    rows: Matrix,  # from `aligned`
    exact: Matrix,  # (n, m) the exact inputs' correlations
    loads: Cube,  # (n, d, m) A times the other inputs' expected correlations
    A: Vector,
    weights: Matrix,  # (m, m)
    additive: bool,
    P: Vector,
    legendre: Matrix,
) -> tuple[Array, Array, Array]:
    """A'DA, sum(weights * D), and loads' C loads for each input."""
    (n, d), m, size = mu.shape, len(A), len(P)
    quadratic, trace, alone = np.zeros(n), np.zeros(n), np.zeros((n, d))
    depth = -(-size // 3) * 3
    # One call, since each with a constant argument would be compiled apart.
    counts = (d, LANES * d * depth, 1, 1, 1, LANES, LANES, LANES, n * d, n)
    w, T, of_C, of_I, of_delta, D, by_A, by_weights, by_loads, given = [aligned(count, m, True) for count in counts]
    C, I, delta, ready = of_C[0], of_I[0], of_delta[0], np.empty(d, dtype=np.bool_)
    # The weights are on row i of the lower triangle: zero beyond the diagonal, so that the padding adds nothing.
    for j in range(m):
        for k in range(d):
            w[k, j] = runs[k, j]
        for p in range(n):
            given[p, j] = exact[p, j]
    # A band of rows at a time, and within it an input at a time, so that one input's rows stay in the nearest cache.
    for start in range(0, m, LANES):
        end = start + LANES
        for k in range(d):
            ready[k] = False
        for i in range(start, min(end, m)):
            for j in range(i):
                by_A[i - start, j], by_weights[i - start, j] = 2 * A[i] * A[j], 2 * weights[i, j]
            by_A[i - start, i], by_weights[i - start, i] = A[i] * A[i], weights[i, i]
        for p in range(n):
            for k in range(d):
                if method[p, k] in (MATERN, MATERN_WIDE) and not ready[k]:
                    for i in range(start, min(end, m)):
                        _design_row(w[k], i, end, P, delta, T[((i - start) * d + k) * depth :])
                    ready[k] = True
            for j in range(end):
                I[j] = given[p, j]
            for k in range(d):
                xi, load = np.uint64(first[p, k]), np.uint64(p * d + k)
                for i in range(start, min(end, m)):
                    line, I_i = np.uint64(i - start), I[i]
                    xi_i, by_loads[load, i], total = rows[xi, i], loads[p, k, i], 0.0
                    if method[p, k] in (SERIES, SQUARED_EXPONENTIAL):
                        if method[p, k] == SERIES:
                            _add_series(rows, first[p, k], terms[p, k], i, end, C)
                        else:
                            _squared_exponential_row(w[k], mu[p, k], s[p, k], i, rows[xi], C)
                        for j in range(end):
                            c, C[j] = C[j], 0.0
                            _take_in(D, line, j, c, xi_i * rows[xi, j], I_i * I[j], additive)
                            total += c * by_loads[load, j]
                    else:
                        w_i, centre, step = w[k, i], mu[p, k], np.uint64(size)
                        is_wide, groups = method[p, k] == MATERN_WIDE, depth // 3
                        for j in range(i + 1 if is_wide else 0):
                            low, high = min(w_i, w[k, j]) - centre, max(w_i, w[k, j]) - centre
                            C[j] = _between(low, high, s[p, k], P, legendre)
                        for group in range(groups):
                            t = np.uint64(((i - start) * d + k) * depth + 3 * group)
                            at = _three(first[p, k] + 1 + 2 * size * (w_i <= centre), size, group)
                            own = _own_terms(rows, i, at, step)
                            for j in range(end if group + 1 < groups else 0):
                                higher, lower = _zeta(rows, j, at, step, own, T, t)
                                C[j] += higher if w[k, j] > w_i else lower
                        is_plain = groups == 1 and not (is_wide or additive)  # the usual case, with less to load
                        for j in range(end if is_plain else 0):
                            higher, lower = _zeta(rows, j, at, step, own, T, t)
                            zeta = higher if w[k, j] > w_i else lower
                            c = zeta - xi_i * rows[xi, j]
                            D[line, j] = D[line, j] * zeta + I_i * I[j] * c
                            total += c * by_loads[load, j]
                        for j in range(0 if is_plain else end):
                            higher, lower = _zeta(rows, j, at, step, own, T, t)
                            xx = xi_i * rows[xi, j]
                            c, C[j] = C[j] + (higher if w[k, j] > w_i else lower) - xx, 0.0
                            _take_in(D, line, j, c, xx, I_i * I[j], additive)
                            total += c * by_loads[load, j]
                    by_loads[load, i] *= 2
                    alone[p, k] += loads[p, k, i] * total
                for j in range(end):
                    I[j] *= rows[xi, j]
            in_A = in_weights = 0.0
            for row in range(min(end, m) - start):
                line = np.uint64(row)
                for j in range(end):
                    in_A += D[line, j] * by_A[line, j]
                    in_weights += D[line, j] * by_weights[line, j]
                    D[line, j] = 0.0
            quadratic[p] += in_A
            trace[p] += in_weights
    return quadratic, trace, alone
