"""The posterior of the ranges (length scales) and the nugget, and the search for its mode.

The trend's coefficients and sigma^2 are integrated out. Inputs arrive divided by their spans, so the fit does not
depend on units.

m, p    the numbers of runs and of inputs
beta    1 / range, for each input
eta     the nugget
theta   what is searched over: log(beta), unless the ranges are fixed, and then log(eta), unless the nugget is

R, H, A, P and S2 are as in `_solve`.

An input's *span* is its largest value in the runs less its smallest. A *site* is a distinct row of inputs, at which
there may be several runs.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from scipy.linalg import blas

from ..._errors import EmulationError
from ..._numerics import Array
from ._kernels import Kernel
from ._newton import Minimum, Quadratic, newton_descent
from ._sites import Sites
from ._solve import Solution, safe_nugget

PRIORS = ("jointly-robust", "reference", "none")

# The bounds of the search. Ranges are in spans of their input.
_SHORTEST_RANGE = 1e-4
_LONGEST_RANGE = 1e3
_LARGEST_NUGGET = 1e3

# The jointly robust prior's exponent a, as in RobustGaSP (Gu 2019).
_ROBUST_EXPONENT = 0.2

# The reference prior is differenced over this step in theta. A wide step keeps the differences clear of rounding.
_REFERENCE_STEP = 1e-2

# The loss where R cannot be factorised or the prior has no value. It is finite, so that a line search can back away.
_IMPOSSIBLE = 1e10

# The posterior often has a mode near a wiggly guess and another near a smooth one. Ranges are in spans times sqrt(p).
_WIGGLY_RANGE = 0.25
_WIGGLY_NUGGET = 1e-2
_SMOOTH_MATERN_RANGE = 4.0
_SMOOTH_SQUARED_EXPONENTIAL_RANGE = 1.5
_SMOOTH_NUGGET = 1e-5

# Newton's method needs this many sites. With fewer, the information says little of the posterior's shape.
_SITES_FOR_NEWTON = 64

# It serves up to Matérn-2.5. Under a smoother kernel the nugget makes further modes, of which L-BFGS-B's longer steps
# find the higher.
_HIGHEST_ORDER_FOR_NEWTON = 2

# A search is cut short as leading to a mode that is already known once it is this near to it, in the loss and in every
# coordinate of theta.
_KNOWN_MODE_LOSS = 5
_KNOWN_MODE_DISTANCE = 0.7

# L-BFGS-B's limits, and its tolerances on the gradient and on the fall of the loss.
_MOST_ITERATIONS = 200
_MOST_LINE_SEARCH_STEPS = 8
_GRADIENT_TOLERANCE = 1e-3
_LOSS_TOLERANCE = 1e-4


def log_jointly_robust(beta: Array, eta: float | None, runs: int) -> tuple[float, Array]:
    """Compute a log(t) - b t, where t = sum(beta) / runs^(1/p) plus any eta, and its gradient by their logarithms."""
    p = len(beta)
    spacing = runs ** (-1 / max(p, 1))
    summands = spacing * beta
    if eta is not None:
        summands = np.append(summands, eta)
    t = summands.sum()
    b = (_ROBUST_EXPONENT + p) * spacing
    return _ROBUST_EXPONENT * np.log(t) - b * t, (_ROBUST_EXPONENT / t - b) * summands


class _Solved(NamedTuple):
    """The runs, solved at one theta."""

    u: Array  # (sites, p) the scaled inputs
    correlation: Array  # R without the nugget
    solution: Solution | None  # None if R cannot be factorised


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class ParameterPosterior:
    """The posterior of theta, given one set of runs."""

    x: Array  # (sites, p) centred, and in spans
    sites: Sites
    noise_factors: Array  # (sites,) what multiplies the nugget at each
    H: Array
    kernel: Kernel
    prior: str
    fixed_nugget: float | None  # None if it is estimated
    fixed_log_beta: Array | None  # None if the ranges are estimated

    def pack(self, ranges: Array, nugget: float) -> Array:
        """Make theta from whichever of these are estimated."""
        parts = []
        if self.fixed_log_beta is None:
            parts.append(-np.log(ranges))
        if self.fixed_nugget is None:
            parts.append(np.log([nugget]))
        return np.concatenate(parts)

    def unpack(self, theta: Array) -> tuple[Array, float]:
        """Give beta and eta, whether they are estimated or fixed."""
        log_beta = theta[: self.x.shape[1]] if self.fixed_log_beta is None else self.fixed_log_beta
        eta = float(np.exp(theta[-1])) if self.fixed_nugget is None else self.fixed_nugget
        return np.exp(log_beta), eta

    def cold_starts(self) -> list[Array]:
        """Make a wiggly guess at theta and a smooth one."""
        p = self.x.shape[1]
        smooth = _SMOOTH_SQUARED_EXPONENTIAL_RANGE if self.kernel.is_squared_exponential else _SMOOTH_MATERN_RANGE
        return [
            self.pack(np.full(p, _WIGGLY_RANGE * np.sqrt(p)), _WIGGLY_NUGGET),
            self.pack(np.full(p, smooth * np.sqrt(p)), _SMOOTH_NUGGET),
        ]

    def mode(self, starts: list[Array]) -> Array:
        """Search from each start, and give the likeliest theta that is found."""
        sites, p = self.x.shape
        low = self.pack(np.full(p, _LONGEST_RANGE), safe_nugget(sites, self.kernel.peak(p)))
        high = self.pack(np.full(p, _SHORTEST_RANGE), _LARGEST_NUGGET)
        if self._suits_newton:
            starts = starts[::-1]  # many runs favour the smooth guess, so that goes first
        found: list[Minimum] = []
        for start in starts:
            found.append(self._descend(np.clip(start, low, high), low, high, found))
        best = min(found, key=lambda minimum: minimum.loss)
        if best.loss >= _IMPOSSIBLE:
            raise EmulationError(
                f"No ranges (length scales) give a usable fit to these {sites} runs with nugget {self.fixed_nugget} "
                f'and prior "{self.prior}". Add runs, or use the default prior and nugget.'
            )
        return best.x

    @property
    def _suits_newton(self) -> bool:
        is_rough = self.kernel.order is not None and self.kernel.order <= _HIGHEST_ORDER_FOR_NEWTON
        has_one_output = self.sites.y.ndim == 1
        return is_rough and has_one_output and len(self.x) >= _SITES_FOR_NEWTON and self.prior != "reference"

    def _descend(self, start: Array, low: Array, high: Array, known: list[Minimum]) -> Minimum:
        """Search from one start: by Newton's method where it suits, and by L-BFGS-B where it does not or it stalls."""

        def leads_to_known_mode(loss: float, theta: Array) -> bool:
            return any(
                0 < loss - mode.loss < _KNOWN_MODE_LOSS and np.abs(theta - mode.x).max() < _KNOWN_MODE_DISTANCE
                for mode in known
            )

        if self._suits_newton:
            reached, is_done = newton_descent(self._loss, start, low, high, leads_to_known_mode)
            if is_done:
                return reached
            start = reached.x

        # L-BFGS-B's first step is the whole gradient, which grows with the runs and would hit the bounds.
        scale = float(len(self.x))

        def scaled_loss(theta: Array) -> tuple[float, Array]:
            here = self._loss(theta, with_curvature=False)
            return here.loss / scale, here.gradient / scale

        def stop_at_known_mode(intermediate_result: "scipy.optimize.OptimizeResult") -> None:
            if leads_to_known_mode(intermediate_result.fun * scale, intermediate_result.x):
                raise StopIteration

        result = scipy.optimize.minimize(
            scaled_loss,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=np.c_[low, high],
            callback=stop_at_known_mode,
            options={
                "maxiter": _MOST_ITERATIONS,
                "maxls": _MOST_LINE_SEARCH_STEPS,
                "gtol": _GRADIENT_TOLERANCE / scale,
                "ftol": _LOSS_TOLERANCE / scale,
            },
        )
        return Minimum(float(result.fun) * scale, result.x)

    def _solve(self, theta: Array) -> _Solved:
        beta, eta = self.unpack(theta)
        u = self.x * (beta * self.kernel.rate)
        correlation = self.kernel.correlation(u, u)
        return _Solved(u, correlation, Solution.of(correlation, eta, self.H, self.sites, self.noise_factors))

    def _loss(self, theta: Array, with_curvature: bool = True) -> Quadratic:
        """Compute minus the log posterior, its gradient, and if asked its curvature, which needs a single output.

        With R' the derivative of R by one coordinate of theta, the log likelihood's is
        (freedom / S2 * A'R'A - tr(P R')) / 2. The curvature is the mean of the observed and the expected information.
        """
        u, correlation, solution = self._solve(theta)
        log_prior, prior_gradient = self._log_prior(theta)
        if solution is None or not np.isfinite(log_prior):
            return Quadratic(_IMPOSSIBLE, np.zeros_like(theta), np.zeros((len(theta), len(theta))))

        root = solution.root()
        precision = solution.freedom / solution.S2
        weights = blas.dsyrk(-1.0, root, trans=True)  # the upper triangle of -P
        A = solution.A
        if A.ndim > 1:
            # Several outputs' terms in A'R'A are taken into the weights, so that one pass over R' serves them all.
            weights = blas.dsyrk(precision, A, 1.0, weights, overwrite_c=True)
            A = np.zeros(len(u))

        # These have a row for each coordinate of theta: sum(weights * R'), R'A, and the replicates' part of `fall`.
        traces = np.empty(0)
        products = np.empty((0, len(u)))
        within = np.zeros_like(theta)
        if self.fixed_log_beta is None:
            traces, products = self.kernel.gradient(u, correlation, weights.T, A)
        if self.fixed_nugget is None:
            traces = np.append(traces, solution.diagonal @ weights.diagonal() - solution.replicates)
            products = np.vstack([products, solution.diagonal * A])
            within[-1] = solution.within
        fall = products @ A + within  # minus the derivative of S2

        loss = -solution.log_likelihood - log_prior
        gradient = -0.5 * (traces + precision * fall) - prior_gradient
        if not with_curvature:
            return Quadratic(loss, gradient, np.empty(0))
        whitened = root @ products.T
        information = precision / 2 * (whitened.T @ whitened + np.diag(within) - fall[:, None] * (fall / solution.S2))
        # Where the prior falls it is about -exp(theta) times a constant, whose curvature is as large as its slope.
        information.flat[:: len(theta) + 1] += np.maximum(-prior_gradient, 0)
        return Quadratic(loss, gradient, information)

    def _log_prior(self, theta: Array) -> tuple[float, Array]:
        """Compute the log prior and its gradient."""
        if self.prior == "none":
            return 0.0, np.zeros_like(theta)
        if self.prior == "reference":
            # Its gradient needs second derivatives of R, so it is taken by differences.
            shifts = _REFERENCE_STEP * np.eye(len(theta))
            rises = [self._log_reference(theta + shift) - self._log_reference(theta - shift) for shift in shifts]
            return self._log_reference(theta), np.nan_to_num(np.array(rises) / (2 * _REFERENCE_STEP))
        return self._log_jointly_robust(theta)

    def _log_jointly_robust(self, theta: Array) -> tuple[float, Array]:
        beta, eta = self.unpack(theta)
        value, gradient = log_jointly_robust(beta, eta if self.fixed_nugget is None else None, len(self.sites.of_run))
        return value, gradient[-len(theta) :]

    def _log_reference(self, theta: Array) -> float:
        """Compute half the log determinant of the Fisher information in theta (Berger, De Oliveira and Sansó 2001)."""
        u, correlation, solution = self._solve(theta)
        if solution is None:
            return np.nan
        W = []  # R' P, for each coordinate of theta
        if self.fixed_log_beta is None:
            W += [self.kernel.derivative(u, correlation, k) @ solution.P for k in range(u.shape[1])]
        if self.fixed_nugget is None:
            W.append(solution.diagonal[:, None] * solution.P)
        traces = np.array([np.trace(w) for w in W])
        traces_of_products = np.array([[np.sum(v * w.T) for v in W] for w in W])
        if self.fixed_nugget is None:  # each replicate adds an eigenvalue of one to the last W
            traces[-1] += solution.replicates
            traces_of_products[-1, -1] += solution.replicates
        sign, log_determinant = np.linalg.slogdet(traces_of_products - np.outer(traces, traces) / solution.freedom)
        return 0.5 * float(log_determinant) if sign > 0 else np.nan
