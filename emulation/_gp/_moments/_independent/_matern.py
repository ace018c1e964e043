"""Expectations of every half-integer Matérn kernel under a normal input, in closed form.

W ~ N(mu, s^2)   the input, in scaled units
w                a run's value of that input
c                the kernel, P(|W - w|) exp(-|W - w|), for a polynomial P with `size` coefficients
xi, psi, zeta    E[c], E[W c], and E[c c'] for two runs, as in the paper

Everything follows from the partial moments E[X^a exp(-rate X); X > 0] of a normal X. A run's near side is the one that
mu is on, where X = |W - w| has the mean |mu - w|. On its far side X has the mean -|mu - w|.
"""

import math
from fractions import Fraction
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ...._numerics import FAR, Array, IndexVector, Matrix, Vector, exp, mills, routine, subroutine
from ..._kriging import matern_polynomial
from ._pairs import LANES

_ROOT_2PI = math.sqrt(2 * math.pi)

# The exponential of a scaled input below this, times that of another, is far from the ends of float64.
_MODERATE = 150.0

# Beyond this many standard deviations, a normal has no mass that float64 could notice.
_CLEAR = 12.0

# A standard deviation is raised to this before it divides.
_LEAST_SD = 1e-100

# The forward recursion for partial moments cancels where the input is wide, with rate * s^2 above the first of these,
# and the run is deep in the tail, by more standard deviations than the second.
_WIDE_SHIFT = 2.5
_DEEP_TAIL = 3

_Count = int | np.int64


@cache
def derivatives(order: int, terms: int) -> Array:
    """Give G (terms + 1, size), whose row n is the polynomial G_n in d^n/dx^n [P(x) exp(-x)] = G_n(x) exp(-x)."""
    rows = [list(matern_polynomial(order))]
    for _ in range(terms):
        last = [*rows[-1], Fraction(0)]
        rows.append([(a + 1) * last[a + 1] - last[a] for a in range(order + 1)])
    return np.array(rows, dtype=float)


@subroutine()
def _distances(w: Array, m: _Count, mu: float, s: float, distance: Array, density: Array) -> None:
    """Write the first m runs' distances from mu, and the standard normal density that many deviations out."""
    inverse = 1 / max(s, _LEAST_SD)
    for j in range(m):
        distance[j] = min(abs(mu - w[j]), FAR + _CLEAR * s)
        z = distance[j] * inverse
        density[j] = exp(-0.5 * z * z) * (1 / _ROOT_2PI if z < _CLEAR else 0.0)


@subroutine()
def _partial_moments(
    distance: Array, density: Array, m: _Count, side: float, s: float, rate: float, out: Array
) -> None:
    """Write out[a, j] = E[X^a exp(-rate X); X > 0] for X ~ N(side * distance[j], s^2). The near `side` is 1."""
    size = len(out)
    shift = rate * s * s  # the factor exp(-rate X) lowers the normal's mean by this
    inverse = 1 / max(s, _LEAST_SD)
    for j in range(m):
        out[0, j] = density[j] * mills(abs(side * distance[j] - shift) * inverse)
    if side > 0:  # that was the smaller tail, so where the shifted mean is above zero it is taken from the whole
        for j in range(m):
            whole = exp(rate * (0.5 * shift - distance[j]))
            out[0, j] = whole - out[0, j] if distance[j] >= shift else out[0, j]
    if size > 1:
        for j in range(m):
            out[1, j] = (side * distance[j] - shift) * out[0, j] + s * density[j]
    for a in range(2, size):
        this = np.uint64(a)
        last = np.uint64(a - 1)
        before = np.uint64(a - 2)
        weight = (a - 1) * s * s
        for j in range(m):
            out[this, j] = (side * distance[j] - shift) * out[last, j] + weight * out[before, j]

    # Deep in a wide tail that recursion cancels. Backwards it is the continued fraction of Mills's ratio, which gives
    # each moment over the one before.
    if shift > _WIDE_SHIFT:
        for j in range(m):
            z = (shift - side * distance[j]) * inverse
            if z > _DEEP_TAIL and density[j] > 0:
                depth = size + 8 + int(450 / (z * z) + 40 * math.sqrt(size) / z)  # it converges sooner further out
                ratio = 0.0
                for a in range(depth, 0, -1):
                    ratio = a / (ratio + z)
                    if a < size:
                        out[a, j] = s * ratio
                for a in range(1, size):
                    out[a, j] *= out[a - 1, j]


