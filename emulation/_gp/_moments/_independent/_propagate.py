"""The linked mean and variance under independent normal inputs W: Theorem 3.1 and Proposition 5.1 of the paper.

n, m, d   the numbers of points, of runs and of uncertain inputs
r(W)      the correlations with the runs;  I = E[r],  D = Cov(r) = J - II'
A, Q      the kriging weights, and minus the precision matrix `Solution.P`
V1        A'DA + the linear trend's terms
V2        sigma^2 (the kriging variance at r = I, plus tr(QD), plus the linear trend's terms)

As the paper prints them, A'(J - II')A and tr(QJ) cancel, with an error that grows as the square of the condition
number. So J is never formed. `_expectations` gives I, and `_methods` chooses for each point whether the sums over D
come from `_expansion` or from `_pairs`. Both read rows that `_matern` or `_squared_exponential` writes.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...._numerics import CHUNK_VALUES, EPS, Array, Indices, Mask, clip_variance, row_sums
from ..._kriging import Kernel, Kriging
from .._results import Moments, rounding_bounds
from . import _expansion, _matern, _methods, _pairs
from ._expectations import Expectations, room_for_rows
from ._methods import Plan

# A batch of points may use this many chunks of memory. The pair loop gets more, since its points share work.
_CHUNKS_FOR_EXPANSION = 2
_CHUNKS_FOR_PAIRS = 8

# The integral between two runs takes this many Gauss-Legendre nodes, plus one for each of the kernel's coefficients.
_LEGENDRE_NODES = 20


class _Sums(NamedTuple):
    """The sums over D at n points."""

    quadratic: Array  # (n,) A'DA
    explained: Array  # (n,) -tr(QD)
    by_input: Array  # (n, d) A'DA if only that input varied, with the rest averaged out


def propagate_independent(
    kriging: Kriging, sigma2: float, mean: Array, variance: Array, uncertain: Indices, subset: Indices | None = None
) -> Moments:
    """Give the moments at one chunk of points, whose inputs have this mean (n, p) and variance (n, p).

    With a `subset` of the inputs, `from_inputs` is V1(subset), and the other variances have no meaning.
    """
    solution = kriging.solution
    expected = Expectations.of(kriging, mean, variance, uncertain)
    h = kriging.basis(mean)
    sd = np.sqrt(variance[:, uncertain])
    trend_slopes = kriging.basis.linear_slopes()[uncertain]
    # These (n, d) are the two parts of the mean's expected change over one standard deviation of each input.
    by_kernel = expected.by_kernel
    by_trend = sd * (trend_slopes @ solution.b)
    variance_at_I = kriging.variance(expected.I, h)

    counted = np.ones(len(uncertain), dtype=bool) if subset is None else np.isin(uncertain, subset)
    least_variance = _lower_bound(kriging, expected.s, variance_at_I, by_kernel + by_trend)
    plan = _methods.plan_methods(kriging.kernel, expected.s, counted, least_variance, kriging.amplification)
    sums = _sums_over_D(kriging, expected, plan)
    v1 = sums.quadratic
    v1_by_input = sums.by_input
    v2 = variance_at_I - sums.explained
    if trend_slopes.any():
        trend_in_v1 = counted * by_trend * (by_trend + 2 * by_kernel)
        v1 = v1 + trend_in_v1.sum(axis=1)
        v1_by_input = v1_by_input + trend_in_v1
        v2 += _trend_in_v2(kriging, expected, trend_slopes, sd)

    v1_rounding, v2_rounding = rounding_bounds(kriging, _size_of_D(kriging.kernel, expected.s, plan), by_trend)
    by_input = np.zeros_like(mean)
    by_input[:, uncertain] = kriging.spread**2 * clip_variance(v1_by_input, v1_rounding[:, None])
    slopes = np.zeros_like(mean)
    slopes[:, uncertain] = kriging.spread * (by_kernel + by_trend) / np.where(sd > 0, sd, np.inf)
    return Moments(
        mean=kriging.mean(expected.I, h),
        from_inputs=kriging.spread**2 * clip_variance(v1, v1_rounding),
        from_emulator=sigma2 * clip_variance(v2, v2_rounding),
        by_input=by_input,
        slopes=slopes,
    )


def _lower_bound(kriging: Kriging, s: Array, variance_at_I: Array, linear_changes: Array) -> Array:
    """Bound (V1 + V2) / sigma^2 from below, by the two parts of it that are known without D.

    They are the posterior variance of the output's average over W, and the linear part of V1.
    """
    solution = kriging.solution
    shares = _methods.varying_share(kriging.kernel, s)
    # The inputs' shares add up under the additive form. Under the product, what they each leave fixed multiplies.
    varying_prior = row_sums(shares) if kriging.kernel.additive else -np.expm1(row_sums(np.log1p(-shares)))
    bound = np.maximum(variance_at_I - varying_prior, max(kriging.nugget, EPS))
    if solution.S2:
        bound += row_sums(linear_changes**2) * (solution.freedom / solution.S2)
    return bound


def _trend_in_v2(kriging: Kriging, expected: Expectations, trend_slopes: Array, sd: Array) -> Array:
    """Compute what the uncertainty in the linear trend's coefficients adds to V2 / sigma^2."""
    t = kriging.solution.whiten_trend(trend_slopes)
    r_with_W = expected.of_other_inputs(slice(None)) * expected.degree_one  # Cov(r, W) / sd: the paper's B - mu I'
    overlap = np.einsum("ndm,dm->nd", r_with_W, t @ kriging.solution.G.T)
    return (sd * (sd * (t * t).sum(axis=1) - 2 * overlap)).sum(axis=1)


