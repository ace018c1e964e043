"""exp and Mills's ratio as plain arithmetic. The C library's are calls, which keep a loop from being vectorised.

These are compiled into their callers, and numba's cache watches only the caller's file. So after a change here,
delete `__pycache__`.
"""

import math
from fractions import Fraction

import numpy as np
from scipy.special import erfcx

from ._compiled import subroutine

# Scaled distances are capped at this. exp(-FAR) is still a normal float, and no correlation that far away matters.
FAR = 700.0

# log(2) in two parts. The first has 32 bits, so its product with any exponent of a float is exact.
_LN2_HIGH = math.ldexp(round(math.ldexp(math.log(2), 32)), -32)
_LN2_LOW = float(sum(Fraction(1, k * 2**k) for k in range(1, 120)) - Fraction(_LN2_HIGH))

# Adding this to a float leaves the nearest whole number in the last bits of the sum.
_ROUNDER = 1.5 * 2.0**52

# The layout of a float64.
_EXPONENT_BIAS = 1023
_MANTISSA_BITS = 52

# Taylor's series of exp to degree 13, highest power first. It reaches rounding error within log(2) / 2 of zero.
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))

# Mills's ratio is fitted as a polynomial in t = (x - pivot) / (x + pivot), which maps all x >= 0 into [-1, 1).
_MILLS_PIVOT = 5

# The degree is a multiple of four, since `mills` takes four coefficients at a time.
_MILLS_DEGREE = 24

# The fit is by least squares, at this many Chebyshev nodes.
_MILLS_NODES = 400


def _plain_exp(x: float) -> float:
    return math.exp(min(x, FAR)) if x > -FAR / 2 else 0.0


@subroutine(plain=_plain_exp)
def exp(x: float) -> float:
    """Compute exp(x) as 2^k exp(rest), for the whole number k nearest to x / log(2).

    It stops growing at FAR. Below -FAR / 2 it is zero, since products of smaller numbers would be subnormal, and slow.
    """
    bounded = min(max(x, -FAR), FAR)
    # k is read from the bits of `shifted`, because AVX2 has no instruction that converts floats to 64-bit integers.
    shifted = bounded * (1 / math.log(2)) + _ROUNDER
    k = shifted - _ROUNDER
    rest = (bounded - k * _LN2_HIGH) - k * _LN2_LOW
    square = rest * rest
    odd = 0.0
    even = 0.0
    for term in range(len(_EXP_SERIES) // 2):
        odd = odd * square + _EXP_SERIES[2 * term]
        even = even * square + _EXP_SERIES[2 * term + 1]
    exponent = np.float64(shifted).view(np.int64) + _EXPONENT_BIAS
    two_to_the_k = np.int64(exponent << _MANTISSA_BITS).view(np.float64)
    return (even + rest * odd) * two_to_the_k if x > -FAR / 2 else 0.0


def _fit_mills() -> tuple[float, ...]:
    """Fit (x + pivot) times Mills's ratio as a polynomial in t, highest power first."""
    chebyshev = np.polynomial.chebyshev
    t = np.cos(np.pi * (np.arange(_MILLS_NODES) + 0.5) / _MILLS_NODES)
    x = _MILLS_PIVOT * (1 + t) / (1 - t)
    values = (x + _MILLS_PIVOT) * math.sqrt(math.pi / 2) * erfcx(x / math.sqrt(2))
    fit = chebyshev.chebfit(t, values, _MILLS_DEGREE)
    residuals = values - chebyshev.chebval(t, fit)
    fit += chebyshev.chebfit(t, residuals, _MILLS_DEGREE)  # one step of iterative refinement
    return tuple(float(coefficient) for coefficient in chebyshev.cheb2poly(fit)[::-1])


_MILLS_SERIES = _fit_mills()


@subroutine()
def mills(x: float) -> float:
    """Compute Mills's ratio: Pr[Z > x] over the density of the standard normal Z at x, for x >= 0."""
    inverse = 1 / (x + _MILLS_PIVOT)
    t = (x - _MILLS_PIVOT) * inverse
    square = t * t
    fourth = square * square
    # The polynomial is a + b t + c t^2 + d t^3, each by Horner's scheme in t^4. Four short chains of products keep the
    # processor full, where one long chain would leave it waiting.
    a = _MILLS_SERIES[0]
    b = c = d = 0.0
    for term in range(len(_MILLS_SERIES) // 4):
        d = d * fourth + _MILLS_SERIES[4 * term + 1]
        c = c * fourth + _MILLS_SERIES[4 * term + 2]
        b = b * fourth + _MILLS_SERIES[4 * term + 3]
        a = a * fourth + _MILLS_SERIES[4 * term + 4]
    return ((a + t * b) + square * (c + t * d)) * inverse
