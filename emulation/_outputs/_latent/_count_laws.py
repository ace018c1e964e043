"""The laws that a count may follow, each with its latents, its readout and its closed forms.

The *rate* is the exponential of the latent "log_mean". Its *scatter* is how a count varies at a known rate. A readout
gets that from latents of pure noise: "mixing" multiplies the rate, and "scatter" picks a quantile of the Poisson law.

Shapes: an output has m runs, and is asked about n points.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from scipy.special import gammainccinv, log_ndtr, ndtr, ndtri, owens_t

from ..._gp import Intervals, Prediction
from ..._numerics import Array
from ._count_likelihoods import CountLikelihood, ZeroInflatedLikelihood
from ._latents import Evidence, Latent

Beliefs = Mapping[str, Prediction]  # by the key of each latent

# The Poisson likelihood loses its digits above this count, and so does an interval of half a unit round its logarithm.
HUGE_COUNT = 1e9

# The gamma law's quantiles are tabulated at these normal scores. Their cube root is nearly straight in between.
_SCORES = np.linspace(-6, 7, 209)

# A latent has at least this variance, so that a value which it has hit exactly still has a probability.
_LEAST_VARIANCE = 1e-30

# Once a latent's standard deviation is below this many units, a run tells only on which side of a half it lies.
_WITHIN_A_UNIT = 0.3


@dataclass(frozen=True)
class CountLaw(ABC):
    """One way in which counts may come from latents. JSON must be able to hold its fields."""

    ceiling: float  # the exponential of a latent is cut off here

    name: ClassVar[str]

    @property
    def noises(self) -> tuple[str, ...]:
        """The keys of its latents of pure noise."""
        return ()

    @abstractmethod
    def evidence(self, y: Array) -> dict[str, Evidence]:
        """Return what these counts say of each latent."""

    @abstractmethod
    def nugget(self, key: str) -> str | None:
        """Return the nugget setting with which a latent is fitted."""

    def as_fitted(self, latents: Mapping[str, Latent]) -> Self:
        """Return it with the values that the fit of these latents found for its own parameters."""
        return self

    @abstractmethod
    def readout(self, latents: Mapping[str, str]) -> str:
        """Return the formula of the count."""

    def smooth_readout(self, latents: Mapping[str, str]) -> str | None:
        """Return a formula that has normal scatter in place of a count's, with the same mean and variance."""
        return None

    def moments(self, beliefs: Beliefs) -> Prediction | None:
        """Return the count's mean, variance and noise for independent latents, if they have a closed form."""
        return None

    @abstractmethod
    def log_probability(self, beliefs: Beliefs, y: Array) -> Array:
        """Return the log of the probability (n,) of these counts."""

    @abstractmethod
    def revealed(self, beliefs: Beliefs, key: str) -> Array:
        """Return the fraction (n,) of a latent's variance, noise included, that a run is expected to reveal."""

    def _exponential(self, latent: str) -> str:
        return f"exp(minimum({latent}, {float(np.log(self.ceiling))!r}))"


