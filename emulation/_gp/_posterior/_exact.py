"""The exact posterior, with one Cholesky factor for all the runs. `Posterior` documents its methods.

A *site* is a distinct row of inputs, at which there may be several runs. A *profile* is a factor on a variance that
varies over the inputs.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._errors import EmulationError
from ..._numerics import Array, Indices, chunks, map_chunks, serial_blas
from .._kriging import Basis, Kriging, Profile, VarianceScaling, variance_scaling
from .._moments import (
    Expectations,
    Moments,
    Prediction,
    gather_moments,
    mean_slopes,
    propagate_correlated,
    propagate_independent,
    propagate_radial,
    uncertain_inputs,
    variances_of,
    with_profiles_and_noise,
)
from ._protocol import Covariance, Hyperparameters, Posterior, VarianceScale

# The mean's slopes hold several arrays for each input at once, so their chunks are this many times smaller.
_ARRAYS_FOR_SLOPES = 8


class _Whitened(NamedTuple):
    """What the covariance needs of n points."""

    factor: Array  # (n,) the local factor on the variance
    v: Array  # as `Solution.whiten` gives these
    t: Array


class ExactPosterior(Posterior):
    """A Gaussian process conditioned on runs x (m, p) and y. Its factor is computed when it is first needed.

    The last `pending` runs are only expected. They lower the variance, but say nothing of the errors, so profiles come
    from the settled runs before them. An `earlier` posterior's factor is extended, if these runs begin with its own.
    """

    def __init__(
        self,
        hyperparameters: Hyperparameters,
        x: Array,
        y: Array,
        pending: int = 0,
        earlier: "ExactPosterior | None" = None,
    ) -> None:
        self._hyperparameters = hyperparameters
        self.x = x
        self.y = y
        self.pending = pending
        self._earlier_kriging: Kriging | None = earlier._latest_kriging() if earlier else None
        if pending and earlier and len(earlier.settled.y) == len(y) - pending:
            self._without_pending = earlier.settled

    @property
    def hyperparameters(self) -> Hyperparameters:
        return self._hyperparameters

    @property
    def settled(self) -> "ExactPosterior":
        """The posterior of the runs that are not pending."""
        return self._without_pending if self.pending else self

    @cached_property
    def _without_pending(self) -> "ExactPosterior":
        return ExactPosterior(self.hyperparameters, self.x[: -self.pending], self.y[: -self.pending])

    def _latest_kriging(self) -> Kriging | None:
        """Give its own factor if that has been computed, and otherwise the one that it would extend."""
        return vars(self).get("kriging") or self._earlier_kriging

    @cached_property
    def kriging(self) -> Kriging:
        """The runs, factorised and solved."""
        earlier = self._earlier_kriging
        self._earlier_kriging = None  # so that its memory can be freed
        given = self.hyperparameters
        basis = Basis.on(self.x, given.trend, given.names)
        known = None if given.known_noise is None else given.known_noise[: len(self.y)]

        def solved(noise: Profile | None, earlier: Kriging | None) -> Kriging:
            return Kriging.of(
                self.x,
                self.y,
                given.kernel,
                basis,
                given.ranges,
                given.nugget,
                noise,
                earlier=earlier,
                known_noise=known,
            )

        with serial_blas():
            if self.pending:
                return solved(self.settled.kriging.noise if given.noise else None, earlier)
            # Heteroscedastic noise takes its profile from the errors under even noise.
            even = solved(None, earlier)
            if given.noise and even.has_errors:
                return solved(Profile(even.errors, given.noise), None)
            return even

    def local_profile(self, scale: VarianceScale) -> Profile | None:
        """Give the profile that varies the variance over the inputs, if there is one."""
        if not (scale.local and self.settled.kriging.has_errors):
            return None
        with serial_blas():
            return Profile(self.settled.kriging.errors, scale.local)

    # What the runs say

    @property
    def freedom(self) -> int:
        return self.kriging.solution.freedom

    @property
    def sum_of_squares(self) -> float:
        return self.kriging.spread**2 * self.kriging.solution.S2

    @property
    def evidence(self) -> float:
        solution = self.kriging.solution
        if not solution.S2:
            return np.inf
        return solution.log_likelihood - self.freedom * float(np.log(self.kriging.spread))

    @property
    def can_leave_out(self) -> bool:
        return self.kriging.can_leave_out

    def variance_scaling(self, forecast_errors: Sequence[float]) -> VarianceScaling:
        kriging = self.kriging if self.hyperparameters.known_noise is None else self.settled.kriging
        with serial_blas():
            return variance_scaling(kriging, forecast_errors)

    def residuals(self) -> Array:
        kriging = self.kriging
        sites = kriging.sites
        rows = kriging.solution.L.T @ kriging.solution.A
        if sites.disagree:
            scatter = (self.y - kriging.centre) / kriging.spread - sites.y[sites.of_run]
            noise_sd = np.sqrt(kriging.nugget * kriging.noise_factors[sites.of_run, None])
            rows = np.vstack([rows, scatter / noise_sd])
        return kriging.spread * rows

    def first_output(self) -> "ExactPosterior":
        solution = self.kriging.solution
        of_first = replace(solution, A=solution.A[:, 0].copy(), b=solution.b[:, 0].copy())
        # Marking every run as pending makes it take its errors from `settled`, which has all the outputs.
        first = ExactPosterior(self.hyperparameters, self.x, self.y[:, 0], pending=len(self.y))
        first.kriging = replace(self.kriging, solution=of_first)
        first._without_pending = self.settled
        return first

    # At exact inputs

    def predict(self, x: Array, scale: VarianceScale) -> Prediction:
        plain = self._plain_prediction(x, scale.variance)
        profile = self.local_profile(scale)
        if not (profile or self.kriging.noisy):
            return plain
        factor = profile(x) if profile else np.ones(len(x))
        noise = scale.variance * factor * self.kriging.noise_at(x)
        return Prediction(plain.mean, factor * plain.variance + noise, noise)

    def _plain_prediction(self, x: Array, sigma2: float) -> Prediction:
        """Predict without the local factor and the noise."""
        kriging = self.kriging
        mean = np.empty((len(x), *self.y.shape[1:]))
        variance = np.empty(len(x))

        def work(chunk: slice) -> None:
            r = kriging.correlation(x[chunk])
            h = kriging.basis(x[chunk])
            mean[chunk] = kriging.mean(r, h)
            variance[chunk] = sigma2 * kriging.variance(r, h)

        if len(x):
            map_chunks(work, chunks(len(x), len(kriging.u)))
        return Prediction(mean, variance)

    def leave_one_out(self, scale: VarianceScale) -> Prediction:
        if not self.can_leave_out:
            raise EmulationError(
                f"{len(self.kriging.u)} runs are too few to leave one out. "
                f"With this trend, that needs runs at {self.kriging.basis.size + 2} or more different inputs."
            )
        mean, variance, noise = self.kriging.leave_one_out()
        profile = self.local_profile(scale)
        factor = np.ones(len(variance))
        if profile:
            settled = self.settled.kriging
            if settled.known is not None or self.pending:  # then some sites have no error of their own to leave out
                factor = profile(self.kriging.sites.x)
            factor[settled.measured] = profile.leave_one_out()
        sigma2 = scale.variance * factor
        of_run = self.kriging.sites.of_run
        return Prediction(mean[of_run], (sigma2 * variance)[of_run], (sigma2 * noise)[of_run])

    def covariance_with(self, b: Array, scale: VarianceScale) -> Covariance:
        kriging = self.kriging
        profile = self.local_profile(scale)

        def whitened(x: Array) -> _Whitened:
            factor = profile(x) if profile else np.ones(len(x))
            return _Whitened(factor, *kriging.solution.whiten(kriging.correlation(x), kriging.basis(x)))

        of_b = whitened(b)

        def covariance(x: Array) -> tuple[Array, Array]:
            of_x = of_b if x is b else whitened(x)
            between = kriging.kernel.correlation(kriging.scaled(x), kriging.scaled(b))
            between -= np.hstack([of_x.v, of_x.t]) @ np.hstack([of_b.v, -of_b.t]).T
            between *= scale.variance * np.sqrt(of_b.factor)
            if profile:
                between *= np.sqrt(of_x.factor)[:, None]
            unscaled = kriging.variance_from_whitened(of_x.v, of_x.t) + kriging.noise_at(x)
            return between, scale.variance * of_x.factor * unscaled

        return covariance

    def covariance_by_row(self, a: Array, b: Array, scale: VarianceScale) -> Array:
        kriging = self.kriging
        profile = self.local_profile(scale)
        origin = np.zeros((1, a.shape[1]))

        def work(chunk: slice) -> Array:
            v_a, t_a = kriging.solution.whiten(kriging.correlation(a[chunk]), kriging.basis(a[chunk]))
            v_b, t_b = kriging.solution.whiten(kriging.correlation(b[chunk]), kriging.basis(b[chunk]))
            # Every kernel depends on two points only through their difference.
            prior = kriging.kernel.correlation(kriging.scaled(a[chunk]) - kriging.scaled(b[chunk]), origin)[:, 0]
            return prior - np.einsum("ij,ij->i", v_a, v_b) + np.einsum("ij,ij->i", t_a, t_b)

        if not len(a):
            return np.zeros(0)
        between = scale.variance * np.concatenate(map_chunks(work, chunks(len(a), 2 * len(kriging.u))))
        return between * np.sqrt(profile(a) * profile(b)) if profile else between

    def tangent(self, x: Array, columns: Sequence[int]) -> tuple[Array, Array]:
        kriging = self.kriging
        return _join_pairs(map_chunks(lambda chunk: kriging.tangent(x[chunk], columns), chunks(len(x), len(kriging.u))))

    # Under normal inputs

    def mean(self, x: Array, variance: Array) -> Array:
        kriging = self.kriging
        uncertain = uncertain_inputs(variance)
        kriging.basis.require_exact(self.x, uncertain)
        if len(uncertain) and kriging.kernel.radial:
            no_inputs = np.empty(0, dtype=np.int64)  # a subset that spares the work on each input's variance
            return self._plain_moments(x, variance, sigma2=0.0, subset=no_inputs).mean

        def work(chunk: slice) -> Array:
            if not len(uncertain):
                return kriging.mean_at(x[chunk])
            expected = Expectations.of(kriging, x[chunk], variance[chunk], uncertain, mean_only=True)
            return kriging.mean(expected.I, kriging.basis(x[chunk]))

        values_each = len(kriging.u) * max(len(uncertain), 1)
        return np.concatenate(map_chunks(work, chunks(len(x), values_each)))

    def mean_slopes(self, mean: Array, law: Array) -> tuple[Array, Array]:
        kriging = self.kriging
        n, p = mean.shape
        values_each = _ARRAYS_FOR_SLOPES * len(kriging.u) * p
        return _join_pairs(
            map_chunks(lambda chunk: mean_slopes(kriging, mean[chunk], law[chunk]), chunks(n, values_each))
        )

    def propagate(self, mean: Array, law: Array, scale: VarianceScale, threads: int = 1) -> Moments:
        moments = self._plain_moments(mean, variances_of(law), scale.variance, threads=threads)
        if law.ndim == 3:
            moments = propagate_correlated(self.kriging, scale.variance, mean, law, moments)
        with serial_blas():
            return with_profiles_and_noise(moments, self.kriging, scale.variance, self.local_profile(scale), mean, law)

    def variance_from(self, subset: Indices, mean: Array, variance: Array, scale: VarianceScale) -> Array:
        return self._plain_moments(mean, variance, scale.variance, subset).from_inputs

    def _plain_moments(
        self, mean: Array, variance: Array, sigma2: float, subset: Indices | None = None, threads: int = 1
    ) -> Moments:
        """Compute the moments under independent inputs, without the local factor and the noise."""
        kriging = self.kriging
        n = len(mean)
        uncertain = uncertain_inputs(variance)
        if not len(uncertain):
            exact = self._plain_prediction(mean, sigma2)
            return Moments(exact.mean, np.zeros(n), exact.variance, np.zeros(mean.shape), np.zeros(mean.shape))
        kriging.basis.require_exact(self.x, uncertain)
        method = propagate_radial if kriging.kernel.radial else propagate_independent

        def work(chunk: slice) -> Moments:
            return method(kriging, sigma2, mean[chunk], variance[chunk], uncertain, subset)

        return gather_moments(work, mean.shape, chunks(n, len(kriging.u) * len(uncertain)), threads)


def _join_pairs(pairs: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Join the pairs of arrays that chunks gave into one pair."""
    firsts, seconds = zip(*pairs, strict=True)
    return np.concatenate(firsts), np.concatenate(seconds)
