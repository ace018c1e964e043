"""Kernels (the paper's Table 1), in the product, additive and radial forms.

Inputs are scaled by `rate / range` before they reach a kernel. With d the scaled distance, the Matérn
kernel of smoothness order + 1/2 is P(d) exp(-d) for a polynomial P of that order, and the squared
exponential is exp(-d^2). The radial form takes d as the Euclidean distance over all inputs.
"""

import math
import re
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np
import scipy

from ..._errors import EmulationError
from ..._numerics import FAR, Array, Matrix, Vector, exp, part, routine

FORMS = ("product", "additive", "radial")
MAX_ORDER = 50


@cache
def matern_polynomial(order: int) -> tuple[Fraction, ...]:
    """Coefficients of P, lowest power first."""
    return tuple(Fraction(2**a * math.comb(order, a), math.perm(2 * order, a)) for a in range(order + 1))


@cache
def _coefficients(order: int | None) -> tuple[Array, Array]:
    """P and P - P'. Both are empty for the squared exponential."""
    exact: tuple[Fraction, ...] = () if order is None else matern_polynomial(order)
    fall = [exact[a] - (a + 1) * exact[a + 1] for a in range(len(exact) - 1)] + list(exact[-1:])
    return np.array(exact, dtype=float), np.array(fall, dtype=float)


@dataclass(frozen=True, slots=True)
class Kernel:
    order: int | None  # None is the squared exponential
    additive: bool = False
    radial: bool = False  # never for the squared exponential, whose product is radial already

    @classmethod
    def named(cls, name: str, form: str = "product") -> "Kernel":
        if form not in FORMS:
            raise EmulationError(f'Unknown form "{form}". Use "product", "additive", "radial" or "auto".')
        additive = form == "additive"
        if name == "squared-exponential":
            return cls(None, additive)
        match = re.fullmatch(r"matern-(\d+)\.5", "matern-0.5" if name == "exponential" else str(name))
        if not match:
            raise EmulationError(
                f'Unknown kernel "{name}". Use "exponential", "matern-1.5", "matern-2.5" or a higher '
                'half-integer, "squared-exponential", or "auto".'
            )
        if int(match[1]) > MAX_ORDER:
            raise EmulationError(f'"{name}" is beyond "matern-{MAX_ORDER}.5". Use "squared-exponential".')
        return cls(int(match[1]), additive, form == "radial")

    @property
    def is_differentiable(self) -> bool:
        """Whether the mean has a gradient everywhere. Under the exponential kernel it has a kink at each run."""
        return self.order != 0

    @property
    def rate(self) -> float:
        return 1.0 if self.order is None else math.sqrt(2 * self.order + 1)

    @property
    def polynomial(self) -> Array:
        return _coefficients(self.order)[0]

    def peak(self, inputs: int) -> float:
        """c(x, x)."""
        return float(inputs) if self.additive else 1.0

    def correlation(self, a: Array, b: Array) -> Array:
        """c between scaled points a (n, p) and b (m, p), of shape (n, m)."""
        if self.radial:
            return _times_decay(self.polynomial, _distances(a, b))
        if self.additive:
            total = np.zeros((len(a), len(b)))
            for k in range(a.shape[1]):
                total += self._product(a[:, [k]], b[:, [k]])
            return total
        return self._product(a, b)

    def _product(self, a: Array, b: Array) -> Array:
        return _product(np.array(a.T, order="C"), np.array(b.T, order="C"), self.polynomial, a is b)

    def slopes(self, a: Array, b: Array, correlation: Array, k: int) -> Array:
        """The derivative of the `correlation` between a and b by column k of a."""
        d = a[:, k, None] - b[:, k]
        if self.radial:
            return -d * self._steepness(a, b)
        base = self._product(a[:, [k]], b[:, [k]]) if self.additive else correlation
        if self.order is None:
            return -2 * d * base
        (polynomial, fall), size = _coefficients(self.order), np.minimum(np.abs(d), FAR)
        return -np.sign(d) * _horner(fall, size) / _horner(polynomial, size) * base

    def gradient(self, u: Array, correlation: Array, weights: Array, vector: Array) -> tuple[Array, Array]:
        """The derivatives of sum(weights * correlation) and of correlation @ vector, by each log(1 / range).

        `weights` is symmetric, and only its lower triangle is read.
        """
        columns = np.array(u.T, order="C")
        if self.radial:
            return _log_slopes(columns, self._steepness(u, u) / 2, weights, vector, *_coefficients(None))
        if not self.additive:
            return _log_slopes(columns, correlation, weights, vector, *_coefficients(self.order))
        alone = (self._product(u[:, [k]], u[:, [k]]) for k in range(u.shape[1]))
        parts = [_log_slopes(columns[[k]], c, weights, vector, *_coefficients(self.order)) for k, c in enumerate(alone)]
        return np.concatenate([total for total, _ in parts]), np.concatenate([moved for _, moved in parts])

    def derivative(self, u: Array, correlation: Array, k: int) -> Array:
        """The derivative of the correlation matrix by log(1 / range k)."""
        return (u[:, k, None] - u[:, k]) * self.slopes(u, u, correlation, k)

    def _steepness(self, a: Array, b: Array) -> Array:
        """-c'(d) / d between each two points, for the radial form."""
        d = _distances(a, b)
        return _times_decay(_coefficients(self.order)[1], d) / np.maximum(d, 1e-100)


