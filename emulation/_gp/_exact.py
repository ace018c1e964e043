"""Runs under given parameters, with one Cholesky factor for them all."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._errors import EmulationError
from .._numerics import Array, Indices, chunks, each, serial_blas
from ._kriging import Basis, Kernel, Kriging, Profile, Reach, Term, calibration
from ._moments import (
    Expectations,
    Moments,
    Prediction,
    gather,
    localised,
    mean_slopes,
    propagate_correlated,
    propagate_independent,
    propagate_radial,
)

Covariance = Callable[[Array], tuple[Array, Array]]  # from points to their covariance with others, and their variance


@dataclass(frozen=True, slots=True, eq=False)
class Shape:
    """The parameters that a factor depends on."""

    kernel: Kernel
    trend: tuple[Term, ...]
    names: tuple[str, ...]
    ranges: Array
    nugget: float
    noise: Reach | None


@dataclass(frozen=True, slots=True)
class Level:
    """Those that only scale the variance, as in `GaSP`."""

    variance: float
    inflation: float
    local: Reach | None


class Exact:
    """The last `pending` runs say nothing of the errors. An `earlier` one's factor is extended, if it can be."""

    def __init__(self, shape: Shape, x: Array, y: Array, pending: int = 0, earlier: "Exact | None" = None) -> None:
        self.shape, self.x, self.y, self.pending = shape, x, y, pending
        self._earlier: Kriging | None = vars(earlier).get("kriging") or vars(earlier)["_earlier"] if earlier else None
        if pending and earlier and len(earlier.settled.y) == len(y) - pending:
            self._settled = earlier.settled

    @cached_property
    def _settled(self) -> "Exact":
        return Exact(self.shape, self.x[: -self.pending], self.y[: -self.pending])

    @property
    def settled(self) -> "Exact":
        return self._settled if self.pending else self

    @cached_property
    def kriging(self) -> Kriging:
        shape, earlier, self._earlier = self.shape, self._earlier, None
        given = self.x, self.y, shape.kernel, Basis.on(self.x, shape.trend, shape.names), shape.ranges, shape.nugget
        with serial_blas():
            if self.pending:
                return Kriging.of(*given, self.settled.kriging.noise if shape.noise else None, earlier=earlier)
            even = Kriging.of(*given, earlier=earlier)
            return Kriging.of(*given, Profile(even.errors, shape.noise)) if shape.noise and even.can_leave_out else even

    def _profile(self, level: Level) -> Profile | None:
        if not (level.local and self.settled.kriging.can_leave_out):
            return None
        with serial_blas():
            return Profile(self.settled.kriging.errors, level.local)

    @property
    def freedom(self) -> int:
        return self.kriging.solution.freedom

    @property
    def squares(self) -> float:
        """The estimate of sigma^2, times `freedom`."""
        return self.kriging.spread**2 * self.kriging.solution.S2

    @property
    def evidence(self) -> float:
        solution, spread = self.kriging.solution, self.kriging.spread
        return solution.log_likelihood - self.freedom * float(np.log(spread)) if solution.S2 else np.inf

    @property
    def can_leave_out(self) -> bool:
        return len(self.kriging.u) - self.kriging.basis.size >= 2

    def calibration(self, surprises: Sequence[float]) -> tuple[float, Reach | None]:
        with serial_blas():
            return calibration(self.kriging, surprises)

    def residuals(self) -> Array:
        """Rows whose products add up to `squares`, and to its like between any two of several outputs."""
        kriging, sites = self.kriging, self.kriging.sites
        rows = kriging.solution.L.T @ kriging.solution.A
        if sites.disagree:
            scatter = (self.y - kriging.centre) / kriging.spread - sites.y[sites.of_run]
            rows = np.vstack([rows, scatter / np.sqrt(kriging.nugget * kriging.loudness[sites.of_run, None])])
        return kriging.spread * rows

    def first(self) -> "Exact":
        """The first of several outputs, with the variance and the errors of them all."""
        alone, solution = Exact(self.shape, self.x, self.y[:, 0], len(self.y)), self.kriging.solution
        own = replace(solution, A=solution.A[:, 0].copy(), b=solution.b[:, 0].copy())
        vars(alone).update(kriging=replace(self.kriging, solution=own), _settled=self.settled)
        return alone

    def _values_each(self, uncertain: int) -> int:
        return len(self.kriging.u) * max(uncertain, 1)

    def _even(self, x: Array, level: Level) -> Prediction:
        """Before the local factor and the noise."""
        kriging, result = self.kriging, Prediction(np.empty((len(x), *self.y.shape[1:])), np.empty(len(x)))

        def work(part: slice) -> None:
            r, h = kriging.correlation(x[part]), kriging.basis(x[part])
            result.mean[part] = kriging.mean(r, h)
            result.variance[part] = level.variance * kriging.unexplained(*kriging.solution.whiten(r, h))

        each(work, chunks(len(x), self._values_each(0)) if len(x) else ())
        return result

    def predict(self, x: Array, level: Level) -> Prediction:
        even, profile = self._even(x, level), self._profile(level)
        if not (profile or self.kriging.noisy):
            return even
        factor = profile(x) if profile else np.ones(len(x))
        noise = level.variance * factor * self.kriging.noise_at(x)
        return Prediction(even.mean, factor * even.variance + noise, noise)

    def mean(self, x: Array, variance: Array) -> Array:
        kriging, uncertain = self.kriging, np.flatnonzero(variance.any(axis=0))
        kriging.basis.require_exact(self.x, list(uncertain))
        if len(uncertain) and kriging.kernel.radial:
            return self.independent(x, variance, Level(0.0, 1.0, None), uncertain[:0]).mean

        def work(at: slice) -> Array:
            if not len(uncertain):
                return kriging.mean(kriging.correlation(x[at]), kriging.basis(x[at]))
            expected = Expectations.of(kriging, x[at], variance[at], uncertain, mean_only=True)
            return kriging.mean(expected.I, kriging.basis(x[at]))

        return np.concatenate(each(work, chunks(len(x), self._values_each(len(uncertain)))))

    def tangent(self, x: Array, columns: Sequence[int]) -> tuple[Array, Array]:
        kriging = self.kriging
        parts = each(lambda at: kriging.tangent(x[at], columns), chunks(len(x), self._values_each(0)))
        return np.concatenate([mean for mean, _ in parts]), np.concatenate([slopes for _, slopes in parts])

    def mean_slopes(self, mean: Array, law: Array) -> tuple[Array, Array]:
        size = 8 * self._values_each(mean.shape[1])
        parts = each(lambda at: mean_slopes(self.kriging, mean[at], law[at]), chunks(len(mean), size))
        return np.concatenate([by_mean for by_mean, _ in parts]), np.concatenate([by_law for _, by_law in parts])

    def independent(
        self, mean: Array, variance: Array, level: Level, subset: Indices | None = None, threads: int = 1
    ) -> Moments:
        """Before the local factor and the noise."""
        n, kriging, uncertain = len(mean), self.kriging, np.flatnonzero(variance.any(axis=0))
        if not len(uncertain):
            exact = self._even(mean, level)
            return Moments(exact.mean, np.zeros(n), exact.variance, np.zeros(mean.shape), np.zeros(mean.shape))
        kriging.basis.require_exact(self.x, list(uncertain))
        method = propagate_radial if kriging.kernel.radial else propagate_independent
        return gather(
            lambda at: method(kriging, level.variance, mean[at], variance[at], uncertain, subset),
            mean.shape,
            chunks(n, self._values_each(len(uncertain))),
            threads,
        )

    def propagate(self, mean: Array, law: Array, level: Level, threads: int = 1) -> Moments:
        """`law` holds variances (n, p) or covariances (n, p, p)."""
        moments = self.independent(mean, law if law.ndim == 2 else np.einsum("nkk->nk", law), level, threads=threads)
        if law.ndim == 3:
            moments = propagate_correlated(self.kriging, level.variance, mean, law, moments)
        with serial_blas():
            return localised(moments, self.kriging, level.variance, self._profile(level), mean, law)

    def variance_from(self, subset: Indices, mean: Array, variance: Array, level: Level) -> Array:
        return self.independent(mean, variance, level, subset).from_inputs

    def covariance_with(self, b: Array, level: Level) -> Covariance:
        kriging, profile = self.kriging, self._profile(level)

        def features(x: Array) -> tuple[Array, Array, Array]:
            factor = profile(x) if profile else np.ones(len(x))
            return factor, *kriging.solution.whiten(kriging.correlation(x), kriging.basis(x))

        factor_b, v_b, t_b = of_b = features(b)

        def covariance(x: Array) -> tuple[Array, Array]:
            factor, v, t = of_b if x is b else features(x)
            between = kriging.kernel.correlation(kriging.scaled(x), kriging.scaled(b))
            between -= np.hstack([v, t]) @ np.hstack([v_b, -t_b]).T
            between *= level.variance * np.sqrt(factor_b)
            if profile:
                between *= np.sqrt(factor)[:, None]
            return between, level.variance * factor * (kriging.unexplained(v, t) + kriging.noise_at(x))

        return covariance

    def leave_one_out(self, level: Level) -> Prediction:
        if not self.can_leave_out:
            raise EmulationError(f"{len(self.kriging.u)} runs are too few to leave one out.")
        (mean, variance, noise), profile = self.kriging.left_out(), self._profile(level)
        scale, rows = level.variance * (profile.unseen() if profile else 1.0), self.kriging.sites.of_run
        return Prediction(mean[rows], (scale * variance)[rows], (scale * noise)[rows])
