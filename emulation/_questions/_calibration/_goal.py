"""The goal of fitting the inputs to observations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._graph import LinkedGaSP, Propagated
from ..._lazy import xr
from ..._numerics import Array
from ..._sampling import Distributions, propagate_in_batches
from .._common import TINY
from .._goal import Allowed, Focus, Goal, Measurements, median_and_interval
from .._stored_form import StoredGoal, distributions_from_stored, observation_from_stored
from .._weights import Weights, source_weights
from ._inference import infer
from ._measured import observation_model
from ._observation_model import Residuals
from ._posterior import Posterior

# Metropolis moves at each stage of tempering. A design repeats this after every run, so it takes fewer than `infer`.
_MOVES = 3


@dataclass(frozen=True)
class ObservationsGoal(Goal):
    """Find the posterior of the inputs given what was `observed`, with the `distributions` as their prior.

    The reference points are drawn from the posterior. The error of the answer is the emulator's standard deviation
    over that of the observations, as a root mean square over those points.
    """

    naming_keys = ("observed",)
    optional_keys = ("error", "discrepancy")

    @classmethod
    def from_stored(cls, spec: StoredGoal) -> Self:
        def read(key: str) -> Any:
            stored = spec.get(key)
            if not isinstance(stored, Mapping):
                return stored  # None, or a mistake that the observation model will name
            return {name: observation_from_stored(value) for name, value in stored.items()}

        observed = Measurements(read("observed"), read("error"), read("discrepancy"))
        return cls(spec=spec, distributions=distributions_from_stored(spec), observed=observed)

    def variables(self, emulator: LinkedGaSP) -> list[str]:
        Distributions.of(emulator, self.distributions)
        observation_model(emulator, *self.observed)
        return list(self.spec["observed"])

    def answer(self, emulator: LinkedGaSP, **options: Any) -> xr.Dataset:
        values, error, discrepancy = self.observed
        return infer(
            emulator, values or {}, error=error, discrepancy=discrepancy, distributions=self.distributions, **options
        )

    def focus(
        self,
        emulator: LinkedGaSP,
        size: int,
        rng: np.random.Generator,
        allowed: Allowed | None = None,
        guide: LinkedGaSP | None = None,
    ) -> Focus:
        model = observation_model(emulator, *self.observed)
        posterior = Posterior(emulator, Distributions.of(emulator, self.distributions), model)
        points = posterior.prior.at(posterior.particles(size, _MOVES, rng))
        ratios = [
            _variance_ratio(model.residuals(batch, known))
            for batch, known in propagate_in_batches(emulator, points, model.variables)
        ]
        values = {
            name: median_and_interval(emulator.region.gathered(name, points[name]))
            for name in posterior.unknowns
            if name not in emulator.region.categories
        }
        return Focus(points, values, error=float(np.sqrt(np.concatenate(ratios).mean())))

    def weights(self, emulator: LinkedGaSP, points: Mapping[str, Any], known: Mapping[str, Propagated]) -> Weights:
        """Count the emulator's variance of each observed value relative to that value's whole variance."""
        residuals = observation_model(emulator, *self.observed).residuals(points, known)
        misfit = residuals.misfit
        variance = residuals.observation_variance + misfit.noise + misfit.variance
        return source_weights([(misfit, 1 / np.maximum(variance, TINY))])


def _variance_ratio(residuals: Residuals) -> Array:
    """Return the variance that runs can remove over that which they cannot, averaged over the observed values: (n,).

    An exact observation of a deterministic model has none of the latter, and its ratio counts as one.
    """
    misfit = residuals.misfit
    irreducible = residuals.observation_variance + misfit.noise
    yardstick = np.where(irreducible > 0, irreducible, misfit.variance)
    return (misfit.variance / np.maximum(yardstick, TINY)).mean(axis=1)
