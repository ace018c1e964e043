"""For each point, choose how D = J - II' is evaluated, from estimates of the error and the cost.

A Hermite series is centred analytically. Cutting it after N terms loses at most the part of the prior
process that lies beyond degree N, whatever the conditioning:

    tail(N, s) = integral of spectrum(omega) Pr[Poisson(s^2 omega^2) > N] d omega

The closed form of zeta loses nothing, but its subtraction leaves a rounding error that R^-1 amplifies.
Errors here are fractions of sigma^2.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainc

from ..._numerics import EPS, Array, Indices, across
from .._kriging import Kernel
from . import _expansion, _pairs

MOST_TERMS = 128
_PAIR_TERMS = np.array([4, 8, 12, 16, 24, 32, 48, 64, 96, MOST_TERMS])
_EXPANSION_TERMS_PER_INPUT = 40  # about the cost of the pair loop
_EXPANSION_TERMS_AT_NEED = 2000
_WIDEST_SERIES = 4.0  # beyond this s the Matérn coefficients cancel
_WIDEST_TAILS = 2.0  # beyond this s the closed form's difference of tails cancels
_LOG_S, _STEP, _CELLS = -60.0, 0.125, 512


@cache
def log_tails(order: int | None) -> Array:
    """log tail(N, s) for N up to MOST_TERMS, on a grid of log s."""
    log_omega = np.arange(-12, 90, _STEP)
    squared = np.exp(2 * log_omega)
    mass = np.exp(log_omega + (-squared / 4 if order is None else -(order + 1) * np.log1p(squared)))
    # Both grids have the same step, so the Poisson tail depends on the sum of the two indices alone.
    means = np.exp(2 * (_LOG_S + log_omega[0] + _STEP * np.arange(_CELLS + len(mass))))
    tails = np.array([np.correlate(gammainc(n + 1, means), mass / mass.sum()) for n in range(MOST_TERMS + 1)])
    tails[:, :2] = 0  # narrower than the grid is exact
    return np.log(np.maximum(tails, 1e-300))


def _grid(s: Array) -> Array:
    return np.clip((np.log(np.maximum(s, 1e-300)) - _LOG_S) / _STEP, 0, _CELLS - 1e-9)


def varying_share(kernel: Kernel, s: Array) -> Array:
    """An upper bound on tail(0, s), the share of the prior variance that varies with the input."""
    grid, tails = _grid(s), log_tails(kernel.order)[0]
    cell = grid.astype(np.int64)
    interpolated = np.exp(tails[cell] + (grid - cell) * np.diff(tails)[cell])
    return np.minimum(interpolated * (1 + 0.01 * np.minimum(s, 1)), 1 - EPS)


@dataclass(frozen=True, slots=True, eq=False)
class Plan:
    grid: Array  # (n, d) where each s lies in the table of tails
    count: Indices  # (n,) terms in the expansion, or -1 for the pair loop
    threshold: Array  # (n,) the expansion's cut
    method: Indices  # (n, d) one of those in _pairs
    terms: Indices  # (n, d) Hermite coefficients needed
    rows: Indices  # (n, d) rows that the method reads: xi, then those coefficients or the terms of zeta


def choose(kernel: Kernel, s: Array, counted: NDArray[np.bool_], variance: Array, amplification: float) -> Plan:
    """Plan for scaled standard deviations s (n, d), given a lower bound (n,) on the answer.

    The inputs that are not `counted` are averaged out, and need xi alone.
    """
    s = s * counted
    allowed = min(max(100 * EPS * amplification, 2e-6), 5e-5) * variance
    grid = _grid(s)
    pair_rounding = 0.1 * EPS * amplification * across(np.minimum(s**2, 1))
    most = np.where(pair_rounding > 4 * allowed, _EXPANSION_TERMS_AT_NEED, _EXPANSION_TERMS_PER_INPUT * s.shape[1])
    most[across(s > _WIDEST_SERIES) > 0] = 0
    count, threshold, terms = _expansion.plan(
        log_tails(kernel.order), grid, allowed, pair_rounding, most, kernel.additive
    )
    method = np.full(s.shape, _pairs.SERIES)
    if (paired := count < 0).any():
        each = allowed[paired, None] / s.shape[1]
        method[paired], terms[paired] = _for_pairs(kernel, s[paired], grid[paired], each, amplification)
    terms[:, ~counted] = 0
    rows = 1 + np.where(method == _pairs.SERIES, terms, 4 * len(kernel.polynomial))
    return Plan(grid, count, threshold, method, terms, rows)


def _for_pairs(kernel: Kernel, s: Array, grid: Array, allowed: Array, amplification: float) -> tuple[Indices, Indices]:
    errors = np.exp([np.interp(grid, np.arange(_CELLS + 1), row) for row in log_tails(kernel.order)[_PAIR_TERMS]])
    enough = np.minimum((errors > allowed).sum(axis=0), len(_PAIR_TERMS) - 1)
    terms, series_error = _PAIR_TERMS[enough], np.take_along_axis(errors, enough[None], axis=0)[0]
    if kernel.order is None:
        closed = np.full(s.shape, _pairs.SQUARED_EXPONENTIAL)
        closed_error = EPS * amplification * np.minimum(s, 1) ** 2
        costly = terms > 64  # its exponential for each pair costs about this many terms
    else:
        wide = s > _WIDEST_TAILS
        closed = np.where(wide, _pairs.MATERN_WIDE, _pairs.MATERN)
        closed_error = 2 * EPS * amplification * np.polyval(kernel.polynomial[::-1], np.where(wide, 0, s)) ** 2
        series_error[s > _WIDEST_SERIES] = np.inf
        costly = terms > 12
    use_closed = (costly & (closed_error <= allowed)) | ((series_error > allowed) & (closed_error < series_error))
    return np.where(use_closed, closed, _pairs.SERIES), np.where(use_closed, 0, terms)
