"""The loop over pairs of runs, for inputs that are wide beside their length scales. It never forms J.

n, m, d          the numbers of points, of runs and of uncertain inputs
W ~ N(mu, s^2)   one uncertain input, in scaled units, and w the runs' values of it
xi, zeta         the expectations of that input's kernel for one run, and of its product for two
I, J             the same over all the inputs
P                a Matérn kernel's polynomial, with `size` coefficients

For each uncertain input, C = zeta - xi xi' is the covariance of the kernel values. D = J - II' is built
from them with no subtraction, one row at a time:

    D <- D (C + xi xi') + II' C,   I <- I xi                  (product form)
    D <- D + C                                                (additive form)

Each input at each point owns a stretch of `rows` that starts with xi. What follows depends on its method.
"""

import math

import numpy as np

from ...._numerics import FAR, Array, Cube, IndexMatrix, Matrix, Vector, exp, routine, subroutine

# The methods of getting C, with what follows xi in the stretch of rows.
SERIES = 0  # a multiple of four Hermite rows F, so that C = F'F
MATERN = 1  # the rows of `_matern.zeta_rows`
MATERN_WIDE = 2  # the same, less the integral between the two runs
SQUARED_EXPONENTIAL = 3  # nothing, since expm1 centres the closed form

# The floats in a cache line. Rows are padded to whole lines, and loops run on to the end of one.
LANES = 8

# Where log(zeta / xi xi') is above this, xi xi' is negligible beside zeta, and may have underflowed.
_LARGE_LOG_RATIO = 30

# Between runs that are further apart than this, plus so much for each coefficient of P, the integral is negligible.
_NEGLIGIBLE_DISTANCE = 45
_DISTANCE_PER_COEFFICIENT = 4

# Offsets for unsigned indices. Adding a plain integer would make them signed again.
_1 = np.uint64(1)
_2 = np.uint64(2)
_3 = np.uint64(3)

_ThreeRows = tuple[np.uint64, np.uint64, np.uint64]


