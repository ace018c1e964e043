"""exp and Mills's ratio as plain arithmetic. The C library's are calls, which keep a loop from being vectorised.

These are compiled into their callers, and numba's cache watches only the caller's file: after a change here,
delete `__pycache__`.
"""

import math
from fractions import Fraction

import numpy as np
from scipy.special import erfcx

from ._compiled import part

FAR = 700.0  # exp(-FAR) is still a normal float, and no correlation at that distance matters
_LN2_HIGH = math.ldexp(round(math.ldexp(math.log(2), 32)), -32)  # exact when multiplied by a whole number
_LN2_LOW = float(sum(Fraction(1, k * 2**k) for k in range(1, 120)) - Fraction(_LN2_HIGH))
_ROUNDER = 1.5 * 2.0**52
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))


def _fit_mills() -> tuple[float, ...]:
    """(x + 5) times Mills's ratio, as a polynomial in (x - 5) / (x + 5), highest power first."""
    t = np.cos(np.pi * (np.arange(400) + 0.5) / 400)
    x = 5 * (1 + t) / (1 - t)
    values = (x + 5) * math.sqrt(math.pi / 2) * erfcx(x / math.sqrt(2))
    chebyshev = np.polynomial.chebyshev
    fit = chebyshev.chebfit(t, values, 24)
    fit += chebyshev.chebfit(t, values - chebyshev.chebval(t, fit), 24)
    return tuple(float(c) for c in chebyshev.cheb2poly(fit)[::-1])


_MILLS_SERIES = _fit_mills()


@part(plain=lambda x: math.exp(min(x, FAR)) if x > -FAR / 2 else 0.0)
def exp(x: float) -> float:
    bounded = min(max(x, -FAR), FAR)
    # The sum's last bits are the nearest whole number. AVX2 has no instruction that converts floats to such integers.
    shifted = bounded * (1 / math.log(2)) + _ROUNDER
    k = shifted - _ROUNDER
    rest = (bounded - k * _LN2_HIGH) - k * _LN2_LOW
    square, odd, even = rest * rest, 0.0, 0.0
    for term in range(len(_EXP_SERIES) // 2):
        odd = odd * square + _EXP_SERIES[2 * term]
        even = even * square + _EXP_SERIES[2 * term + 1]
    power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    # Products of smaller numbers would be subnormal, and slow.
    return (even + rest * odd) * power if x > -FAR / 2 else 0.0


@part()
def mills(x: float) -> float:
    """Pr[Z > x] over the normal density at x, for x >= 0. Four short chains of products keep the processor full."""
    inverse = 1 / (x + 5)
    t = (x - 5) * inverse
    square = t * t
    fourth, a, b, c, d = square * square, _MILLS_SERIES[0], 0.0, 0.0, 0.0
    for term in range(len(_MILLS_SERIES) // 4):
        d = d * fourth + _MILLS_SERIES[4 * term + 1]
        c = c * fourth + _MILLS_SERIES[4 * term + 2]
        b = b * fourth + _MILLS_SERIES[4 * term + 3]
        a = a * fourth + _MILLS_SERIES[4 * term + 4]
    return ((a + t * b) + square * (c + t * d)) * inverse
