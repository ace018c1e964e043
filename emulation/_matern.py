"""Expectations of every half-integer Matérn kernel under a normal input, in closed form.

In scaled units the input is W ~ N(mu, s^2), a run is at w, and c = P(|W - w|) exp(-|W - w|).
Everything follows from the partial moments E[X^a exp(-rate X); X > 0] of a normal X.
"""

import math
from functools import cache

import numpy as np

from ._arrays import Array, Indices
from ._compute import compiled
from ._kernels import FAR, matern_polynomial

_ROOT_2PI = math.sqrt(2 * math.pi)
_CLEAR = 9.0  # standard deviations beyond which a normal has no mass in float64


@cache
def derivatives(order: int, terms: int) -> Array:
    """Row n holds the polynomial G_n in d^n/dx^n [P(x) exp(-x)] = G_n(x) exp(-x)."""
    rows = [list(matern_polynomial(order))]
    for _ in range(terms):
        last = [*rows[-1], 0]
        rows.append([(a + 1) * last[a + 1] - last[a] for a in range(order + 1)])
    return np.array(rows, dtype=float)


@compiled()
def _partial_moments(d: float, s: float, rate: float, out: Array) -> None:
    """out[a] = E[X^a exp(-rate X); X > 0] for X ~ N(d, s^2)."""
    centre = d - rate * s * s
    if centre < 0 and d <= -_CLEAR * s:
        out[:] = 0.0
        return
    z = centre / s if s > 0 else math.inf
    density = math.exp(-0.5 * (d / s) ** 2) / _ROOT_2PI if z < _CLEAR else 0.0
    if z > -3.0 or (s < 0.25 and z > -12.0):
        mass = 0.5 * math.erfc(-z / math.sqrt(2.0)) if z < _CLEAR else 1.0
        out[0] = math.exp(rate * (0.5 * rate * s * s - d)) * mass
        for a in range(1, len(out)):
            out[a] = centre * out[a - 1] + (s * density if a == 1 else (a - 1) * s * s * out[a - 2])
        return
    # Deep in a wide tail that recursion cancels and its first factor overflows. Backwards it is the
    # continued fraction of Mills's ratio, which gives each moment over the one before.
    ratio = 0.0
    for a in range(len(out) + 8 + int(450 / (z * z) + 40 * math.sqrt(len(out)) / -z), 0, -1):
        ratio = a / (ratio - z)
        if a < len(out):
            out[a] = s * ratio
    out[0] = density / (ratio - z)
    for a in range(1, len(out)):
        out[a] *= out[a - 1]


@compiled()
def hermite_rows(
    w: Array, mu: Array, s: Array, first: Indices, terms: Indices, G: Array, rows: Array
) -> None:
    """rows[first + n] = E[c He_n((W - mu) / s)] / sqrt(n!) for n = 0 to terms, at each point.

    Row 0 is xi, row 1 is (psi - mu xi) / s, and the products of rows 1, 2, ... add up to zeta - xi xi'.
    By Stein's identity row n is s^n / sqrt(n!) times the expected n-th derivative of c: a smooth part on
    each side of the run, and a density term for each odd derivative that jumps there.
    """
    m, size = len(w), G.shape[1]
    even, odd = np.empty((size, m)), np.empty((size, m))
    near, far = np.empty(size), np.empty(size)
    hermite = np.empty((len(G), m))
    for point in range(len(mu)):
        sd, top, base = s[point], terms[point], first[point]
        for j in range(m):
            d = mu[point] - w[j]
            distance, sign = min(abs(d), FAR + _CLEAR * sd), 1.0 if d >= 0 else -1.0
            centre = distance - sd * sd
            if centre >= _CLEAR * sd:  # the whole input lies on one side of this run
                before, moment = 0.0, math.exp(0.5 * sd * sd - distance)
                for a in range(size):
                    even[a, j], odd[a, j] = moment, sign * moment
                    before, moment = moment, centre * moment + a * sd * sd * before
                continue
            _partial_moments(distance, sd, 1.0, near)
            _partial_moments(-distance, sd, 1.0, far)
            for a in range(size):
                even[a, j], odd[a, j] = near[a] + far[a], sign * (near[a] - far[a])

        jump = 2 * size - 1  # the first derivative that jumps
        if top > jump and sd > 0:
            for j in range(m):
                z = (w[j] - mu[point]) / sd
                before, value = 0.0, math.exp(-0.5 * z * z) / _ROOT_2PI if abs(z) < _CLEAR else 0.0
                for r in range(top - jump):
                    hermite[r, j] = value
                    before, value = value, z * value - r * before

        norm = 1.0
        for n in range(top + 1):
            row, factor = np.uint64(base + n), norm * sd**n
            for j in range(m):
                rows[row, j] = 0.0
            for a in range(size):
                weight = factor * G[n, a]
                if n % 2:
                    for j in range(m):
                        rows[row, j] += weight * odd[a, j]
                else:
                    for j in range(m):
                        rows[row, j] += weight * even[a, j]
            for k in range(jump, n if sd > 0 else 0, 2):
                weight, r = 2 * G[k, 0] * norm * sd**k, np.uint64(n - 1 - k)
                for j in range(m):
                    rows[row, j] += weight * hermite[r, j]
            norm /= math.sqrt(n + 1.0)


@compiled()
def zeta_rows(w: Array, mu: Array, s: Array, first: Indices, between: bool, P: Array, rows: Array) -> None:
    """The terms of zeta that depend on the point and on one run.

    For runs w_lo <= w_hi at distance delta, and T_a = P^(a)(delta) exp(-delta) / a!,

        zeta = sum_a T_a (Hi_a[hi] + Lo_a[lo] + Full_a[either run], if mu lies between them)

    and the rows from `first` are Hi, Lo and Full. The integral between the runs is written with the tails
    that point away from mu, which are small. It cancels when s is large; then `between` is false, and the
    pair loop integrates that part itself.
    """
    size = len(P)
    toward, away = np.empty(2 * size - 1), np.empty(2 * size - 1)
    tail, full = np.zeros(2 * size - 1), np.zeros(2 * size - 1)
    for point in range(len(mu)):
        sd, base = s[point], first[point]
        for j in range(len(w)):
            distance = min(abs(mu[point] - w[j]), FAR + _CLEAR * sd)
            _partial_moments(distance, sd, 2.0, toward)
            _partial_moments(-distance, sd, 2.0, away)
            if between:
                _partial_moments(-distance, sd, 0.0, tail)
                full[0] = 1.0
                for a in range(1, len(full)):
                    full[a] = -distance * full[a - 1] + (a - 1) * sd * sd * full[max(a - 2, 0)]
            outer, inner = (base, base + size) if w[j] > mu[point] else (base + size, base)
            for a in range(size):
                outward = inward = whole = 0.0
                for b in range(size):
                    outward += P[b] * (away[a + b] - (-1.0 if b % 2 else 1.0) * tail[a + b])
                    inward += P[b] * (toward[a + b] + (-1.0 if a % 2 else 1.0) * tail[a + b])
                    whole += P[b] * (-1.0 if b % 2 else 1.0) * full[a + b]
                rows[outer + a, j], rows[inner + a, j], rows[base + 2 * size + a, j] = outward, inward, whole