@dataclass(frozen=True)
class NegativeBinomial(CountLaw):
    """A Poisson count whose rate is multiplied by a gamma variable, or by 0 in a fixed share of the runs."""

    dispersion: float = 0.0  # the variance of the gamma variable, whose mean is 1
    zeros: float = 0.0

    name: ClassVar[str] = "negative binomial"

    @property
    def noises(self) -> tuple[str, ...]:
        return ("scatter", "mixing") if self.dispersion or self.zeros else ("scatter",)

    def _likelihood(self, y: Array) -> CountLikelihood:
        if self.zeros:
            return ZeroInflatedLikelihood(y, self.dispersion, self.zeros)
        return CountLikelihood(y, self.dispersion)

    def evidence(self, y: Array) -> dict[str, Evidence]:
        return {"log_mean": Evidence(np.arange(len(y)), self._likelihood(y))}

    def nugget(self, key: str) -> str | None:
        return None

    def as_fitted(self, latents: Mapping[str, Latent]) -> Self:
        fit = latents["log_mean"].fit
        assert fit and isinstance(fit.evidence, CountLikelihood)
        zeros = fit.evidence.zeros if isinstance(fit.evidence, ZeroInflatedLikelihood) else 0.0
        return replace(self, dispersion=fit.evidence.dispersion, zeros=zeros)

    def readout(self, latents: Mapping[str, str]) -> str:
        factors = [self._exponential(latents["log_mean"])]
        if self.zeros:
            factors.append(f"({latents['mixing']} > {float(ndtri(self.zeros))!r})")
        if self.dispersion:
            # The scores that are left by the extra zeros are spread over the whole of the gamma law.
            scores = 0.0 - ndtri((1 - self.zeros) * ndtr(-_SCORES))  # a formula's table cannot hold -0.0
            roots = np.cbrt(self.dispersion * gammainccinv(1 / self.dispersion, ndtr(-_SCORES)))
            factors.append(f"interp({latents['mixing']}, {scores.tolist()}, {roots.tolist()}) ** 3")
        return f"poisson_quantile({' * '.join(factors)}, {latents['scatter']})"

    def smooth_readout(self, latents: Mapping[str, str]) -> str | None:
        mean = f"{1 - self.zeros!r} * {self._exponential(latents['log_mean'])}"
        return f"{mean} + sqrt({mean} * (1 + {self._excess!r} * {mean})) * {latents['scatter']}"

    @property
    def _excess(self) -> float:
        """At a known rate, a count with the mean mu has the variance mu + excess * mu^2."""
        return (self.dispersion + self.zeros) / (1 - self.zeros)

    def moments(self, beliefs: Beliefs) -> Prediction:
        latent = beliefs["log_mean"]
        rate, of_rate = _capped_lognormal(latent.mean, latent.variance, self.ceiling)
        mean = (1 - self.zeros) * rate
        of_mean = (1 - self.zeros) ** 2 * of_rate
        scatter = mean + self._excess * (mean**2 + of_mean)
        # Noise upstream makes the rate itself vary. This is its share of a lognormal's variance.
        whole = np.maximum(latent.variance, _LEAST_VARIANCE)
        noise_share = np.expm1(-latent.noise) / np.expm1(-whole)
        return Prediction(mean, scatter + of_mean, scatter + noise_share * of_mean)

    def log_probability(self, beliefs: Beliefs, y: Array) -> Array:
        latent = beliefs["log_mean"]
        return self._likelihood(y).tilted(latent.mean, latent.variance).log_probability

    def revealed(self, beliefs: Beliefs, key: str) -> Array:
        # The mean rate stands for the rate, since the high rates that are still possible make most of the error.
        latent = beliefs["log_mean"]
        log_rate = np.minimum(latent.mean + latent.variance / 2, np.log(self.ceiling))
        return self._likelihood(np.empty(0)).revealed(log_rate, latent.variance)


@dataclass(frozen=True)
class Hurdle(NegativeBinomial):
    """0 where the noisy latent "positive" is negative, and otherwise 1 more than a negative binomial count."""

    name: ClassVar[str] = "hurdle"

    def evidence(self, y: Array) -> dict[str, Evidence]:
        rows = np.flatnonzero(y > 0)
        return {
            "log_mean": Evidence(rows, self._likelihood(y[rows] - 1)),
            "positive": Evidence(np.arange(len(y)), Intervals.signs(y > 0)),
        }

    def nugget(self, key: str) -> str | None:
        return "estimate" if key == "positive" else None

    def readout(self, latents: Mapping[str, str]) -> str:
        return f"where({latents['positive']} > 0, 1 + {super().readout(latents)}, 0)"

    def smooth_readout(self, latents: Mapping[str, str]) -> str | None:
        return f"where({latents['positive']} > 0, 1 + {super().smooth_readout(latents)}, 0)"

    def moments(self, beliefs: Beliefs) -> Prediction:
        beyond = super().moments(beliefs)
        gate = beliefs["positive"]
        score = _score(gate)
        # The chance of a positive count is itself in doubt. Owen's T gives the mean of chance * (1 - chance).
        of_gate = ndtr(score) * ndtr(-score)
        noise_share = gate.noise / np.maximum(gate.variance, _LEAST_VARIANCE)
        noise_of_gate = 2 * owens_t(score, np.sqrt(noise_share / (2 - noise_share)))
        size = 1 + beyond.mean
        chance = ndtr(score)
        variance = chance * beyond.variance + of_gate * size**2
        noise = chance * beyond.noise + noise_of_gate * (size**2 + beyond.variance - beyond.noise)
        return Prediction(chance * size, variance, noise)

    def log_probability(self, beliefs: Beliefs, y: Array) -> Array:
        score = _score(beliefs["positive"])
        beyond = super().log_probability(beliefs, np.maximum(y - 1, 0))
        return np.where(y > 0, log_ndtr(score) + beyond, log_ndtr(-score))

    def revealed(self, beliefs: Beliefs, key: str) -> Array:
        gate = beliefs["positive"]
        if key == "positive":
            return Intervals.signs([]).revealed(gate.mean, gate.variance)
        return ndtr(_score(gate)) * super().revealed(beliefs, key)


