"""Ranges and nugget by posterior mode.

The search is over theta = log(span / gamma) for each input, then log(eta) if the nugget is estimated.
Inputs arrive divided by their spans, so the fit does not depend on units.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.linalg import blas

from ..._errors import EmulationError
from ..._numerics import Array
from ._kernels import Kernel
from ._newton import descend
from ._sites import Sites
from ._solve import Solution, safe_nugget

PRIORS = ("jointly-robust", "reference", "none")
RANGE_LIMITS = (1e-4, 1e3)  # in spans
LARGEST_NUGGET = 1e3
_A = 0.2  # the jointly robust prior's exponent (Gu 2019)
_IMPOSSIBLE = 1e10
_ENOUGH_FOR_NEWTON = 64  # sites; with fewer the information says little of the posterior's shape


@dataclass(frozen=True, slots=True, eq=False)
class Posterior:
    x: Array  # of the sites
    sites: Sites
    loudness: Array
    H: Array
    kernel: Kernel
    prior: str
    nugget: float | None  # None is estimated
    fixed: Array | None = None  # theta of ranges that are given

    def split(self, theta: Array) -> tuple[Array, float]:
        beta = np.exp(theta[: self.x.shape[1]] if self.fixed is None else self.fixed)
        return beta, float(np.exp(theta[-1])) if self.nugget is None else self.nugget

    def _solve(self, theta: Array) -> tuple[Array, Array, Solution | None]:
        beta, eta = self.split(theta)
        u = self.x * (beta * self.kernel.rate)
        correlation = self.kernel.correlation(u, u)
        return u, correlation, Solution.of(correlation, eta, self.H, self.sites, self.loudness)

    def loss(self, theta: Array) -> tuple[float, Array]:
        """Minus the log posterior, and its gradient."""
        return self._local(theta, curved=False)[:2]

    def _local(self, theta: Array, curved: bool = True) -> tuple[float, Array, Array]:
        """Those, and if `curved` the average of the observed and the expected information, for one output."""
        u, correlation, solution = self._solve(theta)
        prior, prior_slopes = self._log_prior(theta)
        if solution is None or not np.isfinite(prior):
            return _IMPOSSIBLE, np.zeros_like(theta), np.zeros((len(theta), len(theta)))
        root, precision, several = solution.root(), solution.freedom / solution.S2, solution.A.ndim > 1
        weights, A = blas.dsyrk(-1.0, root, trans=True), np.zeros(len(u)) if several else solution.A
        if several:
            weights = blas.dsyrk(precision, solution.A, 1.0, weights, overwrite_c=True)
        slopes, moved = np.empty(0), np.empty((0, len(u)))
        if self.fixed is None:
            slopes, moved = self.kernel.gradient(u, correlation, weights.T, A)
        within = np.zeros_like(theta)
        if self.nugget is None:
            slopes = np.append(slopes, solution.diagonal @ weights.diagonal() - solution.replicates)
            moved, within[-1] = np.vstack([moved, solution.diagonal * A]), solution.within
        fall = moved @ A + within  # minus the derivative of S2
        loss, gradient = -solution.log_likelihood - prior, -0.5 * (slopes + precision * fall) - prior_slopes
        if not curved:
            return loss, gradient, np.empty(0)
        white = root @ moved.T
        information = precision / 2 * (white.T @ white + np.diag(within) - fall[:, None] * (fall / solution.S2))
        information.flat[:: len(theta) + 1] += np.maximum(-prior_slopes, 0)
        return loss, gradient, information

    def _log_prior(self, theta: Array) -> tuple[float, Array]:
        if self.prior == "none":
            return 0.0, np.zeros_like(theta)
        if self.prior == "reference":
            # Its gradient needs second derivatives of R. A wide step keeps the differences clear of rounding.
            step = 1e-2
            sides = [(theta + shift, theta - shift) for shift in step * np.eye(len(theta))]
            slopes = np.array([self._log_reference(up) - self._log_reference(down) for up, down in sides])
            return self._log_reference(theta), np.nan_to_num(slopes / (2 * step))
        m, p = len(self.sites.of_run), self.x.shape[1]
        beta, eta = self.split(theta)
        spacing = m ** (-1 / max(p, 1))
        parts = np.append(spacing * beta, eta) if self.nugget is None else spacing * beta
        t, b = parts.sum(), (_A + p) * spacing
        return _A * np.log(t) - b * t, (_A / t - b) * parts[-len(theta) :]

    def _log_reference(self, theta: Array) -> float:
        """Half the log determinant of the Fisher information in theta (Berger, De Oliveira and Sansó 2001)."""
        u, correlation, solution = self._solve(theta)
        if solution is None:
            return np.nan
        free = range(u.shape[1]) if self.fixed is None else ()
        W = [self.kernel.derivative(u, correlation, k) @ solution.P for k in free]
        if self.nugget is None:
            W.append(solution.diagonal[:, None] * solution.P)
        traces = np.array([np.trace(w) for w in W])
        products = np.array([[np.sum(v * w.T) for v in W] for w in W])
        if self.nugget is None:  # each replicate adds an eigenvalue of one to the last W
            traces[-1] += solution.replicates
            products[-1, -1] += solution.replicates
        sign, log_determinant = np.linalg.slogdet(products - np.outer(traces, traces) / solution.freedom)
        return 0.5 * float(log_determinant) if sign > 0 else np.nan

    def pack(self, ranges: Array, nugget: float) -> Array:
        parts = [-np.log(ranges)] if self.fixed is None else []
        return np.concatenate([*parts, np.log([nugget] if self.nugget is None else [])])

    def cold_starts(self) -> list[Array]:
        """A wiggly guess and a smooth one: the posterior often has a mode near each."""
        p = self.x.shape[1]
        smooth = 1.5 if self.kernel.order is None else 4.0
        return [self.pack(np.full(p, guess * np.sqrt(p)), nugget) for guess, nugget in ((0.25, 1e-2), (smooth, 1e-5))]

    @property
    def _suits_newton(self) -> bool:
        """Under a smoother kernel the nugget makes further modes, of which L-BFGS-B's longer steps find the higher."""
        is_rough = self.kernel.order is not None and self.kernel.order <= 2
        return is_rough and len(self.x) >= _ENOUGH_FOR_NEWTON and self.sites.y.ndim == 1 and self.prior != "reference"

    def mode(self, starts: list[Array]) -> Array:
        m, p = self.x.shape
        low = self.pack(np.full(p, RANGE_LIMITS[1]), safe_nugget(m, self.kernel.peak(p)))
        high = self.pack(np.full(p, RANGE_LIMITS[0]), LARGEST_NUGGET)
        results: list[tuple[float, Array]] = []
        for start in starts[::-1] if self._suits_newton else starts:  # many runs favour the smooth one
            results.append(self._descend(np.clip(start, low, high), low, high, results))
        loss, theta = min(results, key=lambda result: result[0])
        if loss >= _IMPOSSIBLE:
            raise EmulationError(
                f"No ranges give a usable fit to these {m} runs with nugget {self.nugget} and prior "
                f'"{self.prior}". Add runs, or leave out the prior and the nugget.'
            )
        return theta

    def _descend(self, start: Array, low: Array, high: Array, found: list[tuple[float, Array]]) -> tuple[float, Array]:
        def is_known(loss: float, theta: Array) -> bool:
            return any(0 < loss - least < 5 and np.abs(theta - mode).max() < 0.7 for least, mode in found)

        if self._suits_newton:
            loss, start, is_done = descend(self._local, start, low, high, is_known)
            if is_done:
                return loss, start
        # L-BFGS-B's first step is the whole gradient, which grows with the runs and would hit the bounds.
        scale = float(len(self.x))

        def scaled(theta: Array) -> tuple[float, Array]:
            loss, gradient = self.loss(theta)
            return loss / scale, gradient / scale

        def stop_at_a_known_mode(intermediate_result: "scipy.optimize.OptimizeResult") -> None:
            if is_known(intermediate_result.fun * scale, intermediate_result.x):
                raise StopIteration

        options = {"maxiter": 200, "maxls": 8, "gtol": 1e-3 / scale, "ftol": 1e-4 / scale}
        result = scipy.optimize.minimize(
            scaled,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=np.c_[low, high],
            options=options,
            callback=stop_at_a_known_mode,
        )
        return float(result.fun) * scale, result.x
