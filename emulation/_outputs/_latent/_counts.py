"""An output that is a count: 0, 1, 2 and so on. Its runs choose one of the laws in `_count_laws`."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import EmulationError
from ..._gp import Prediction
from ..._numerics import Array, as_floats
from ..._variables import LINEAR, Encoding
from ._count_laws import LAWS, CountLaw, NegativeBinomial
from ._count_search import LawSearch
from ._kind import Belief, Extra, Fitted, LatentKind, Report, Runs
from ._latents import Evidence


@dataclass(frozen=True)
class Counts(LatentKind):
    """The kind of an output that is an `integer`, with a `low` of 0."""

    law: str = NegativeBinomial.name
    parameters: Mapping[str, Any] = field(default_factory=dict)  # the fields of that law

    name = "count"
    allows = ("integer", "low")
    extras = (Extra("at_bound"),)

    @classmethod
    def declared_by(cls, encoding: Encoding) -> bool:
        """Say whether it is a whole number with a bound. One with none is emulated as a smooth number."""
        return encoding.integer and encoding.bounded

    @classmethod
    def check(cls, output: str, encoding: Encoding) -> None:
        """Also refuse any bound but a `low` of 0, and any scale, since the law has its own."""
        if encoding.low != 0 or encoding.high is not None:
            raise EmulationError(
                f'"{output}" is an integer with a bound, so it is a count, which has low=0 and no high. '
                "Declare it so, or leave out integer to emulate it as a bounded number."
            )
        super().check(output, encoding)
        if encoding.scale != LINEAR.scale:
            raise EmulationError(
                f'"{output}" is a count, so it cannot be on a {encoding.scale} scale. '
                "Leave out the scale: the emulator takes the logarithm of its mean where that fits better."
            )

    @classmethod
    def read(cls, output: str, encoding: Encoding, values: ArrayLike) -> Array:
        """Leave out any value that is negative, or is not whole."""
        y = super().read(output, encoding, values)
        return np.where(y >= 0, y, np.nan)

    @classmethod
    def complaint(cls, encoding: Encoding, values: ArrayLike) -> str | None:
        """Name the first value that is no count."""
        y = as_floats(values, "The values")
        wrong = y[(y < 0) | (np.floor(y) < y)]
        if len(wrong):
            return f"is a count, so it cannot be {wrong[0]:.15g}. Its emulator leaves out such runs."
        return super().complaint(encoding, y)

    @classmethod
    def fit(cls, encoding: Encoding, runs: Runs, fit_latents: Callable[[LatentKind, Runs], Fitted]) -> Fitted:
        """Fit the laws that the runs may follow, and keep the best."""
        if not len(runs.y):
            raise EmulationError("No run gave a count, which is a whole number from 0 up. Add runs that do.")
        law, latents = LawSearch(runs.y, lambda each: fit_latents(cls.under(encoding, each), runs).latents).best()
        return Fitted(cls.under(encoding, law), runs, latents)

    @classmethod
    def under(cls, encoding: Encoding, law: CountLaw) -> Self:
        """Return the kind with this law."""
        return cls(encoding, law.name, asdict(law))

    @cached_property
    def _law(self) -> CountLaw:
        if self.law not in LAWS:
            raise EmulationError(f"This linkgasp cannot read a count whose law is {self.law!r}. Upgrade it.")
        return LAWS[self.law](**self.parameters)

    @property
    def noises(self) -> tuple[str, ...]:
        """Those from which its law makes the scatter."""
        return self._law.noises

    def evidence(self, runs: Runs) -> dict[str, Evidence]:
        """Return what the counts say under its law."""
        return self._law.evidence(runs.y)

    def settings_of(self, key: str, settings: Mapping[str, Any]) -> Mapping[str, Any]:
        """Let the law say which latents have noise."""
        return {**settings, "nugget": self._law.nugget(key)}

    def readout(self, latents: Mapping[str, str], label: str | None) -> str:
        """Return the formula of one run's count."""
        return self._law.readout(latents)

    def smooth_readout(self, latents: Mapping[str, str]) -> str | None:
        """Return the law's."""
        return self._law.smooth_readout(latents)

    def nearest(self, values: Array) -> Array:
        """Round the values, to no less than 0."""
        return np.rint(np.maximum(values, 0.0))

    def prediction(self, belief: Belief, of_readout: Prediction) -> Prediction:
        """Use the law's closed forms, if it has any."""
        return self._law.moments(belief.latents) or of_readout

    def results(self, report: Report) -> dict[str, Array]:
        """Give the chance of 0, whole ends for an interval, and the moments in closed form."""
        usual = report.usual
        results = {end: self.nearest(usual[end]) for end in ("low", "high") if end in usual}
        results["at_bound"] = np.exp(self.log_density(report.belief, np.zeros(len(usual[""]))))
        moments = self._law.moments(report.belief.latents)
        if moments:
            results |= {"": moments.mean, "variance": moments.variance, "noise": np.asarray(moments.noise)}
        if np.any(report.moves_together):  # as a hurdle's latents do under an uncertain input, and any in a loop
            on_cloud = {**usual, "at_bound": report.chances(0.5)[1]}
            for statistic in results.keys() & on_cloud.keys() - {"low", "high"}:
                results[statistic] = np.where(report.moves_together, on_cloud[statistic], results[statistic])
        return results

    def log_density(self, belief: Belief, y: Array) -> Array:
        """Return the log of each count's probability. It is NaN where the latents have no value."""
        is_known = np.all([np.isfinite(each.mean + each.variance) for each in belief.latents.values()], axis=0)
        latents = {
            key: replace(each, mean=np.where(is_known, each.mean, 0.0), variance=np.where(is_known, each.variance, 1.0))
            for key, each in belief.latents.items()
        }
        y = np.broadcast_to(y, is_known.shape)
        is_count = np.isfinite(y) & (y == self.nearest(y))
        found = np.minimum(self._law.log_probability(latents, np.where(is_count, y, 0.0)), 0.0)  # rounding can pass 0
        return np.select([~is_known | np.isnan(y), ~is_count], [np.nan, -np.inf], found)

    def revealed(self, belief: Belief, key: str) -> Array:
        """Return the law's."""
        return self._law.revealed(belief.latents, key)
