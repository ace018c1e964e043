"""Expectations of every half-integer Matérn kernel under a normal input, in closed form.

In scaled units the input is W ~ N(mu, s^2), a run is at w, and c = P(|W - w|) exp(-|W - w|).
Everything follows from the partial moments E[X^a exp(-rate X); X > 0] of a normal X.
"""

import math
from fractions import Fraction
from functools import cache

import numpy as np

from ..._numerics import FAR, Array, IndexVector, Matrix, Vector, exp, mills, part, routine
from .._kriging import matern_polynomial
from ._pairs import LANES

_ROOT_2PI = math.sqrt(2 * math.pi)
_MODERATE = 150.0  # a scaled input whose exponential, times another, is far from the ends of float64
_CLEAR = 12.0  # standard deviations beyond which a normal has no mass that float64 could notice


@cache
def derivatives(order: int, terms: int) -> Array:
    """Row n holds the polynomial G_n in d^n/dx^n [P(x) exp(-x)] = G_n(x) exp(-x)."""
    rows = [list(matern_polynomial(order))]
    for _ in range(terms):
        last = [*rows[-1], Fraction(0)]
        rows.append([(a + 1) * last[a + 1] - last[a] for a in range(order + 1)])
    return np.array(rows, dtype=float)


@part()
def _distances(w: Array, m: int, mu: float, s: float, distance: Array, density: Array) -> None:
    """The first m runs' distances from mu, and the standard normal density that many deviations out."""
    inverse = 1 / max(s, 1e-100)
    for j in range(m):
        distance[j] = min(abs(mu - w[j]), FAR + _CLEAR * s)
        z = distance[j] * inverse
        density[j] = exp(-0.5 * z * z) * (1 / _ROOT_2PI if z < _CLEAR else 0.0)


@part()
def _partial_moments(distance: Array, density: Array, m: int, side: float, s: float, rate: float, out: Array) -> None:
    """out[a, j] = E[X^a exp(-rate X); X > 0] for X ~ N(side * distance[j], s^2)."""
    size, shift, inverse = len(out), rate * s * s, 1 / max(s, 1e-100)
    for j in range(m):
        out[0, j] = density[j] * mills(abs(side * distance[j] - shift) * inverse)
    for j in range(m if side > 0 else 0):
        whole = exp(rate * (0.5 * shift - distance[j]))
        out[0, j] = whole - out[0, j] if distance[j] >= shift else out[0, j]
    for j in range(m if size > 1 else 0):
        out[1, j] = (side * distance[j] - shift) * out[0, j] + s * density[j]
    for a in range(2, size):
        this, last, before, weight = np.uint64(a), np.uint64(a - 1), np.uint64(a - 2), (a - 1) * s * s
        for j in range(m):
            out[this, j] = (side * distance[j] - shift) * out[last, j] + weight * out[before, j]
    # Deep in a wide tail that recursion cancels. Backwards it is the continued fraction of Mills's ratio,
    # which gives each moment over the one before.
    for j in range(m if shift > 2.5 else 0):
        z = (shift - side * distance[j]) * inverse
        if z > 3 and density[j] > 0:
            ratio = 0.0
            for a in range(size + 8 + int(450 / (z * z) + 40 * math.sqrt(size) / z), 0, -1):
                ratio = a / (ratio + z)
                if a < size:
                    out[a, j] = s * ratio
            for a in range(1, size):
                out[a, j] *= out[a - 1, j]


