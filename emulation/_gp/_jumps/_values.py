"""The marginal likelihood of one group's values, under a GP of their own.

A `GaSP`'s likelihood is known only up to a constant, so it cannot compare one group with two. Here every prior is
proper. The first value is uniform over the output's range, which leaves the differences from it to the GP. The standard
deviation is uniform in its logarithm. Both are integrated out exactly, and theta by Laplace's method.

theta   log(span / range) for each input, and then log(nugget)

Inputs are in spans, and values span -1 to 1. A, P and S2 are as in `_kriging/_solve`.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import gammaln

from ..._numerics import Array
from .._kriging import Kernel, Sites, Solution

# This kernel is rough enough that a smooth but awkward function is seldom better off in pieces.
KERNEL = Kernel.named("matern-2.5")

# The prior of theta is normal. Ranges are in spans times the root of the number of inputs.
_USUAL_RANGE = 1.0
_SD_OF_LOG_RANGE = 1.5
_USUAL_NUGGET = 1e-6
_SD_OF_LOG_NUGGET = 6.0

# The bounds of the search.
_RANGES = (1e-2, 1e2)
_NUGGETS = (1e-10, 1e2)

# A cold search starts with some noise, since it is easier to shed than to find.
_COLD_RANGE = 0.5
_COLD_NUGGET = 1e-3

# The standard deviation is at least this, which bounds what a constant group gains. Its prior covers 8 powers of ten.
_LEAST_SD = 1e-4
_LOG_SD_WIDTH = 8 * np.log(10)

# A search ends when its next step promises less log likelihood than this, which is too little to decide a grouping.
_LEAST_GAIN = 0.1
_MOST_STEPS = 25
_MOST_HALVINGS = 3
_LONGEST_STEP = 2.0


class Student(NamedTuple):
    """Student's t distributions for runs at n points."""

    mean: Array
    variance: Array  # the squared scale, with the noise
    noise: Array | float
    freedom: int

    def log_density(self, y: Array) -> Array:
        """Compute the log density (n,) of these values."""
        spread = self.freedom * self.variance
        power = (self.freedom + 1) / 2
        constant = gammaln(power) - gammaln(self.freedom / 2)
        return constant - np.log(np.pi * spread) / 2 - power * np.log1p((y - self.mean) ** 2 / spread)


