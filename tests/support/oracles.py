"""Expected values, computed without the code under test."""

import functools
import itertools
import math
from pathlib import Path

import mpmath as mp
import numpy as np

DATA = Path(__file__).parents[1] / "data"
KERNELS = ["exponential", "matern-1.5", "matern-2.5", "matern-3.5", "matern-5.5", "squared-exponential"]


def kernel_1d(kernel, distance, lib=np):
    """The paper's Table 1 and equation for the general Matérn, at distance / range."""
    if kernel == "squared-exponential":
        return lib.exp(-(distance**2))
    p = 0 if kernel == "exponential" else int(kernel.split("-")[1][:-2])
    d = abs(distance) * lib.sqrt(2 * p + 1)
    f = math.factorial
    series = sum(f(p + i) // (f(i) * f(p - i)) * (2 * d) ** (p - i) for i in range(p + 1))
    return lib.exp(-d) * series * f(p) / f(2 * p)


def dense_kriging(x, y, new, ranges, nugget, kernel, form="product", basis=lambda x: np.ones((len(x), 1))):
    """The paper's kriging mean and variance as printed, with explicit inverses."""

    def c(a, b):
        if form == "radial":
            return kernel_1d(kernel, np.linalg.norm((a[:, None] - b) / ranges, axis=2))
        each = kernel_1d(kernel, (a[:, None] - b) / ranges)
        return each.prod(axis=2) if form == "product" else each.sum(axis=2)

    inverse, H, r = np.linalg.inv(c(x, x) + nugget * np.eye(len(x))), basis(x), c(new, x)
    C = np.linalg.inv(H.T @ inverse @ H)
    b = C @ H.T @ inverse @ y
    sigma2 = (y - H @ b) @ inverse @ (y - H @ b) / (len(x) - H.shape[1])
    g = basis(new) - r @ inverse @ H
    variance = c(x[:1], x[:1])[0, 0] + nugget - ((r @ inverse) * r).sum(1) + ((g @ C) * g).sum(1)
    return basis(new) @ b + r @ inverse @ (y - H @ b), sigma2 * variance


def normal_rule(mean, sd, kinks, scale, nodes=8):
    """Gauss-Legendre panels for a normal density that end at each kink and are short beside `scale`."""
    if sd == 0:
        return np.array([mean]), np.array([1.0])
    around = (
        np.array([kinks.min(), kinks.max()])[:, None] + scale * np.array([-16, -8, -4, -2, -1, 1, 2, 4, 8, 16])
    ).ravel()
    edges = np.concatenate([mean + sd * np.linspace(-8, 8, 13), kinks, around])
    edges = np.unique(edges[abs(edges - mean) <= 8.0001 * sd])
    z, weights = np.polynomial.legendre.leggauss(nodes)
    half = np.diff(edges)[:, None] / 2
    points = (edges[:-1, None] + half * (z + 1)).ravel()
    weights = (half * weights).ravel() * np.exp(-0.5 * ((points - mean) / sd) ** 2)
    return points, weights / weights.sum()


def integrate_predictions(gp, mean, variance):
    """Mean, V1, V2 and each V1({k}), by tensor quadrature of `predict`."""
    rules = [normal_rule(mean[k], variance[k] ** 0.5, gp.x[:, k], gp.ranges[k]) for k in range(len(mean))]
    grid = np.stack(np.meshgrid(*(points for points, _ in rules), indexing="ij"), axis=-1)
    weights = math.prod(np.meshgrid(*(w for _, w in rules), indexing="ij"))
    prediction = gp.predict(grid.reshape(-1, len(mean)))
    values = prediction.mean.reshape(weights.shape)
    centre = (values * weights).sum()
    by_input = []
    for k, (_, w) in enumerate(rules):
        others = tuple(axis for axis in range(len(mean)) if axis != k)
        by_input.append((((values - centre) * weights).sum(axis=others) ** 2 / w).sum())
    return centre, ((values - centre) ** 2 * weights).sum(), prediction.variance @ weights.ravel(), by_input


_exact = np.vectorize(mp.mpf, otypes=[object])


@functools.cache
def _one_input_mp(kernel, runs, length_scale, mean, variance):
    """One input's correlation matrix, mean, variance, xi, zeta and psi. They are dear, and serve any form and trend."""

    def c(at):
        return np.array([[kernel_1d(kernel, (a - b) / length_scale, mp) for b in _exact(runs)] for a in at])

    with mp.workdps(50):
        points, weights = map(_exact, normal_rule(mean, variance**0.5, np.array(runs), length_scale, 5))
        weights = weights / weights.sum()
        values = c(points)
        mu = weights @ points
        omega = weights @ (points - mu) ** 2
        xi = weights @ values
        zeta = (values.T * weights) @ values
        psi = (weights * points) @ values
        return c(_exact(runs)), mu, omega, xi, zeta, psi


def linked_moments_mp(gp, mean, variance):
    """Theorem 3.1 as printed, at 50 digits. Returns the mean, V1 and V2.

    xi, zeta and psi are taken under a fine discrete law, so their error is not amplified.
    """
    with mp.workdps(50):
        (m, p), additive = gp.x.shape, gp.form == "additive"
        x = _exact(gp.x)
        by_input = [_one_input_mp(gp.kernel, tuple(gp.x[:, k]), gp.ranges[k], mean[k], variance[k]) for k in range(p)]
        correlations, mu, omega, xi, zeta, psi = zip(*by_input, strict=True)
        mu = np.array(mu)
        rest = [[xi[l] for l in range(p) if l != k] for k in range(p)]
        if additive:
            R, I = sum(correlations), sum(xi)
            J = sum(zeta) + sum(np.outer(a, b) for a, b in itertools.permutations(xi, 2))
            B = np.array([psi[k] + mu[k] * sum(rest[k]) for k in range(p)])
        else:
            R, I, J = math.prod(correlations), math.prod(xi), math.prod(zeta)
            B = np.array([psi[k] * math.prod(rest[k]) for k in range(p)])

        def inverse(matrix):
            return np.array((mp.matrix(matrix.tolist()) ** -1).tolist())

        q = 1 + p if gp.trend == ("linear",) else 1
        H, G, K = np.c_[_exact(np.ones(m)), x][:, :q], np.r_[1, mu][:q], np.c_[I, B.T][:, :q]
        P, Ri, y = np.diag([0, *omega])[:q, :q], inverse(R + np.diag(_exact([gp.nugget] * m))), _exact(gp.y)
        C = inverse(H.T @ Ri @ H)
        b = C @ H.T @ Ri @ y
        A, Q = Ri @ (y - H @ b), Ri @ H @ C @ H.T @ Ri - Ri
        v1 = A @ (J - np.outer(I, I)) @ A + 2 * A @ (K - np.outer(I, G)) @ b + b @ P @ b
        v2 = (
            (p if additive else 1)
            + mp.mpf(gp.nugget)
            + (Q * J).sum()
            + G @ C @ G
            + np.trace(C @ P - 2 * C @ H.T @ Ri @ K)
        )
        return float(G @ b + I @ A), float(v1), float(v2 * ((y - H @ b) @ A) / (m - q))
