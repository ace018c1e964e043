"""Expectations of the squared exponential c = exp(-(W - w)^2) for W ~ N(mu, s^2), in closed form."""

import math

import numpy as np

from ..._numerics import IndexVector, Matrix, Vector, routine


@routine(steps=lambda w, terms, **_: len(w) * (terms + 1).sum())
def hermite_rows(
    w: Vector, mu: Vector, s: Vector, at: IndexVector, first: IndexVector, terms: IndexVector, rows: Matrix
) -> None:
    """As `_matern.hermite_rows`. Here xi is a Gaussian in mu, so its derivatives obey Hermite's recursion."""
    for point in range(len(at)):
        centre, sd, base = mu[at[point]], s[at[point]], first[point]
        width = 1 + 2 * sd * sd
        for j in range(len(w)):
            rows[base, j] = math.exp(-((centre - w[j]) ** 2) / width) / math.sqrt(width)
        for n in range(terms[point]):
            last, before = np.uint64(base + n), np.uint64(base + max(n - 1, 0))
            row, factor, back = (np.uint64(base + n + 1), -2 * sd / (width * math.sqrt(n + 1.0)), sd * math.sqrt(n))
            for j in range(len(w)):
                rows[row, j] = factor * ((centre - w[j]) * rows[last, j] + back * rows[before, j])