def _size_of_D(kernel: Kernel, s: Array, plan: Plan) -> Array:
    """Give the size (n,) of the terms that D was built from. A series shrinks with s, and a closed form does not."""
    size_of_series = np.minimum(s, 1) ** (2 if kernel.is_differentiable else 1)
    return row_sums(np.where(plan.method == _pairs.SERIES, size_of_series, 1))


def _sums_over_D(kriging: Kriging, expected: Expectations, plan: Plan) -> _Sums:
    """Evaluate each point as planned, on few enough points at a time that the memory stays fixed."""
    n, d = expected.s.shape
    sums = _Sums(np.empty(n), np.empty(n), np.empty((n, d)))
    values_each = (np.maximum(plan.count, 0) + row_sums(plan.rows)) * len(kriging.u)
    ways = ((_by_expansion, plan.count >= 0, _CHUNKS_FOR_EXPANSION), (_by_pairs, plan.count < 0, _CHUNKS_FOR_PAIRS))
    for evaluate, chosen, room in ways:
        for at in _batches(chosen, values_each, room * CHUNK_VALUES):
            sums.quadratic[at], sums.explained[at], sums.by_input[at] = evaluate(kriging, expected, plan, at)
    return sums


def _batches(chosen: Mask, values_each: Array, most_values: int) -> list[Indices]:
    """Split the chosen points, in order, into batches of about `most_values`."""
    points = np.flatnonzero(chosen)
    if not len(points):
        return []
    batch_of_point = np.cumsum(values_each[points]) // most_values
    return np.split(points, np.flatnonzero(np.diff(batch_of_point)) + 1)


def _by_expansion(kriging: Kriging, expected: Expectations, plan: Plan, at: Indices) -> tuple[Array, Array, Array]:
    solution = kriging.solution
    first, rows = _planned_rows(kriging.kernel, expected, plan, at)
    v, point_of_term, input_of_term = _expansion.term_vectors(
        _methods.log_tails(kriging.kernel.order),
        plan.grid[at],
        plan.threshold[at],
        plan.count[at],
        kriging.kernel.additive,
        first,
        rows,
        expected.exact[at],
        solution.projection_width,
    )
    m, q = solution.B.shape
    d = len(expected.inputs)
    return _expansion.sums_of_squares(solution.project(v), m, q, point_of_term, input_of_term, len(at), d)


def _by_pairs(kriging: Kriging, expected: Expectations, plan: Plan, at: Indices) -> tuple[Array, Array, Array]:
    kernel = kriging.kernel
    first, rows = _planned_rows(kernel, expected, plan, at)
    return _pairs.pair_sums(
        runs=expected.w,
        mu=expected.mu[at],
        s=expected.s[at],
        method=plan.method[at],
        first=first,
        terms=plan.terms[at],
        rows=rows,
        exact=expected.exact[at],
        loads=expected.of_other_inputs(at) * kriging.solution.A,
        A=kriging.solution.A,
        weights=kriging.solution.P,
        additive=kernel.additive,
        P=kernel.polynomial,
        legendre=_legendre(_LEGENDRE_NODES + len(kernel.polynomial)),
    )


def _planned_rows(kernel: Kernel, expected: Expectations, plan: Plan, at: Indices) -> tuple[Indices, Array]:
    """Write the rows that these points' methods read. Give where each input's stretch starts (n, d), and the rows."""
    d, m = expected.w.shape
    method = plan.method[at]
    terms = plan.terms[at]
    counts = plan.rows[at]
    first = (np.cumsum(counts) - counts.ravel()).reshape(-1, d)
    only_hermite = bool((method == _pairs.SERIES).all())
    rows = room_for_rows(kernel, counts.sum(), m, only_hermite=only_hermite)
    for k, normal in enumerate(expected.inputs):
        normal.write_hermite_rows(at, first=first[:, k], terms=terms[:, k], rows=rows, fresh=False)
        if only_hermite:
            continue
        for closed_form in (_pairs.MATERN, _pairs.MATERN_WIDE):
            uses_it = method[:, k] == closed_form
            if uses_it.any():
                points = at[uses_it]
                after_xi = first[uses_it, k] + 1
                between = closed_form == _pairs.MATERN
                _matern.zeta_rows(
                    normal.w, normal.mu[points], normal.s[points], after_xi, between, kernel.polynomial, rows
                )
    return first, rows


@cache
def _legendre(nodes: int) -> Array:
    """Give Gauss-Legendre nodes on (0, 1), and their weights, as two rows."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    return np.array([(points + 1) / 2, weights / 2])