def room_for_sides(points: int, runs: int, order: int) -> Array:
    """Allocate `sides`, which holds the partial moments that all of a point's Hermite rows share.

    Each point has 2 * size + 1 rows. The first `size` are the sums of the moments on the two sides of a run, which
    even derivatives need. The next `size` are those above it less those below, for odd ones. The last is the density.
    """
    size = order + 1
    return np.empty((points * (2 * size + 1), -(-runs // LANES) * LANES))


@subroutine()
def _sides_if_clear(w: Array, mu: float, s: float, size: int, distance: Array, sides: Array, base: int) -> None:
    """Fill a point's `sides` from their first row, as if all of the input's mass were on each run's near side.

    That is so for a run that is clear of the input's spread, and it needs no special function. `distance` is left with
    each run's distance from mu, less s^2.
    """
    m = len(w)
    variance = s * s
    even = np.uint64(base)
    odd = np.uint64(base + size)
    density_row = np.uint64(base + 2 * size)
    for j in range(m):
        distance[j] = min(abs(mu - w[j]), FAR + _CLEAR * s) - variance
        sides[odd, j] = math.copysign(sides[even, j], mu - w[j])
        sides[density_row, j] = 0.0
    for a in range(1, size):
        even = np.uint64(base + a)
        last = np.uint64(base + a - 1)
        before = np.uint64(base + max(a - 2, 0))
        odd = np.uint64(base + size + a)
        weight = (a - 1) * variance
        for j in range(m):
            moment = distance[j] * sides[last, j] + weight * sides[before, j]
            sides[even, j] = moment
            sides[odd, j] = math.copysign(moment, mu - w[j])


@subroutine()
def _gather_close(w: Array, s: float, distance: Array, place: NDArray[np.uint64], close: Array) -> np.uint64:
    """Pack the runs within the input's spread into `close`, with their positions in `place`, and give their number."""
    count = np.uint64(0)
    limit = max(_CLEAR * s - s * s, 0.0)
    for j in range(len(w)):  # with no branch: an entry that is not counted is overwritten by the next
        place[count] = j
        close[count] = w[j]
        count += np.uint64(distance[j] <= limit)
    return count


@subroutine()
def _densities_of_jumps(w: Array, mu: float, s: float, count: int, sides: Array, row: int, hermite: Array) -> None:
    """Write hermite[1 + r] = He_r(z) times the density at z = (w - mu) / s, for r below `count`. Row 0 stays zero."""
    m = len(w)
    if count > 0:
        density_row = np.uint64(row)
        for j in range(m):
            hermite[1, j] = sides[density_row, j]
    inverse = 1 / max(s, _LEAST_SD)
    for r in range(count - 1):
        before = np.uint64(r)
        last = np.uint64(r + 1)
        this = np.uint64(r + 2)
        for j in range(m):
            hermite[this, j] = (w[j] - mu) * inverse * hermite[last, j] - r * hermite[before, j]


@subroutine()
def _write_rows(
    s: float, terms: int, G: Array, sides: Array, base: int, hermite: Array, rows: Array, first: int
) -> None:
    """Write one point's Hermite rows, each as its smooth part from `sides` plus its jumps from `hermite`."""
    size = G.shape[1]
    width = rows.shape[1]
    first_jump = 2 * size - 1
    norm = 1.0  # 1 / sqrt(n!)
    power = 1.0  # s^n
    for n in range(terms + 1):
        row = np.uint64(first + n)
        side = np.uint64(base + n % 2 * size)
        for a in range(0, size, 3):  # three coefficients at a time, with no weight on any beyond the last
            b = min(a + 1, size - 1)
            c = min(a + 2, size - 1)
            scale = norm * power
            weight_a = scale * G[n, a]
            weight_b = scale * G[n, b] * (b > a)
            weight_c = scale * G[n, c] * (c > b)
            row_a = side + np.uint64(a)
            row_b = side + np.uint64(b)
            row_c = side + np.uint64(c)
            for j in range(width):
                three = weight_a * sides[row_a, j] + weight_b * sides[row_b, j] + weight_c * sides[row_c, j]
                rows[row, j] = rows[row, j] + three if a else three
        for k in range(first_jump, n, 2):
            weight = 2 * G[k, 0] * norm * s**k
            degree = np.uint64(n - k)
            for j in range(width):
                rows[row, j] += weight * hermite[degree, j]
        norm = norm / math.sqrt(n + 1.0)
        power = power * s


@routine(steps=lambda sides, terms, G, **_: sides.shape[1] * (10 * G.shape[1] + 2 * terms + terms**2 / 8).sum())
def hermite_rows(
    w: Vector,
    mu: Vector,
    s: Vector,
    sides: Matrix,
    fresh: bool,
    at: IndexVector,
    first: IndexVector,
    terms: IndexVector,
    G: Matrix,
    rows: Matrix,
) -> None:
    """Write rows[first + n] = E[c He_n((W - mu) / s)] / sqrt(n!), for n = 0 to `terms`, for each of the points `at`.

    Row 0 is xi, row 1 is (psi - mu xi) / s, and the products of rows 1, 2, ... add up to zeta - xi xi'.
    By Stein's identity, row n is s^n / sqrt(n!) times the expected n-th derivative of c. That has a smooth part on
    each side of the run, and a density term for each odd derivative that jumps there. G is from `derivatives`.

    The costly part, which every degree shares, is worked out into `sides` if `fresh`, and otherwise read from there.
    Where nothing will read it again, `sides` need have room for only one point.
    """
    m = sides.shape[1]  # the runs, with padding
    size = G.shape[1]
    first_jump = 2 * size - 1  # the lowest derivative of c that jumps at the run
    padded = np.zeros(m)
    for j in range(len(w)):
        padded[j] = w[j]
    most_terms = 0
    for point in range(len(terms)):
        most_terms = max(most_terms, terms[point])
    hermite = np.zeros((most_terms + 1, m))
    distance = np.empty(m)
    density = np.empty(m)
    close = np.zeros(m)
    place = np.empty(m, np.uint64)
    near = np.empty((size, m))
    far = np.empty((size, m))

    # exp(w) and exp(-w) serve every point, which then needs no exponential for each run.
    rising = np.empty(m)
    falling = np.empty(m)
    extent = 0.0
    if fresh:
        for j in range(m):
            rising[j] = exp(padded[j])
            falling[j] = exp(-padded[j])
            extent = max(extent, abs(padded[j]))

    for point in range(len(at)):
        centre = mu[at[point]]
        sd = s[at[point]]
        base = at[point] * (2 * size + 1) % len(sides)
        if fresh:
            # Every run is first taken as clear of the input's spread, with the moment exp(s^2 / 2 - |mu - w|).
            variance = sd * sd
            even = np.uint64(base)
            if max(extent, abs(centre), variance) < _MODERATE:
                above = exp(0.5 * variance + centre)
                below = exp(0.5 * variance - centre)
                for j in range(m):
                    sides[even, j] = min(above * falling[j], below * rising[j])
            else:
                for j in range(m):
                    sides[even, j] = exp(0.5 * variance - abs(centre - padded[j]))
            _sides_if_clear(padded, centre, sd, size, distance, sides, base)

            # Those that are close to it are then done again, with both sides.
            count = _gather_close(padded, sd, distance, place, close)
            whole = -(-np.int64(count) // 4) * 4  # padded to whole vectors
            _distances(close, whole, centre, sd, distance, density)
            _partial_moments(distance, density, whole, 1.0, sd, 1.0, near)
            _partial_moments(distance, density, whole, -1.0, sd, 1.0, far)
            for a in range(size):
                even = np.uint64(base + a)
                odd = np.uint64(base + size + a)
                for j in range(count):
                    sides[even, place[j]] = near[a, j] + far[a, j]
                    sides[odd, place[j]] = math.copysign(1.0, centre - close[j]) * (near[a, j] - far[a, j])
            density_row = np.uint64(base + 2 * size)
            for j in range(count):
                sides[density_row, place[j]] = density[j]
        _densities_of_jumps(padded, centre, sd, terms[point] - first_jump, sides, base + 2 * size, hermite)
        _write_rows(sd, terms[point], G, sides, base, hermite, rows, first[point])


@routine(steps=lambda w, mu, P, **_: 25 * len(w) * len(mu) * len(P))
def zeta_rows(w: Vector, mu: Vector, s: Vector, first: IndexVector, between: bool, P: Vector, rows: Matrix) -> None:
    """Write the terms of zeta that depend on the point and on one run, as 4 * size rows from each point's `first`.

    For runs w_lo <= w_hi at distance delta, and T_a = P^(a)(delta) exp(-delta) / a!,

        zeta = sum_a T_a (Hi_a[hi] + Lo_a[lo] + Full_a[either run], if mu lies between them)

    The first rows are Hi and Lo as a run above mu meets them, with Full taken into Lo for the runs that are not above.
    Then come Hi and Lo as the other runs meet them, with Full taken into Hi for the runs above mu.

    The integral between the runs is written with the tails that point away from mu, which are small. It cancels when
    s is large. Then `between` is false, and the pair loop integrates that part itself.
    """
    m = len(w)
    size = len(P)
    distance = np.empty(m)
    density = np.empty(m)
    # Hi_a or Lo_a is `outward` if the other run of the pair is on the side towards mu, and `inward` if not.
    outward = np.empty(m)
    inward = np.empty(m)
    across = np.empty(m)  # Full_a
    # These are the partial moments with rate 2 on each side, for beyond both runs.
    near = np.empty((2 * size - 1, m))
    far = np.empty((2 * size - 1, m))
    # These have rate 0, for between the runs: the far side's partial moments, and its moments over the whole line.
    tail = np.zeros((2 * size - 1, m))
    full = np.zeros((2 * size - 1, m))
    for point in range(len(mu)):
        centre = mu[point]
        sd = s[point]
        _distances(w, m, centre, sd, distance, density)
        _partial_moments(distance, density, m, 1.0, sd, 2.0, near)
        _partial_moments(distance, density, m, -1.0, sd, 2.0, far)
        if between:
            _partial_moments(distance, density, m, -1.0, sd, 0.0, tail)
            for j in range(m):
                full[0, j] = 1.0
            for a in range(1, len(full)):
                last = np.uint64(a - 1)
                before = np.uint64(max(a - 2, 0))
                weight = (a - 1) * sd * sd
                for j in range(m):
                    full[a, j] = weight * full[before, j] - distance[j] * full[last, j]

        for a in range(size):
            base = first[point] + a
            hi = np.uint64(base)
            lo = np.uint64(base + size)
            to_second_half = np.uint64(2 * size)
            for j in range(m):
                outward[j] = 0.0
                inward[j] = 0.0
                across[j] = 0.0
            for b in range(size):
                unsigned = P[b]
                signed_by_a = P[b] * (1 - a % 2 * 2)  # times (-1)^a
                signed_by_b = P[b] * (1 - b % 2 * 2)
                power = np.uint64(a + b)
                for j in range(m):
                    outward[j] += unsigned * far[power, j] - signed_by_b * tail[power, j]
                    inward[j] += unsigned * near[power, j] + signed_by_a * tail[power, j]
                for j in range(m):
                    across[j] += signed_by_b * full[power, j]
            for j in range(m):
                rows[hi, j] = outward[j] if w[j] > centre else inward[j]
                rows[hi + to_second_half, j] = outward[j] + across[j] if w[j] > centre else inward[j]
            for j in range(m):
                rows[lo, j] = inward[j] if w[j] > centre else outward[j] + across[j]
                rows[lo + to_second_half, j] = inward[j] if w[j] > centre else outward[j]
