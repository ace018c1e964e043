"""What m runs say of a latent GaSP.

A run's likelihood is a function of the latent *with its noise*, if the GaSP has any. Its *tilted* distribution is a
normal belief about that value times the likelihood.
"""

from abc import abstractmethod
from typing import NamedTuple, Protocol, Self

import numpy as np

from ..._errors import EmulationError
from ..._numerics import Array, Indices, Mask

# The trapezoid rule converges geometrically on a smooth bump. This many nodes also resolve a cliff on one side of it.
_NODES = 97

# The first grid reaches this many standard deviations each way.
_FIRST_REACH = 9.0

# The integrand is negligible once its logarithm is this far under the peak.
_NEGLIGIBLE = 30.0

# Each pass can widen a grid 3 times or narrow it 48 times, so this many reach any peak that floats can resolve.
_MOST_PASSES = 40


class Tilted(NamedTuple):
    """The tilted distribution of each run. All have shape (m,)."""

    log_probability: Array  # of what the run gave, under the belief. For an exact value it is a log density.
    mean: Array
    variance: Array

    def or_by_chance(self, mean: Array, variance: Array, log_share: float, log_otherwise: Array) -> "Tilted":
        """Allow for runs that ignore the latent, and so leave the belief with this `mean` and `variance` as it is.

        `log_share` is the log of the share that heed it, and `log_otherwise` (m,) that of each result's other chance.
        """
        heeded = log_share + self.log_probability
        total = np.logaddexp(heeded, log_otherwise)
        weight = np.exp(heeded - total)
        shift = self.mean - mean
        spread = weight * self.variance + (1 - weight) * (variance + weight * shift**2)
        return Tilted(total, mean + weight * shift, spread)


class LatentExtent(NamedTuple):
    """Roughly where the latent lies, from the runs alone."""

    centre: float
    spread: float  # the first guess at the GaSP's standard deviation
    reach: float  # the standard deviation about `centre` of the weak prior that keeps the trend finite
    is_arbitrary: bool = False  # whether the runs say nothing of the spread, as signs do not. It is then not fitted.


class Likelihood(Protocol):
    """The evidence of m runs. Inherit from this to get the defaults, which suit a law with no parameters."""

    @abstractmethod
    def __len__(self) -> int:
        """Count the runs."""

    @abstractmethod
    def take(self, rows: Indices) -> Self:
        """Give the evidence of these runs."""

    @abstractmethod
    def scale(self) -> LatentExtent:
        """Say roughly where the latent lies."""

    @abstractmethod
    def tilted(self, mean: Array, variance: Array) -> Tilted:
        """Combine each run with a normal belief (m,) about its latent, whose `variance` includes any noise."""

    @abstractmethod
    def revealed(self, mean: Array, variance: Array, noise: Array | float = 0.0) -> Array:
        """Give the expected fraction (n,) of the latent's `variance` that one more run would remove, at any n points.

        Here `variance` leaves out the GaSP's `noise`.
        """

    @property
    def exact(self) -> Array:
        """The latent's value (m,) at each run that gives it exactly, and NaN at the others."""
        return np.full(len(self), np.nan)

    @property
    def is_random(self) -> bool:
        """Whether a run's result is random even if the latent has no noise, as a count is."""
        return True

    @property
    def gives_signs(self) -> bool:
        """Whether a run can say only on which side of one value the latent lay."""
        return False

    def conflicts(self, site: Indices) -> bool:
        """Say whether runs at the same inputs, which share a number in `site` (m,), prove that the latent has noise."""
        return False

    def copies(self, site: Indices) -> Mask:
        """Flag the runs that only repeat an earlier one, if the latent has no noise."""
        return np.zeros(len(self), dtype=bool)

    @property
    def parameters(self) -> Array:
        """The law's own parameters (k,), on scales such as logarithms, where a step of 1 is large but not absurd."""
        return np.empty(0)

    @property
    def parameter_bounds(self) -> Array:
        """The least and the greatest value (k, 2) of each parameter."""
        return np.empty((0, 2))

    def with_parameters(self, parameters: Array) -> Self:
        """Give the same runs under other values of the parameters."""
        return self


class QuadratureLikelihood(Likelihood):
    """A base for a smooth likelihood with one peak or none, such as a count's. It integrates `log_density`."""

    @abstractmethod
    def log_density(self, latent: Array) -> Array:
        """Compute the log probability (m, k) of each run's result, at k values (m, k) of its latent.

        The values can be in the hundreds, so guard any exponential against overflow.
        """

    @abstractmethod
    def information(self, latent: Array) -> Array:
        """Compute the Fisher information (n,) that one run has about its latent, at these values (n,)."""

    def revealed(self, mean: Array, variance: Array, noise: Array | float = 0.0) -> Array:
        """Treat the run as a normal measurement, whose precision is the information at the mean."""
        information = self.information(mean)
        return variance * information / (1 + (variance + noise) * information)

    def tilted(self, mean: Array, variance: Array) -> Tilted:
        """Integrate on a grid that is moved and narrowed until the integrand fills it, wherever its peak is."""
        sd = np.sqrt(variance)
        low = np.full(len(mean), -_FIRST_REACH)
        high = -low
        for _ in range(_MOST_PASSES):
            width = high - low
            step = width / (_NODES - 1)
            z = low[:, None] + step[:, None] * np.arange(_NODES)
            log_terms = self.log_density(mean[:, None] + sd[:, None] * z) - z**2 / 2
            peak = log_terms.max(axis=1)
            matters = log_terms >= peak[:, None] - _NEGLIGIBLE
            first = matters.argmax(axis=1)
            last = _NODES - 1 - matters[:, ::-1].argmax(axis=1)
            moves = matters[:, 0] | matters[:, -1] | (last - first < _NODES // 2)
            if not moves.any():
                break
            new_low = np.where(matters[:, 0], low - width, low + (first - 1) * step)
            new_high = np.where(matters[:, -1], high + width, low + (last + 1) * step)
            low = np.where(moves, new_low, low)
            high = np.where(moves, new_high, high)
        if not np.isfinite(peak).all():
            run = int(np.flatnonzero(~np.isfinite(peak))[0])
            raise EmulationError(f"The result of run {run} is impossible under this likelihood. Check its value.")
        weights = np.exp(log_terms - peak[:, None])
        total = weights.sum(axis=1)
        shift = (weights * z).sum(axis=1) / total
        spread = (weights * (z - shift[:, None]) ** 2).sum(axis=1) / total
        return Tilted(peak + np.log(total * step / np.sqrt(2 * np.pi)), mean + sd * shift, variance * spread)
