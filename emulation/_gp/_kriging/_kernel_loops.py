"""The compiled loops of the product kernel: its matrix, and the sums of its derivatives that a fit needs.

With d the scaled distance along one input, a Matérn kernel is c = P(d) exp(-d), and `polynomial` holds P's
coefficients, lowest power first. An empty `polynomial` stands for the squared exponential, c = exp(-d^2).
Points are the columns of their arrays, so that the innermost loops run along memory.

Each loop has three branches: the squared exponential, a P of up to three coefficients (Matérn-2.5 and rougher), which
takes a single pass over the points, and a longer P, which takes a further pass for each further coefficient.
"""

import numpy as np

from ..._numerics import FAR, AnyRoutine, Array, Matrix, Vector, exp, routine, subroutine

# Loops over a triangle run on to a multiple of this, since their remainder would run one element at a time.
_LANES = 8

# A symmetric matrix is mirrored in tiles of this many columns, which stay in the processor's cache.
_TILE = 32


def horner(polynomial: Array, d: Array) -> Array:
    """Evaluate a polynomial, given lowest power first, at each d."""
    value = np.full(d.shape, polynomial[-1])
    for coefficient in polynomial[-2::-1]:
        value *= d
        value += coefficient
    return value


def polynomial_times_decay(polynomial: Array, d: Array) -> Array:
    """Evaluate polynomial(d) exp(-d)."""
    value = horner(polynomial, d)
    value *= np.exp(-d)
    return value


@subroutine()
def _top_three(polynomial: Array) -> tuple[float, float, float, int]:
    """Give the three highest coefficients, led by zeros if there are fewer, and the number of those that remain."""
    remaining = max(len(polynomial) - 3, 0)
    top = polynomial[remaining + 2] if len(polynomial) > 2 else 0.0
    second = polynomial[remaining + 1] if len(polynomial) > 1 else 0.0
    third = polynomial[remaining] if len(polynomial) else 0.0
    return top, second, third, remaining


def _product_kernel_by_numpy(a: Array, b: Array, polynomial: Array, symmetric: bool) -> Array:
    result = np.ones((a.shape[1], b.shape[1]))
    for of_a, of_b in zip(a, b, strict=True):
        d = np.minimum(np.abs(of_a[:, None] - of_b), FAR)
        result *= polynomial_times_decay(polynomial, d) if len(polynomial) else np.exp(-d * d)
    return result


@routine(steps=lambda a, b, **_: a.size * b.shape[1] / 40, plain=_product_kernel_by_numpy)
def product_kernel(a: Matrix, b: Matrix, polynomial: Vector, symmetric: bool) -> Array:
    """Compute the product kernel (n, m) between points a (p, n) and b (p, m). They are the same if `symmetric`.

    It is gathered as factor * exp(exponent), which takes one exponential for a pair, however many inputs there are.
    """
    n = a.shape[1]
    m = b.shape[1]
    result = np.empty((n, m))
    factor = np.empty(m)
    exponent = np.empty(m)
    d = np.empty(m)
    value = np.empty(m)
    top, second, third, remaining = _top_three(polynomial)
    for i in range(n):
        end = min((i // _LANES + 1) * _LANES, m) if symmetric else m
        for j in range(end):
            factor[j] = 1.0
            exponent[j] = 0.0
        for k in range(len(a)):
            here = a[k, i]
            if not len(polynomial):
                for j in range(end):
                    exponent[j] -= (here - b[k, j]) ** 2
            elif not remaining:
                for j in range(end):
                    distance = min(abs(here - b[k, j]), FAR)
                    exponent[j] -= distance
                    factor[j] *= (top * distance + second) * distance + third
            else:
                for j in range(end):
                    d[j] = min(abs(here - b[k, j]), FAR)
                    exponent[j] -= d[j]
                    value[j] = (top * d[j] + second) * d[j] + third
                for power in range(remaining - 1, 0, -1):
                    coefficient = polynomial[power]
                    for j in range(end):
                        value[j] = value[j] * d[j] + coefficient
                for j in range(end):
                    factor[j] *= value[j] * d[j] + 1.0  # P(0) is one
        for j in range(end):
            # Two halves reach twice as far before `exp` gives zero. Where it does, the factor may have overflowed.
            decay = exp(exponent[j] / 2)
            result[i, j] = factor[j] * decay * decay if decay else 0.0
    if symmetric:
        for start in range(0, n, _TILE):
            for i in range(start + 1, n):
                for j in range(start, min(start + _TILE, i)):
                    result[j, i] = result[i, j]
    return result


@routine(steps=lambda u, correlation, **_: len(u) * correlation.size, reorder=True)
def log_slope_sums(
    u: Matrix, correlation: Matrix, weights: Matrix, vector: Vector, polynomial: Vector, fall: Vector
) -> tuple[Array, Array]:
    """Compute sum(weights * M_k) (p,) and M_k @ vector (p, m), for each input k of the points u (p, m).

    M_k = correlation * d * c'(d) / c(d) is the derivative of the correlation matrix by log(1 / length scale k).
    For a Matérn kernel c'(d) / c(d) is -fall(d) / P(d). M_k is symmetric and zero on its diagonal, so only the
    entries below that are visited.
    """
    m = u.shape[1]
    sums = np.zeros(len(u))
    products = np.zeros(u.shape)
    entry = np.empty(m)  # a row of -M_k
    numerator = np.empty(m)
    denominator = np.empty(m)
    # These copies of row i are zero from the diagonal on, so a loop can run past it and add nothing.
    correlation_row = np.zeros(m)
    weight_row = np.zeros(m)
    top, second, third, remaining = _top_three(polynomial)
    fall_top, fall_second, fall_third, _ = _top_three(fall)
    for i in range(m):
        end = min(-(-i // _LANES) * _LANES, m)
        for j in range(i):
            correlation_row[j] = correlation[i, j]
            weight_row[j] = weights[i, j]
        for k in range(len(u)):
            here = u[k, i]
            vector_i = vector[i]
            total = 0.0
            product = 0.0
            if not len(polynomial):
                for j in range(end):
                    entry[j] = 2 * correlation_row[j] * (here - u[k, j]) ** 2
            elif not remaining:
                for j in range(end):
                    d = min(abs(here - u[k, j]), FAR)
                    ratio = ((fall_top * d + fall_second) * d + fall_third) / ((top * d + second) * d + third)
                    entry[j] = correlation_row[j] * d * ratio
            else:
                # `entry` holds the distances until both polynomials have been evaluated.
                for j in range(end):
                    d = min(abs(here - u[k, j]), FAR)
                    entry[j] = d
                    numerator[j] = (fall_top * d + fall_second) * d + fall_third
                    denominator[j] = (top * d + second) * d + third
                for power in range(remaining - 1, -1, -1):
                    of_fall = fall[power]
                    of_polynomial = polynomial[power]
                    for j in range(end):
                        numerator[j] = numerator[j] * entry[j] + of_fall
                        denominator[j] = denominator[j] * entry[j] + of_polynomial
                for j in range(end):
                    entry[j] *= correlation_row[j] * numerator[j] / denominator[j]
            for j in range(end):
                total += weight_row[j] * entry[j]
                product += vector[j] * entry[j]
                products[k, j] -= vector_i * entry[j]
            sums[k] -= 2 * total
            products[k, i] -= product
    return sums, products


# The routines that a fit calls.
FITTING: tuple[AnyRoutine, ...] = (product_kernel, log_slope_sums)
