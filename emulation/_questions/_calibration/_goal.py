"""The goal of fitting the inputs to observations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._graph import LinkedGaSP, Propagated
from ..._lazy import xr
from ..._numerics import Array
from ..._sampling import Laws, batches
from .._goal import Allowed, Focus, Goal, Measurements, median_and_interval
from .._stored_form import StoredGoal, distributions_from_stored, observation_from_stored
from .._weights import TINY, source_weights
from ._inference import infer, likelihood, posterior_points
from ._observations import Observations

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
        Laws.of(emulator, self.distributions)
        Observations.of(emulator, *self.observed)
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
        laws = Laws.of(emulator, self.distributions)
        observations = Observations.of(emulator, *self.observed)
        points = laws.at(posterior_points(laws, likelihood(emulator, laws, observations), size, _MOVES, rng))
        shares = []
        for _, known in batches(emulator, points, list(observations.targets)):
            misses, own = observations.misses(known)
            exact = np.where(own + misses.noise > 0, own + misses.noise, misses.variance)
            shares.append((misses.variance / np.maximum(exact, TINY)).mean(axis=1))
        values = {name: median_and_interval(points[name]) for name in laws.varying if name not in emulator.choices}
        return Focus(points, values, float(np.sqrt(np.concatenate(shares).mean())))

    def weights(
        self, emulator: LinkedGaSP, points: Mapping[str, Any], known: Mapping[str, Propagated]
    ) -> dict[str, Array]:
        """Count the emulator's variance of each observed value relative to that value's whole variance."""
        misses, own = Observations.of(emulator, *self.observed).misses(known)
        return source_weights([(misses, 1 / np.maximum(own + misses.noise + misses.variance, TINY))])
