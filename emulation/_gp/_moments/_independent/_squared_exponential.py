"""Expectations of the squared exponential kernel under a normal input, in closed form.

In scaled units the input is W ~ N(mu, s^2), a run is at w, and the kernel is c = exp(-(W - w)^2). Its expectation is

    xi = exp(-(mu - w)^2 / widening) / sqrt(widening),    widening = 1 + 2 s^2
"""

import math

import numpy as np

from ...._numerics import IndexVector, Matrix, Vector, routine


@routine(steps=lambda w, terms, **_: len(w) * (terms + 1).sum())
def hermite_rows(
    w: Vector, mu: Vector, s: Vector, at: IndexVector, first: IndexVector, terms: IndexVector, rows: Matrix
) -> None:
    """Write rows[first + n] = E[c He_n((W - mu) / s)] / sqrt(n!), for n = 0 to `terms`, for each of the points `at`.

    Row 0 is xi. That is a Gaussian in mu, so its derivatives, which give the other rows, obey Hermite's recursion.
    """
    for point in range(len(at)):
        centre = mu[at[point]]
        sd = s[at[point]]
        base = first[point]
        widening = 1 + 2 * sd * sd
        for j in range(len(w)):
            rows[base, j] = math.exp(-((centre - w[j]) ** 2) / widening) / math.sqrt(widening)
        for n in range(terms[point]):
            last = np.uint64(base + n)
            before = np.uint64(base + max(n - 1, 0))
            this = np.uint64(base + n + 1)
            factor = -2 * sd / (widening * math.sqrt(n + 1.0))
            weight_before = sd * math.sqrt(n)
            for j in range(len(w)):
                rows[this, j] = factor * ((centre - w[j]) * rows[last, j] + weight_before * rows[before, j])
