"""Ranges and nugget by posterior mode.

The search is over theta = log(span / gamma) for each input, then log(eta) if the nugget is estimated.
Inputs arrive divided by their spans, so the fit does not depend on units.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from .._errors import EmulationError
from .._numerics import Array
from ._kernels import Kernel
from ._sites import Sites
from ._solve import Solution, safe_nugget

PRIORS = ("jointly-robust", "reference", "none")
RANGE_LIMITS = (1e-4, 1e3)  # in spans
LARGEST_NUGGET = 1e3
_A = 0.2  # the jointly robust prior's exponent (Gu 2019)
_IMPOSSIBLE = 1e10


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
        u, correlation, solution = self._solve(theta)
        if solution is None:
            return _IMPOSSIBLE, np.zeros_like(theta)
        scaled = solution.A * (solution.freedom / solution.S2)
        weights = np.outer(scaled, solution.A) if scaled.ndim == 1 else scaled @ solution.A.T
        weights -= solution.P
        slopes = [self.kernel.gradient(u, correlation, weights)] if self.fixed is None else []
        if self.nugget is None:
            scatter = solution.within * solution.freedom / solution.S2 - solution.replicates
            slopes.append(np.array([solution.diagonal @ weights.diagonal() + scatter]))
        prior, prior_slopes = self._log_prior(theta)
        if not np.isfinite(prior):
            return _IMPOSSIBLE, np.zeros_like(theta)
        return -solution.log_likelihood - prior, -0.5 * np.concatenate(slopes) - prior_slopes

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

    def mode(self, starts: list[Array]) -> Array:
        m, p = self.x.shape
        low = self.pack(np.full(p, RANGE_LIMITS[1]), safe_nugget(m, self.kernel.peak(p)))
        high = self.pack(np.full(p, RANGE_LIMITS[0]), LARGEST_NUGGET)
        results: list[tuple[float, Array]] = []
        for start in starts:
            results.append(self._descend(np.clip(start, low, high), low, high, results))
        loss, theta = min(results, key=lambda result: result[0])
        if loss >= _IMPOSSIBLE:
            raise EmulationError(
                f"No ranges give a usable fit to these {m} runs with nugget {self.nugget} and prior "
                f'"{self.prior}". Add runs, or use nugget=None or "estimate" with the default prior.'
            )
        return theta

    def _descend(self, start: Array, low: Array, high: Array, found: list[tuple[float, Array]]) -> tuple[float, Array]:
        # L-BFGS-B's first step is the whole gradient, which grows with the runs and would hit the bounds.
        scale = float(len(self.x))

        def scaled(theta: Array) -> tuple[float, Array]:
            loss, gradient = self.loss(theta)
            return loss / scale, gradient / scale

        def stop_at_a_known_mode(intermediate_result: OptimizeResult) -> None:
            for loss, theta in found:
                if 0 < intermediate_result.fun * scale - loss < 5 and np.abs(intermediate_result.x - theta).max() < 0.7:
                    raise StopIteration

        options = {"maxiter": 200, "maxls": 8, "gtol": 1e-3 / scale, "ftol": 1e-4 / scale}
        result = minimize(
            scaled,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=np.c_[low, high],
            options=options,
            callback=stop_at_a_known_mode,
        )
        return float(result.fun) * scale, result.x