def room_for_sides(points: int, runs: int, order: int) -> Array:
    """For each point: the sums and differences of the partial moments on either side of a run, and the density."""
    return np.empty((points * (2 * order + 3), -(-runs // LANES) * LANES))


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
    """rows[first + n] = E[c He_n((W - mu) / s)] / sqrt(n!) for n = 0 to terms, for the points `at`.

    Row 0 is xi, row 1 is (psi - mu xi) / s, and the products of rows 1, 2, ... add up to zeta - xi xi'.
    By Stein's identity row n is s^n / sqrt(n!) times the expected n-th derivative of c: a smooth part on
    each side of the run, and a density term for each odd derivative that jumps there.

    The costly part, which every degree shares, is worked out into `sides` if `fresh`, and otherwise read from there.
    Where nothing will read it again, `sides` need have room for only one point.
    """
    m, size, width = sides.shape[1], G.shape[1], rows.shape[1]
    padded, distance, density, close = np.zeros(m), np.empty(m), np.empty(m), np.zeros(m)
    most = 0
    for j in range(len(w)):  # numba takes seconds to compile a slice's assignment
        padded[j] = w[j]
    for point in range(len(terms)):
        most = max(most, terms[point])
    near, far, place = np.empty((size, m)), np.empty((size, m)), np.empty(m, np.uint64)
    hermite, jump = np.zeros((most + 1, m)), 2 * size - 1  # the first derivative that jumps
    rising, falling, extent = np.empty(m), np.empty(m), 0.0
    for j in range(m if fresh else 0):
        rising[j], falling[j], extent = exp(padded[j]), exp(-padded[j]), max(extent, abs(padded[j]))
    for point in range(len(at)):
        centre, sd, top, base = mu[at[point]], s[at[point]], terms[point], at[point] * (2 * size + 1) % len(sides)
        kept, shift = np.uint64(base + 2 * size), sd * sd
        if fresh:
            # A run that is clear of the input's spread has all its mass on one side, and needs no special function.
            even, odd = np.uint64(base), np.uint64(base + size)
            if max(extent, abs(centre), shift) < _MODERATE:
                above, below = exp(0.5 * shift + centre), exp(0.5 * shift - centre)
                for j in range(m):
                    sides[even, j] = min(above * falling[j], below * rising[j])
            else:
                for j in range(m):
                    sides[even, j] = exp(0.5 * shift - abs(centre - padded[j]))
            for j in range(m):
                distance[j] = min(abs(centre - padded[j]), FAR + _CLEAR * sd) - shift
                sides[odd, j], sides[kept, j] = math.copysign(sides[even, j], centre - padded[j]), 0.0
            for a in range(1, size):
                this, last, before = np.uint64(base + a), np.uint64(base + a - 1), np.uint64(base + max(a - 2, 0))
                odd, weight = np.uint64(base + size + a), (a - 1) * shift
                for j in range(m):
                    moment = distance[j] * sides[last, j] + weight * sides[before, j]
                    sides[this, j], sides[odd, j] = moment, math.copysign(moment, centre - padded[j])

            count, reach = np.uint64(0), max(_CLEAR * sd - shift, 0.0)
            for j in range(m):
                place[count], close[count] = j, padded[j]
                count += np.uint64(distance[j] <= reach)
            whole = -(-np.int64(count) // 4) * 4  # a loop's remainder runs one element at a time
            _distances(close, whole, centre, sd, distance, density)
            _partial_moments(distance, density, whole, 1.0, sd, 1.0, near)
            _partial_moments(distance, density, whole, -1.0, sd, 1.0, far)
            for a in range(size):
                even, odd = np.uint64(base + a), np.uint64(base + size + a)
                for j in range(count):
                    sides[even, place[j]] = near[a, j] + far[a, j]
                    sides[odd, place[j]] = math.copysign(1.0, centre - close[j]) * (near[a, j] - far[a, j])
            for j in range(count):
                sides[kept, place[j]] = density[j]
        for j in range(m if top > jump else 0):
            hermite[1, j] = sides[kept, j]
        inverse = 1 / max(sd, 1e-100)
        for r in range(top - jump - 1):
            before, last, this = np.uint64(r), np.uint64(r + 1), np.uint64(r + 2)
            for j in range(m):
                hermite[this, j] = (padded[j] - centre) * inverse * hermite[last, j] - r * hermite[before, j]

        norm = power = 1.0
        for n in range(top + 1):
            row, side = np.uint64(first[point] + n), np.uint64(base + n % 2 * size)
            for a in range(0, size, 3):  # three at a time, with no weight on any beyond the last
                b, c, scale = min(a + 1, size - 1), min(a + 2, size - 1), norm * power
                on_a, on_b, on_c = scale * G[n, a], scale * G[n, b] * (b > a), scale * G[n, c] * (c > b)
                of_a, of_b, of_c = side + np.uint64(a), side + np.uint64(b), side + np.uint64(c)
                for j in range(width):
                    three = on_a * sides[of_a, j] + on_b * sides[of_b, j] + on_c * sides[of_c, j]
                    rows[row, j] = rows[row, j] + three if a else three
            for k in range(jump, n, 2):
                weight, degree = 2 * G[k, 0] * norm * sd**k, np.uint64(n - k)
                for j in range(width):
                    rows[row, j] += weight * hermite[degree, j]
            norm, power = norm / math.sqrt(n + 1.0), power * sd


@routine(steps=lambda w, mu, P, **_: 25 * len(w) * len(mu) * len(P))
def zeta_rows(w: Vector, mu: Vector, s: Vector, first: IndexVector, between: bool, P: Vector, rows: Matrix) -> None:
    """The terms of zeta that depend on the point and on one run.

    For runs w_lo <= w_hi at distance delta, and T_a = P^(a)(delta) exp(-delta) / a!,

        zeta = sum_a T_a (Hi_a[hi] + Lo_a[lo] + Full_a[either run], if mu lies between them)

    The rows from `first` are Hi and Lo as a run above mu meets them, with Full taken into Lo for the runs that are
    not. Then come Hi and Lo as the other runs meet them, with Full taken into Hi for the runs above mu.

    The integral between the runs is written with the tails that point away from mu, which are small. It cancels when
    s is large; then `between` is false, and the pair loop integrates that part itself.
    """
    m, size = len(w), len(P)
    distance, density, outward, inward, across = np.empty(m), np.empty(m), np.empty(m), np.empty(m), np.empty(m)
    toward, away = np.empty((2 * size - 1, m)), np.empty((2 * size - 1, m))
    tail, full = np.zeros((2 * size - 1, m)), np.zeros((2 * size - 1, m))
    for point in range(len(mu)):
        centre, sd = mu[point], s[point]
        _distances(w, m, centre, sd, distance, density)
        _partial_moments(distance, density, m, 1.0, sd, 2.0, toward)
        _partial_moments(distance, density, m, -1.0, sd, 2.0, away)
        if between:
            _partial_moments(distance, density, m, -1.0, sd, 0.0, tail)
            for j in range(m):
                full[0, j] = 1.0
            for a in range(1, len(full)):
                last, before, weight = np.uint64(a - 1), np.uint64(max(a - 2, 0)), (a - 1) * sd * sd
                for j in range(m):
                    full[a, j] = weight * full[before, j] - distance[j] * full[last, j]
        for a in range(size):
            base = first[point] + a
            hi, lo, step = np.uint64(base), np.uint64(base + size), np.uint64(2 * size)
            for j in range(m):
                outward[j], inward[j], across[j] = 0.0, 0.0, 0.0
            for b in range(size):
                plain, by_a, by_b, power = P[b], P[b] * (1 - a % 2 * 2), P[b] * (1 - b % 2 * 2), np.uint64(a + b)
                for j in range(m):
                    outward[j] += plain * away[power, j] - by_b * tail[power, j]
                    inward[j] += plain * toward[power, j] + by_a * tail[power, j]
                for j in range(m):
                    across[j] += by_b * full[power, j]
            for j in range(m):
                rows[hi, j] = outward[j] if w[j] > centre else inward[j]
                rows[hi + step, j] = outward[j] + across[j] if w[j] > centre else inward[j]
            for j in range(m):
                rows[lo, j] = inward[j] if w[j] > centre else outward[j] + across[j]
                rows[lo + step, j] = inward[j] if w[j] > centre else outward[j]
