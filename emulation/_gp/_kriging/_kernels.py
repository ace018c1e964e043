"""Kernels (the paper's Table 1), in the product, additive and radial forms.

Inputs are multiplied by `rate / range` before they reach a kernel, where "range" is the paper's word for a length
scale. With d the scaled distance along one input:

    Matérn of smoothness order + 1/2     c = P(d) exp(-d), for a polynomial P of that order
    squared exponential                  c = exp(-d^2)

The product form multiplies these over the inputs, and the additive form adds them. The radial form takes d as the
Euclidean distance over all inputs.
"""

import math
import re
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from ..._errors import EmulationError
from ..._numerics import FAR, Array
from ._kernel_loops import horner, log_slope_sums, polynomial_times_decay, product_kernel

_FORMS = ("product", "additive", "radial")

# The smoothest Matérn kernel on offer. Smoother ones tend to the squared exponential.
_HIGHEST_ORDER = 50

# A distance is raised to this before it divides, so that coinciding points give no 0 / 0.
_LEAST_DISTANCE = 1e-100


@cache
def matern_polynomial(order: int) -> tuple[Fraction, ...]:
    """Give the exact coefficients of P, lowest power first."""
    return tuple(Fraction(2**a * math.comb(order, a), math.perm(2 * order, a)) for a in range(order + 1))


class _Polynomials(NamedTuple):
    """Coefficients, lowest power first. Both are empty for the squared exponential."""

    value: Array  # P
    fall: Array  # P - P', so that c'(d) = -fall(d) exp(-d)


@cache
def _polynomials(order: int | None) -> _Polynomials:
    if order is None:
        return _Polynomials(np.empty(0), np.empty(0))
    P = matern_polynomial(order)
    fall = [P[a] - (a + 1) * P[a + 1] for a in range(order)] + [P[order]]
    return _Polynomials(np.array(P, dtype=float), np.array(fall, dtype=float))


@dataclass(frozen=True, slots=True)
class Kernel:
    """A correlation function of scaled inputs. It holds no length scales."""

    order: int | None  # the Matérn's smoothness less 1/2, or None for the squared exponential
    additive: bool = False
    radial: bool = False  # never true of the squared exponential, whose product is radial already

    @classmethod
    def named(cls, name: str, form: str = "product") -> "Kernel":
        """Make the kernel with this name and form, or refuse them."""
        if form not in _FORMS:
            raise EmulationError(f'Unknown form "{form}". Use "product", "additive", "radial" or "auto".')
        additive = form == "additive"
        if name == "squared-exponential":
            return cls(order=None, additive=additive)
        matern_name = "matern-0.5" if name == "exponential" else str(name)
        match = re.fullmatch(r"matern-(\d+)\.5", matern_name)
        if not match:
            raise EmulationError(
                f'Unknown kernel "{name}". Use "exponential", "matern-1.5", "matern-2.5" or a higher '
                'half-integer, "squared-exponential", or "auto".'
            )
        order = int(match[1])
        if order > _HIGHEST_ORDER:
            raise EmulationError(
                f'The kernel "{name}" is beyond "matern-{_HIGHEST_ORDER}.5", the smoothest Matérn kernel on offer. '
                'Use "squared-exponential", which is almost the same.'
            )
        return cls(order=order, additive=additive, radial=form == "radial")

    @property
    def form(self) -> str:
        """The name of its form."""
        if self.additive:
            return "additive"
        return "radial" if self.radial else "product"

    @property
    def is_squared_exponential(self) -> bool:
        return self.order is None

    @property
    def is_differentiable(self) -> bool:
        """Whether the mean has a gradient everywhere. Under the exponential kernel it has a kink at each run."""
        return self.order != 0

    @property
    def rate(self) -> float:
        """The scaled distance between two points that are one length scale apart."""
        return 1.0 if self.order is None else math.sqrt(2 * self.order + 1)

    @property
    def polynomial(self) -> Array:
        """The coefficients of P, lowest power first. The squared exponential has none."""
        return _polynomials(self.order).value

    def peak(self, inputs: int) -> float:
        """Give c(x, x), for this many inputs."""
        return float(inputs) if self.additive else 1.0

    def correlation(self, a: Array, b: Array) -> Array:
        """Compute c (n, m) between scaled points a (n, p) and b (m, p)."""
        if self.radial:
            return polynomial_times_decay(self.polynomial, _distances(a, b))
        if not self.additive:
            return self._product(a, b)
        total = np.zeros((len(a), len(b)))
        for k in range(a.shape[1]):
            total += self._along(k, a, b)
        return total

    def slopes(self, a: Array, b: Array, correlation: Array, k: int) -> Array:
        """Differentiate the `correlation` (n, m) between a and b by column k of a."""
        difference = a[:, k, None] - b[:, k]
        if self.radial:
            return -difference * self._steepness(a, b)
        affected = self._along(k, a, b) if self.additive else correlation
        if self.is_squared_exponential:
            return -2 * difference * affected
        polynomials = _polynomials(self.order)
        d = np.minimum(np.abs(difference), FAR)
        return -np.sign(difference) * horner(polynomials.fall, d) / horner(polynomials.value, d) * affected

    def derivative(self, u: Array, correlation: Array, k: int) -> Array:
        """Differentiate the `correlation` matrix (m, m) of the points u by log(1 / length scale k)."""
        return (u[:, k, None] - u[:, k]) * self.slopes(u, u, correlation, k)

    def gradient(self, u: Array, correlation: Array, weights: Array, vector: Array) -> tuple[Array, Array]:
        """Differentiate sum(weights * correlation) and correlation @ vector by each log(1 / length scale).

        The results have shapes (p,) and (p, m), and no `derivative` is formed on the way. `weights` (m, m) is
        symmetric, and only its lower triangle is read.
        """
        columns = np.array(u.T, order="C")
        if self.radial:
            # Each derivative is -steepness * (the difference in that input)^2, as under a squared exponential whose
            # correlation is half the steepness.
            return log_slope_sums(columns, self._steepness(u, u) / 2, weights, vector, *_polynomials(None))
        polynomials = _polynomials(self.order)
        if not self.additive:
            return log_slope_sums(columns, correlation, weights, vector, *polynomials)
        by_input = [
            log_slope_sums(columns[[k]], self._along(k, u, u), weights, vector, *polynomials) for k in range(u.shape[1])
        ]
        sums, products = zip(*by_input, strict=True)
        return np.concatenate(sums), np.concatenate(products)

    def _product(self, a: Array, b: Array) -> Array:
        return product_kernel(np.array(a.T, order="C"), np.array(b.T, order="C"), self.polynomial, a is b)

    def _along(self, k: int, a: Array, b: Array) -> Array:
        """Compute the correlation (n, m) in input k alone."""
        return self._product(a[:, [k]], b[:, [k]])

    def _steepness(self, a: Array, b: Array) -> Array:
        """Compute -c'(d) / d between each two points, for the radial form."""
        d = _distances(a, b)
        return polynomial_times_decay(_polynomials(self.order).fall, d) / np.maximum(d, _LEAST_DISTANCE)


def _distances(a: Array, b: Array) -> Array:
    return np.minimum(scipy.spatial.distance.cdist(a, b), FAR)
