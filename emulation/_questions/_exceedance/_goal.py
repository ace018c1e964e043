"""The goal of estimating the probability that a variable passes a threshold."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._arguments import as_flag
from ..._graph import LinkedGaSP, Propagated
from ..._lazy import xr
from ..._sampling import Distributions, known_with
from .._goal import Allowed, Focus, Goal
from .._stored_form import StoredGoal, distributions_from_stored
from .._weights import Weights, floored_variance, sign_doubt, source_weights
from ._estimate import estimate_probability
from ._exceedance import exceedance
from ._threshold import Threshold

# A design repeats the estimate after every run, so it takes fewer points than `exceedance`.
_SAMPLES = 4096
# Added to each threshold's doubt, so that the thresholds share a point evenly where none is in doubt.
_LEAST_DOUBT = 1e-6


@dataclass(frozen=True)
class ThresholdGoal(Goal):
    """Estimate the probability that each variable is above its level in `thresholds`, or `below` it.

    The reference points are drawn by their chance of being on the wrong side. The error of the answer is half the width
    of the interval over the probability, for the threshold where that is largest.
    """

    naming_keys = ("threshold",)
    optional_keys = ("below",)

    @classmethod
    def from_stored(cls, spec: StoredGoal) -> Self:
        below = as_flag("below", spec.get("below"))
        return cls(spec=spec, distributions=distributions_from_stored(spec), thresholds=spec["threshold"], below=below)

    def variables(self, emulator: LinkedGaSP) -> list[str]:
        Distributions.of(emulator, self.distributions)
        return [threshold.name for threshold in self._read_thresholds(emulator)]

    def answer(self, emulator: LinkedGaSP, **options: Any) -> xr.Dataset:
        return exceedance(emulator, self.thresholds, self.distributions, below=self.below, **options)

    def focus(
        self,
        emulator: LinkedGaSP,
        size: int,
        rng: np.random.Generator,
        allowed: Allowed | None = None,
        guide: LinkedGaSP | None = None,
    ) -> Focus:
        distributions = Distributions.of(emulator, self.distributions)
        thresholds = self._read_thresholds(emulator)
        size_each = math.ceil(size / len(thresholds))
        values: dict[str, tuple[float, float, float]] = {}
        error = 0.0
        parts = []
        for threshold in thresholds:
            found = estimate_probability(emulator, distributions, threshold, _SAMPLES, rng)
            values[f"P({threshold.event})"] = (found.probability, found.low, found.high)
            error = max(error, found.relative_error)
            parts.append(found.sample.as_seen_by(guide or emulator, threshold).doubtful_points(size_each, rng))
        points = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return Focus(points, values, error)

    def weights(self, emulator: LinkedGaSP, points: Mapping[str, Any], known: Mapping[str, Propagated]) -> Weights:
        """Count each margin's variance relative to itself. The thresholds share a point by their doubts there."""
        margins = [
            threshold.margin(known_with(threshold.applied_to(emulator), [threshold.variable], points, known))
            for threshold in self._read_thresholds(emulator)
        ]
        doubts = np.array([sign_doubt(margin) for margin in margins]) + _LEAST_DOUBT
        shares = doubts / doubts.sum(axis=0)
        return source_weights(
            (margin, share / floored_variance(margin)) for margin, share in zip(margins, shares, strict=True)
        )

    def _read_thresholds(self, emulator: LinkedGaSP) -> list[Threshold]:
        return Threshold.each_of(emulator, self.thresholds, self.below)