@dataclass(frozen=True, slots=True, eq=False)
class Values:
    """A group's runs, solved at one theta."""

    x: Array
    y: Array
    theta: Array
    solution: Solution
    log_posterior: float  # of theta, with the prior's peak taken as 1
    gradient: Array
    curvature: Array  # an estimate of minus its Hessian

    @classmethod
    def fitted(cls, x: Array, y: Array, start: Array | None = None) -> Self:
        """Climb from `start` to the mode of theta, by Fisher scoring."""
        p = x.shape[1]
        low = _theta(p, _RANGES[1], _NUGGETS[0])
        high = _theta(p, _RANGES[0], _NUGGETS[1])
        here = None if start is None else cls.at(x, y, start)
        here = here or cls.cold(x, y)
        for _ in range(_MOST_STEPS):
            free = np.flatnonzero(np.where(here.gradient < 0, here.theta > low, here.theta < high))
            step = np.zeros(p + 1)
            step[free] = np.linalg.solve(here.curvature[np.ix_(free, free)], here.gradient[free])
            if step @ here.gradient / 2 < _LEAST_GAIN:
                break
            step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
            for _ in range(_MOST_HALVINGS):
                there = cls.at(x, y, np.clip(here.theta + step, low, high))
                if there and there.log_posterior > here.log_posterior:
                    break
                step /= 3
            else:
                break
            here = there
        return here

    @classmethod
    def cold(cls, x: Array, y: Array) -> Self:
        """Solve the runs as a smooth function with a little noise."""
        found = cls.at(x, y, _theta(x.shape[1], _COLD_RANGE, _COLD_NUGGET))
        assert found is not None  # that much noise makes any runs positive definite
        return found

    @classmethod
    def at(cls, x: Array, y: Array, theta: Array) -> Self | None:
        """Solve the runs. Give None if their matrix is not positive definite in floating point."""
        m, p = x.shape
        u = _scaled(x, theta)
        nugget = float(np.exp(theta[-1]))
        correlation = KERNEL.correlation(u, u)
        each_alone = Sites(x, y, np.ones(m, dtype=np.int64), np.zeros(m), np.arange(m))
        solution = Solution.of(correlation, nugget, np.ones((m, 1)), each_alone, np.ones(m))
        if solution is None:
            return None
        freedom = m - 1
        squares = _sum_of_squares(solution)
        log_determinant = np.log(solution.L.diagonal()).sum() + np.log(solution.T[0, 0])
        of_differences = gammaln(freedom / 2) - freedom / 2 * np.log(np.pi * squares) - log_determinant
        log_likelihood = of_differences - np.log(2 * _LOG_SD_WIDTH) - np.log(2)

        traces, products = KERNEL.gradient(u, correlation, solution.P, solution.A)
        traces = np.append(traces, nugget * np.trace(solution.P))
        products = np.vstack([products, nugget * solution.A])
        fall = products @ solution.A
        whitened = solution.root() @ products.T
        information = freedom / squares / 2 * (whitened.T @ whitened - np.outer(fall, fall) / squares)

        precision = _prior_precision(p)
        offset = theta - _theta(p, _USUAL_RANGE, _USUAL_NUGGET)
        log_posterior = float(log_likelihood - precision @ offset**2 / 2)
        gradient = (freedom / squares * fall - traces) / 2 - precision * offset
        return cls(x, y, theta, solution, log_posterior, gradient, information + np.diag(precision))

    @property
    def log_likelihood(self) -> float:
        """The log marginal likelihood, with theta integrated out too."""
        narrowing = np.linalg.slogdet(self.curvature)[1] - np.log(_prior_precision(self.x.shape[1])).sum()
        return self.log_posterior - float(narrowing) / 2

    def predict(self, x: Array) -> Student:
        """Predict further runs at x (n, p)."""
        solution = self.solution
        r = KERNEL.correlation(_scaled(x, self.theta), _scaled(self.x, self.theta))
        v, t = solution.whiten(r, np.ones((len(x), 1)))
        nugget = float(np.exp(self.theta[-1]))
        unexplained = np.maximum(1 - np.sum(v**2, axis=1) + t[:, 0] ** 2, 0.0)  # which rounding can take below zero
        sigma2 = _sum_of_squares(solution) / solution.freedom
        mean = solution.b[0] + r @ solution.A
        return Student(mean, sigma2 * (unexplained + nugget), sigma2 * nugget, solution.freedom)

    def leave_one_out(self) -> Student:
        """Predict each of its runs from the others, which alone set the variance."""
        solution = self.solution
        errors = solution.A / solution.precision
        freedom = solution.freedom - 1
        sigma2 = np.maximum(solution.S2 - errors * solution.A, 0.0) / freedom + _LEAST_SD**2
        return Student(self.y - errors, sigma2 / solution.precision, sigma2 * np.exp(self.theta[-1]), freedom)


def _theta(inputs: int, size: float, nugget: float) -> Array:
    """Make theta from one range for all inputs, in spans times the root of their number."""
    return np.append(np.full(inputs, -np.log(size * np.sqrt(inputs))), np.log(nugget))


def _prior_precision(inputs: int) -> Array:
    return np.append(np.full(inputs, _SD_OF_LOG_RANGE**-2), _SD_OF_LOG_NUGGET**-2)


def _scaled(x: Array, theta: Array) -> Array:
    return x * (KERNEL.rate * np.exp(theta[:-1]))


def _sum_of_squares(solution: Solution) -> float:
    return solution.S2 + solution.freedom * _LEAST_SD**2
