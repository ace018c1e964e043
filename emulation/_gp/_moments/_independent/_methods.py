"""For each point, choose how D = J - II' is evaluated, from estimates of the error and the cost.

n, d            the numbers of points and of uncertain inputs
s               an input's standard deviation, in scaled units
D               the covariance of a point's correlations with the runs
xi, zeta        the expectations of one input's kernel for one run, and of its product for two
amplification   how much the inverse of the runs' correlation matrix magnifies rounding

A Hermite series is centred analytically. Cutting it after N terms loses at most the part of the prior
process that lies beyond degree N, whatever the conditioning:

    tail(N, s) = integral of spectrum(omega) Pr[Poisson(s^2 omega^2) > N] d omega

The closed form of zeta loses nothing, but subtracting xi xi' from it leaves a rounding error that is amplified.
Errors here are fractions of sigma^2.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import gammainc

from ...._numerics import EPS, Array, Indices, Mask, row_sums
from ..._kriging import Kernel
from . import _expansion, _pairs

# The highest Hermite degree of any one input.
MOST_TERMS = 128

# The lengths of series that the pair loop may use. It takes their terms four at a time.
_PAIR_TERMS = np.array([4, 8, 12, 16, 24, 32, 48, 64, 96, MOST_TERMS])

# The error aimed at, as a part of the variance, is this many times the amplified rounding, kept within these limits.
_AIM_OVER_ROUNDING = 100
_TIGHTEST_AIM = 2e-6
_LOOSEST_AIM = 5e-5

# The pair loop's rounding error is estimated as this part of the amplified rounding in D.
_PAIR_ROUNDING = 0.1

# An expansion with this many terms for each input costs about as much as the pair loop.
_EXPANSION_TERMS_PER_INPUT = 40

# It may have far more where the pair loop's rounding would miss the aim by over this factor.
_EXPANSION_TERMS_AT_NEED = 2000
_TOLERABLE_MISS = 4

# In the pair loop, a series longer than these costs more than the closed form. The squared exponential's closed form
# costs more, since it takes an exponential for each pair and point.
_MATERN_COST_IN_TERMS = 12
_SQUARED_EXPONENTIAL_COST_IN_TERMS = 64

# Beyond this s, a Matérn kernel's Hermite coefficients cancel.
_WIDEST_SERIES = 4.0

# Beyond this s, the difference of tails in its closed form cancels.
_WIDEST_TAILS = 2.0

# The table of tails covers log(s) from -60 to 4, in cells of this size.
_LOWEST_LOG_S = -60.0
_STEP = 0.125
_CELLS = 512

# The spectrum is integrated over these log(omega). A Matérn's has a heavy tail, which the narrowest s reaches.
_LOWEST_LOG_OMEGA = -12
_HIGHEST_LOG_OMEGA = 90

# Interpolating the table falls a little short of the tail. A bound is raised by up to this part to cover that.
_INTERPOLATION_MARGIN = 0.01

# This stands in for zero under a logarithm.
_TINY = 1e-300


@cache
def log_tails(order: int | None) -> Array:
    """Tabulate log tail(N, s), with a row for each N up to MOST_TERMS and a column for each step in log(s)."""
    log_omega = np.arange(_LOWEST_LOG_OMEGA, _HIGHEST_LOG_OMEGA, _STEP)
    omega_squared = np.exp(2 * log_omega)
    log_spectrum = -omega_squared / 4 if order is None else -(order + 1) * np.log1p(omega_squared)
    mass = np.exp(log_omega + log_spectrum)
    # Both grids have the same step, so the Poisson mean depends on the sum of the two indices alone.
    poisson_means = np.exp(2 * (_LOWEST_LOG_S + log_omega[0] + _STEP * np.arange(_CELLS + len(mass))))
    tails = np.array([np.correlate(gammainc(N + 1, poisson_means), mass / mass.sum()) for N in range(MOST_TERMS + 1)])
    tails[:, :2] = 0  # an input that is narrower than the table counts as exact
    return np.log(np.maximum(tails, _TINY))


def _place_in_table(s: Array) -> Array:
    """Give each s its fractional column in `log_tails`, just short of the last so that it has a next one."""
    return np.clip((np.log(np.maximum(s, _TINY)) - _LOWEST_LOG_S) / _STEP, 0, _CELLS - 1e-9)


def varying_share(kernel: Kernel, s: Array) -> Array:
    """Bound tail(0, s) from above. That is the share of the prior variance which varies with the input."""
    grid = _place_in_table(s)
    cell = grid.astype(np.int64)
    log_tail = log_tails(kernel.order)[0]
    interpolated = np.exp(log_tail[cell] + (grid - cell) * np.diff(log_tail)[cell])
    return np.minimum(interpolated * (1 + _INTERPOLATION_MARGIN * np.minimum(s, 1)), 1 - EPS)


@dataclass(frozen=True, slots=True, eq=False)
class Plan:
    """How each of n points is to be evaluated."""

    grid: Array  # (n, d) where each s lies in the table of tails
    count: Indices  # (n,) the number of terms in the expansion, or -1 for the pair loop
    threshold: Array  # (n,) where the expansion is cut
    method: Indices  # (n, d) one of those in `_pairs`, and SERIES throughout an expansion
    terms: Indices  # (n, d) the highest Hermite degree needed
    rows: Indices  # (n, d) the number of rows that the method reads: xi, and then Hermite rows or the terms of zeta


def plan_methods(kernel: Kernel, s: Array, counted: Mask, least_variance: Array, amplification: float) -> Plan:
    """Plan for standard deviations s (n, d), given a lower bound (n,) on the variance that will be found.

    The inputs that are not `counted` (d,) are averaged out, and need xi alone.
    """
    d = s.shape[1]
    s = s * counted
    grid = _place_in_table(s)
    aim = min(max(_AIM_OVER_ROUNDING * EPS * amplification, _TIGHTEST_AIM), _LOOSEST_AIM)
    allowed = aim * least_variance

    pair_rounding = _PAIR_ROUNDING * EPS * amplification * row_sums(np.minimum(s**2, 1))
    needs_expansion = pair_rounding > _TOLERABLE_MISS * allowed
    most_terms = np.where(needs_expansion, _EXPANSION_TERMS_AT_NEED, _EXPANSION_TERMS_PER_INPUT * d)
    most_terms[row_sums(s > _WIDEST_SERIES) > 0] = 0
    count, threshold, terms = _expansion.plan_terms(
        log_tails(kernel.order), grid, allowed, pair_rounding, most_terms, kernel.additive
    )

    method = np.full(s.shape, _pairs.SERIES)
    by_pairs = count < 0
    if by_pairs.any():
        allowed_each = allowed[by_pairs, None] / d
        method[by_pairs], terms[by_pairs] = _plan_pairs(
            kernel, s[by_pairs], grid[by_pairs], allowed_each, amplification
        )
    terms[:, ~counted] = 0
    rows_of_zeta = 4 * len(kernel.polynomial)
    rows = 1 + np.where(method == _pairs.SERIES, terms, rows_of_zeta)
    return Plan(grid, count, threshold, method, terms, rows)


def _plan_pairs(kernel: Kernel, s: Array, grid: Array, allowed: Array, amplification: float) -> tuple[Indices, Indices]:
    """Choose each input's method in the pair loop, and the number of its Hermite terms, both of shape (n, d)."""
    columns = np.arange(_CELLS + 1)
    error_by_length = np.exp([np.interp(grid, columns, row) for row in log_tails(kernel.order)[_PAIR_TERMS]])
    shortest_enough = np.minimum((error_by_length > allowed).sum(axis=0), len(_PAIR_TERMS) - 1)
    terms = _PAIR_TERMS[shortest_enough]
    series_error = np.take_along_axis(error_by_length, shortest_enough[None], axis=0)[0]

    if kernel.is_squared_exponential:
        closed_method = np.full(s.shape, _pairs.SQUARED_EXPONENTIAL)
        closed_error = EPS * amplification * np.minimum(s, 1) ** 2
        closed_is_cheaper = terms > _SQUARED_EXPONENTIAL_COST_IN_TERMS
    else:
        is_wide = s > _WIDEST_TAILS
        closed_method = np.where(is_wide, _pairs.MATERN_WIDE, _pairs.MATERN)
        size_of_tails = np.polyval(kernel.polynomial[::-1], np.where(is_wide, 0, s))
        closed_error = 2 * EPS * amplification * size_of_tails**2
        closed_is_cheaper = terms > _MATERN_COST_IN_TERMS
        series_error[s > _WIDEST_SERIES] = np.inf

    saves_time = closed_is_cheaper & (closed_error <= allowed)
    saves_accuracy = (series_error > allowed) & (closed_error < series_error)
    use_closed = saves_time | saves_accuracy
    return np.where(use_closed, closed_method, _pairs.SERIES), np.where(use_closed, 0, terms)