@subroutine(inline=False)
def aligned_rows(rows: int, runs: int, cleared: bool) -> Array:
    """Allocate rows that each start on a cache line and have room for this many runs. They are zero if `cleared`."""
    width = -(-runs // LANES) * LANES
    block = np.zeros(rows * width + LANES) if cleared else np.empty(rows * width + LANES)
    start = -(block.ctypes.data // 8) % LANES
    return block[start : start + rows * width].reshape(rows, width)


@subroutine(inline=False)
def _design_row(w: Array, i: int, end: int, P: Array, delta: Array, T: Array) -> None:
    """Write T[a, j] = P^(a)(delta) exp(-delta) / a!, for the distance delta between run i and each run j < end."""
    size = len(P)
    here = w[i]
    for j in range(end):
        delta[j] = min(abs(here - w[j]), FAR)
        T[0, j] = exp(-delta[j])
    for a in range(1, size):
        coefficient = P[a]
        this = np.uint64(a)
        for j in range(end):
            T[this, j] = coefficient * T[0, j]
    for done in range(size - 1):  # Horner's scheme, repeated, shifts the polynomial to delta
        for a in range(size - 2, done - 1, -1):
            lower = np.uint64(a)
            for j in range(end):
                T[lower, j] += delta[j] * T[lower + _1, j]


@subroutine(inline=False)
def _zeta_between(low: float, high: float, s: float, P: Array, legendre: Array) -> float:
    """Integrate the part of zeta between two runs, at `low` and `high` from mu, for an input that is very wide.

    `legendre` has Gauss-Legendre nodes on (0, 1) in its first row, and their weights in its second.
    """
    delta = high - low
    if delta > _NEGLIGIBLE_DISTANCE + _DISTANCE_PER_COEFFICIENT * len(P):
        return 0.0
    total = 0.0
    for node in range(legendre.shape[1]):
        t = delta * legendre[0, node]
        from_low = 0.0  # P(t)
        from_high = 0.0  # P(delta - t)
        for a in range(len(P) - 1, -1, -1):
            from_low = from_low * t + P[a]
            from_high = from_high * (delta - t) + P[a]
        total += legendre[1, node] * from_low * from_high * math.exp(-delta - 0.5 * ((low + t) / s) ** 2)
    return total * delta / (s * math.sqrt(2 * math.pi))


@subroutine(inline=False)
def _squared_exponential_row(w: Array, mu: float, s: float, i: int, xi: Array, C: Array) -> None:
    """Write row i of C up to the diagonal, for the squared exponential."""
    v = s * s
    # The input's variance widens one kernel by the first of these, and the product of two by the second.
    once = 1 + 2 * v
    twice = 1 + 4 * v
    constant = 0.5 * math.log1p(4 * v * v / twice)
    a = mu - w[i]
    for j in range(i + 1):
        b = mu - w[j]
        log_ratio = constant + 4 * v / twice * (a * b - v * (a * a + b * b) / once)  # of zeta to xi xi'
        if log_ratio < _LARGE_LOG_RATIO:
            C[j] = xi[i] * xi[j] * math.expm1(log_ratio)
        else:
            C[j] = math.exp(log_ratio - (a * a + b * b) / once) / once - xi[i] * xi[j]


@subroutine()
def _add_series(rows: Array, first: int, terms: int, i: int, end: int, C: Array) -> None:
    """Add row i of F'F to C, four Hermite rows at a time."""
    for term in range(0, terms, 4):
        r = np.uint64(first + 1 + term)
        f0 = rows[r, i]
        f1 = rows[r + _1, i]
        f2 = rows[r + _2, i]
        f3 = rows[r + _3, i]
        for j in range(end):
            C[j] += f0 * rows[r, j] + f1 * rows[r + _1, j] + f2 * rows[r + _2, j] + f3 * rows[r + _3, j]


@subroutine()
def _rows_of_group(first: int, size: int, group: int) -> _ThreeRows:
    """Give the rows of Hi for a group of three terms of zeta. Any beyond the last repeat it, and their T is zero."""
    a = np.uint64(first + 3 * group)
    last = np.uint64(first + size - 1)
    return a, min(a + _1, last), min(a + _2, last)


@subroutine()
def _terms_of_run(rows: Array, i: int, hi: _ThreeRows, to_lo: np.uint64) -> tuple[float, ...]:
    """Give run i's three terms of Lo, and then its three of Hi."""
    a, b, c = hi
    return rows[a + to_lo, i], rows[b + to_lo, i], rows[c + to_lo, i], rows[a, i], rows[b, i], rows[c, i]


@subroutine()
def _three_terms_of_zeta(
    rows: Array, j: int, hi: _ThreeRows, to_lo: np.uint64, of_i: tuple[float, ...], T: Array, t: np.uint64
) -> tuple[float, float]:
    """Sum three terms of the formula in `_matern.zeta_rows`: as if run j were above run i, and as if it were below."""
    a, b, c = hi
    T_a = T[t, j]
    T_b = T[t + _1, j]
    T_c = T[t + _2, j]
    if_above = T_a * (rows[a, j] + of_i[0]) + T_b * (rows[b, j] + of_i[1]) + T_c * (rows[c, j] + of_i[2])
    if_below = (
        T_a * (rows[a + to_lo, j] + of_i[3])
        + T_b * (rows[b + to_lo, j] + of_i[4])
        + T_c * (rows[c + to_lo, j] + of_i[5])
    )
    return if_above, if_below


@subroutine()
def _update_D(D: Array, line: np.uint64, j: int, c: float, xi_xi: float, II: float, additive: bool) -> None:
    """Take one more input into an entry of D, by the recursion at the top of this module."""
    D[line, j] = D[line, j] + c if additive else D[line, j] * (c + xi_xi) + II * c


@subroutine()
def _weigh_band(A: Array, weights: Array, start: int, stop: int, by_A: Array, by_weights: Array) -> None:
    """Write what each entry in rows `start` to `stop` of D's lower triangle counts for in A'DA and sum(weights * D)."""
    for i in range(start, stop):
        for j in range(i):
            by_A[i - start, j] = 2 * A[i] * A[j]
            by_weights[i - start, j] = 2 * weights[i, j]
        by_A[i - start, i] = A[i] * A[i]
        by_weights[i - start, i] = weights[i, i]


@routine(steps=lambda A, terms, **_: (terms / 4 + 3).sum() * len(A) * (len(A) + LANES), reorder=True)
def pair_sums(
    runs: Matrix,  # (d, m) the runs' values of the uncertain inputs, scaled
    mu: Matrix,  # (n, d)
    s: Matrix,  # (n, d)
    method: IndexMatrix,  # (n, d)
    first: IndexMatrix,  # (n, d) where each stretch of `rows` starts
    terms: IndexMatrix,  # (n, d) the number of Hermite rows in it
    rows: Matrix,  # from `aligned_rows`
    exact: Matrix,  # (n, m) the correlations in the exact inputs
    loads: Cube,  # (n, d, m) A times the other inputs' expected correlations
    A: Vector,  # (m,) the kriging weights
    weights: Matrix,  # (m, m) symmetric
    additive: bool,
    P: Vector,
    legendre: Matrix,  # for `_zeta_between`
) -> tuple[Array, Array, Array]:
    """Compute A'DA (n,), sum(weights * D) (n,), and loads' C loads for each input (n, d).

    D's lower triangle is built a band of LANES rows at a time. Within a band the work goes a point and then an input at
    a time, so that one input's rows stay in the nearest cache. Every row runs on to the end of its band. The weights
    there are zero beyond the diagonal, so the padding adds nothing.

    All the sums stay in this one function, because only here may the compiler reorder them, and so vectorise them.
    """
    n, d = mu.shape
    m = len(A)
    size = len(P)
    quadratic = np.zeros(n)
    trace = np.zeros(n)
    by_input = np.zeros((n, d))
    depth = -(-size // 3) * 3  # the terms of zeta, in whole groups of three

    # The working arrays come from one call, since each call with a constant argument would be compiled apart.
    heights = (d, n, LANES * d * depth, LANES, LANES, LANES, n * d, 1, 1, 1)
    blocks = [aligned_rows(height, m, True) for height in heights]
    w = blocks[0]  # `runs`, padded
    padded_exact = blocks[1]
    T = blocks[2]  # from `_design_row`, for each row of the band and each input
    D = blocks[3]  # the band
    by_A = blocks[4]
    by_weights = blocks[5]
    by_loads = blocks[6]  # `loads` up to the present row, and doubled before it
    C = blocks[7][0]  # one row, which is left at zero after each use
    I = blocks[8][0]
    delta = blocks[9][0]
    has_T = np.empty(d, dtype=np.bool_)
    for j in range(m):
        for k in range(d):
            w[k, j] = runs[k, j]
        for p in range(n):
            padded_exact[p, j] = exact[p, j]

    for start in range(0, m, LANES):
        end = start + LANES
        stop = min(end, m)
        for k in range(d):
            has_T[k] = False
        _weigh_band(A, weights, start, stop, by_A, by_weights)
        for p in range(n):
            # T depends on the runs alone, so the first point that needs it makes it for them all.
            for k in range(d):
                if method[p, k] in (MATERN, MATERN_WIDE) and not has_T[k]:
                    for i in range(start, stop):
                        _design_row(w[k], i, end, P, delta, T[((i - start) * d + k) * depth :])
                    has_T[k] = True

            for j in range(end):
                I[j] = padded_exact[p, j]
            for k in range(d):
                xi = np.uint64(first[p, k])
                load = np.uint64(p * d + k)
                for i in range(start, stop):
                    line = np.uint64(i - start)
                    I_i = I[i]
                    xi_i = rows[xi, i]
                    by_loads[load, i] = loads[p, k, i]
                    total = 0.0
                    if method[p, k] in (SERIES, SQUARED_EXPONENTIAL):
                        # These methods give the row of C itself.
                        if method[p, k] == SERIES:
                            _add_series(rows, first[p, k], terms[p, k], i, end, C)
                        else:
                            _squared_exponential_row(w[k], mu[p, k], s[p, k], i, rows[xi], C)
                        for j in range(end):
                            c = C[j]
                            C[j] = 0.0
                            _update_D(D, line, j, c, xi_i * rows[xi, j], I_i * I[j], additive)
                            total += c * by_loads[load, j]
                    else:
                        # The Matérn closed form gives zeta. All of it but the last group of terms is gathered in C.
                        w_i = w[k, i]
                        centre = mu[p, k]
                        to_lo = np.uint64(size)
                        is_wide = method[p, k] == MATERN_WIDE
                        groups = depth // 3
                        if is_wide:
                            for j in range(i + 1):
                                low = min(w_i, w[k, j]) - centre
                                high = max(w_i, w[k, j]) - centre
                                C[j] = _zeta_between(low, high, s[p, k], P, legendre)
                        for group in range(groups):
                            t = np.uint64(((i - start) * d + k) * depth + 3 * group)
                            hi = _rows_of_group(first[p, k] + 1 + 2 * size * (w_i <= centre), size, group)
                            of_i = _terms_of_run(rows, i, hi, to_lo)
                            if group + 1 < groups:
                                for j in range(end):
                                    if_above, if_below = _three_terms_of_zeta(rows, j, hi, to_lo, of_i, T, t)
                                    C[j] += if_above if w[k, j] > w_i else if_below
                        # The last group is added in the same pass that updates D.
                        if groups == 1 and not (is_wide or additive):  # the usual case, which need not touch C
                            for j in range(end):
                                if_above, if_below = _three_terms_of_zeta(rows, j, hi, to_lo, of_i, T, t)
                                zeta = if_above if w[k, j] > w_i else if_below
                                c = zeta - xi_i * rows[xi, j]
                                D[line, j] = D[line, j] * zeta + I_i * I[j] * c
                                total += c * by_loads[load, j]
                        else:
                            for j in range(end):
                                if_above, if_below = _three_terms_of_zeta(rows, j, hi, to_lo, of_i, T, t)
                                xi_xi = xi_i * rows[xi, j]
                                c = C[j] + (if_above if w[k, j] > w_i else if_below) - xi_xi
                                C[j] = 0.0
                                _update_D(D, line, j, c, xi_xi, I_i * I[j], additive)
                                total += c * by_loads[load, j]
                    by_loads[load, i] *= 2  # later rows meet run i below the diagonal, where an entry counts twice
                    by_input[p, k] += loads[p, k, i] * total
                for j in range(end):
                    I[j] *= rows[xi, j]

            # Every input is now in this point's band of D. It is summed, and cleared for the next point.
            in_A = 0.0
            in_weights = 0.0
            for row in range(stop - start):
                line = np.uint64(row)
                for j in range(end):
                    in_A += D[line, j] * by_A[line, j]
                    in_weights += D[line, j] * by_weights[line, j]
                    D[line, j] = 0.0
            quadratic[p] += in_A
            trace[p] += in_weights
    return quadratic, trace, by_input