def _distances(a: Array, b: Array) -> Array:
    return np.minimum(scipy.spatial.distance.cdist(a, b), FAR)


def _horner(polynomial: Array, d: Array) -> Array:
    value = np.full(d.shape, polynomial[-1])
    for coefficient in polynomial[-2::-1]:
        value *= d
        value += coefficient
    return value


def _times_decay(polynomial: Array, d: Array) -> Array:
    value = _horner(polynomial, d)
    value *= np.exp(-d)
    return value


@part()
def _top_three(polynomial: Array) -> tuple[float, float, float, int]:
    """The highest coefficients, from zeros if there are fewer, and the number of those that are left."""
    left = max(len(polynomial) - 3, 0)
    second = polynomial[left + 1] if len(polynomial) > 1 else 0.0
    return (
        polynomial[left + 2] if len(polynomial) > 2 else 0.0,
        second,
        polynomial[left] if len(polynomial) else 0.0,
        left,
    )


def _plain_product(a: Array, b: Array, polynomial: Array, symmetric: bool) -> Array:
    result = np.ones((a.shape[1], b.shape[1]))
    for left, right in zip(a, b, strict=True):
        d = np.minimum(np.abs(left[:, None] - right), FAR)
        result *= _times_decay(polynomial, d) if len(polynomial) else np.exp(-d * d)
    return result


@routine(steps=lambda a, b, **_: a.size * b.shape[1] / 40, plain=_plain_product)
def _product(a: Matrix, b: Matrix, polynomial: Vector, symmetric: bool) -> Array:
    """The product kernel as factor * exp(exponent): one exponential a pair, however many inputs."""
    n, m = a.shape[1], b.shape[1]
    result, factor, exponent, d, value = np.empty((n, m)), np.empty(m), np.empty(m), np.empty(m), np.empty(m)
    top, second, third, left = _top_three(polynomial)
    for i in range(n):
        end = min((i // 8 + 1) * 8, m) if symmetric else m
        for j in range(end):
            factor[j], exponent[j] = 1.0, 0.0
        for k in range(len(a)):
            here = a[k, i]
            if not len(polynomial):
                for j in range(end):
                    exponent[j] -= (here - b[k, j]) ** 2
            elif not left:
                for j in range(end):
                    apart = min(abs(here - b[k, j]), FAR)
                    exponent[j] -= apart
                    factor[j] *= (top * apart + second) * apart + third
            else:
                for j in range(end):
                    d[j] = min(abs(here - b[k, j]), FAR)
                    exponent[j] -= d[j]
                    value[j] = (top * d[j] + second) * d[j] + third
                for power in range(left - 1, 0, -1):
                    coefficient = polynomial[power]
                    for j in range(end):
                        value[j] = value[j] * d[j] + coefficient
                for j in range(end):
                    factor[j] *= value[j] * d[j] + 1.0
        for j in range(end):
            decay = exp(exponent[j] / 2)
            result[i, j] = (
                factor[j] * decay * decay if decay else 0.0
            )  # where it is zero, the factor may have overflowed
    for start in range(0, n if symmetric else 0, 32):  # by tiles, which stay in the cache
        for i in range(start + 1, n):
            for j in range(start, min(start + 32, i)):
                result[j, i] = result[i, j]
    return result


@routine(steps=lambda u, base, **_: len(u) * base.size, reorder=True)
def _log_slopes(
    u: Matrix, base: Matrix, weights: Matrix, vector: Vector, polynomial: Vector, fall: Vector
) -> tuple[Array, Array]:
    """Of each input's matrix base * d * c'(d) / c(d): the sum under the weights, and the product with the vector."""
    m, totals, moved = u.shape[1], np.zeros(len(u)), np.zeros(u.shape)
    d, above, below, lower, weight = np.empty(m), np.empty(m), np.empty(m), np.zeros(m), np.zeros(m)
    (top, second, third, left), (high, middle, low, _) = _top_three(polynomial), _top_three(fall)
    for i in range(m):
        end = min(-(-i // 8) * 8, m)  # a loop's remainder runs one element at a time
        for j in range(i):
            lower[j], weight[j] = base[i, j], weights[i, j]
        for k in range(len(u)):
            here, own, total, product = u[k, i], vector[i], 0.0, 0.0
            if not len(polynomial):
                for j in range(end):
                    d[j] = 2 * lower[j] * (here - u[k, j]) ** 2
            elif not left:
                for j in range(end):
                    apart = min(abs(here - u[k, j]), FAR)
                    ratio = ((high * apart + middle) * apart + low) / ((top * apart + second) * apart + third)
                    d[j] = lower[j] * apart * ratio
            else:
                for j in range(end):
                    d[j] = min(abs(here - u[k, j]), FAR)
                    above[j], below[j] = (high * d[j] + middle) * d[j] + low, (top * d[j] + second) * d[j] + third
                for power in range(left - 1, -1, -1):
                    upper, under = fall[power], polynomial[power]
                    for j in range(end):
                        above[j] = above[j] * d[j] + upper
                        below[j] = below[j] * d[j] + under
                for j in range(end):
                    d[j] *= lower[j] * above[j] / below[j]
            for j in range(end):
                total += weight[j] * d[j]
                product += vector[j] * d[j]
                moved[k, j] -= own * d[j]
            totals[k] -= 2 * total
            moved[k, i] -= product
    return totals, moved


FITTING = (_product, _log_slopes)