@dataclass(frozen=True)
class Rounded(CountLaw):
    """The whole number that is nearest to a latent, or to its exponential. The latent may have noise."""

    log: bool = False

    name: ClassVar[str] = "rounded"

    @property
    def _key(self) -> str:
        return "log_value" if self.log else "value"

    def _encoded(self, values: Array) -> Array:
        return np.log(values) if self.log else values

    def _unit(self, y: Array) -> Array:
        """Return about how far the latent moves from these counts to the next."""
        return 1 / np.maximum(y, 1) if self.log else np.ones(len(y))

    def _intervals(self, y: Array) -> Intervals:
        """Place the latent within half a unit of each count. A huge count gives it exactly."""
        half = np.where(y > HUGE_COUNT, 0.0, 0.5)
        low = np.where(y > 0, self._encoded(np.maximum(y, 1) - half), -np.inf)
        return Intervals(low, self._encoded(y + half))

    def evidence(self, y: Array) -> dict[str, Evidence]:
        return {self._key: Evidence(np.arange(len(y)), self._intervals(y))}

    def nugget(self, key: str) -> str | None:
        return "auto"

    def readout(self, latents: Mapping[str, str]) -> str:
        latent = latents[self._key]
        return f"round({self._exponential(latent)})" if self.log else f"round(maximum({latent}, 0))"

    def log_probability(self, beliefs: Beliefs, y: Array) -> Array:
        latent = beliefs[self._key]
        found = self._intervals(y).tilted(latent.mean, np.maximum(latent.variance, _LEAST_VARIANCE)).log_probability
        return np.where(y > HUGE_COUNT, np.minimum(found + np.log(self._unit(y)), 0.0), found)

    def revealed(self, beliefs: Beliefs, key: str) -> Array:
        latent = beliefs[key]
        value = np.exp(np.minimum(latent.mean, np.log(self.ceiling))) if self.log else np.maximum(latent.mean, 0)
        nearest_half = self._encoded(np.floor(value) + 0.5)
        by_side = Intervals.signs([]).revealed(latent.mean - nearest_half, latent.variance)
        # Over several units, rounding is like a uniform error, and all that lies below a half looks alike.
        unit = self._unit(value)
        above_zero = Intervals.censored([], float(self._encoded(np.array(0.5)))).revealed(latent.mean, latent.variance)
        by_value = above_zero * latent.variance / (latent.variance + unit**2 / 12)
        return np.where(latent.variance < (_WITHIN_A_UNIT * unit) ** 2, by_side, np.maximum(by_side, by_value))


LAWS: dict[str, type[CountLaw]] = {law.name: law for law in (NegativeBinomial, Hurdle, Rounded)}


def _score(latent: Prediction) -> Array:
    """Return how many standard deviations a latent's mean lies above 0."""
    return latent.mean / np.sqrt(np.maximum(latent.variance, _LEAST_VARIANCE))


def _capped_lognormal(mean: Array, variance: Array, ceiling: float) -> tuple[Array, Array]:
    """Return the mean and the variance of min(exp(f), ceiling), for a normal f."""
    top = np.log(ceiling)
    sd = np.sqrt(np.maximum(variance, _LEAST_VARIANCE))
    room = (top - mean) / sd

    def log_moment(k: int) -> Array:
        """The log of a moment of the value over exp(mean). Leaving that factor out keeps a small variance's digits."""
        return np.logaddexp(k * k * variance / 2 + log_ndtr(room - k * sd), k * (top - mean) + log_ndtr(-room))

    first = log_moment(1)
    second = log_moment(2)
    gap = np.minimum(2 * first - second, 0.0)  # rounding can pass 0
    return np.exp(mean + first), -np.expm1(gap) * np.exp(2 * mean + second)
