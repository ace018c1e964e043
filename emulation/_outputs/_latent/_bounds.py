"""An output that may sit on a bound: a latent GaSP, clipped (a censored, or Tobit, model).

A run inside the bounds gives the latent's value. A run on a bound says only that the latent lay beyond it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr

from ..._errors import EmulationError
from ..._gp import Intervals
from ..._numerics import Array, Mask, as_floats
from ..._variables import Encoding
from ._kind import Belief, Extra, LatentKind, Report, Runs
from ._latents import Evidence

KEY = "latent"

# A run is on a bound if it is within this fraction of the largest value, since a solver's zero is seldom exact.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Bounds(LatentKind):
    """The kind of an output with a `low`, a `high` or both."""

    name = "bounded"
    allows = ("low", "high")
    extras = (Extra("at_bound"),)

    @classmethod
    def declared_by(cls, encoding: Encoding) -> bool:
        """Say whether it has a bound. The bound of a count, or of any whole number, is not one that it piles up on."""
        return encoding.bounded and not encoding.integer

    @classmethod
    def check(cls, output: str, encoding: Encoding) -> None:
        """Also refuse a bound that the scale never reaches, since no run on it could be used."""
        super().check(output, encoding)
        for key, bound in (("low", encoding.low), ("high", encoding.high)):
            if bound is not None and not encoding.output_law.admits(np.array(bound)):
                raise EmulationError(
                    f'"{output}" is on a {encoding.scale} scale, which never reaches its {key} of {bound:g}. '
                    f"If it can sit on that bound, use the linear scale. If it cannot, leave out {key}."
                )

    @classmethod
    def read(cls, output: str, encoding: Encoding, values: ArrayLike) -> Array:
        """Put a value that is past a bound, or within rounding of it, on that bound."""
        kind = cls(encoding)
        y = super().read(output, encoding, kind.nearest(as_floats(values, f'Output "{output}"')))
        for end in filter(np.isfinite, kind.ends):
            y = np.where(np.abs(y - end) <= _rounding_of(y), end, y)
        return y

    @classmethod
    def complaint(cls, encoding: Encoding, values: ArrayLike) -> str | None:
        """Name the first value that is well past a bound."""
        natural = as_floats(values, "The values")
        within = cls(encoding).nearest(natural)
        past = np.flatnonzero(~np.isclose(natural, within, rtol=0, atol=_rounding_of(natural), equal_nan=True))
        if not len(past):
            return super().complaint(encoding, within)
        return (
            f"is {natural[past[0]]:g} in a run, which is past its bound of {within[past[0]]:g}. "
            "Its emulator takes such runs as on the bound. If they are right, change the bound."
        )

    def evidence(self, runs: Runs) -> dict[str, Evidence]:
        """Give an interval for each run. Runs that are all inside, or all alike, make an ordinary GaSP."""
        rows = np.arange(len(runs.y))
        if self.plain_runs(runs).all() or not np.ptp(runs.y):
            return {KEY: Evidence(rows, runs.y)}
        return {KEY: Evidence(rows, Intervals.censored(runs.y, *self.ends))}

    def plain_runs(self, runs: Runs) -> Mask:
        """Say which runs are on no bound."""
        low, high = self.ends
        return (low < runs.y) & (runs.y < high)

    def readout(self, latents: Mapping[str, str], label: str | None) -> str:
        """Clip the latent."""
        text = latents[KEY]
        if self.encoding.low is not None:
            text = f"maximum({text}, {self.encoding.low!r})"
        if self.encoding.high is not None:
            text = f"minimum({text}, {self.encoding.high!r})"
        return text

    def scale_of(self, key: str) -> str:
        """Return the output's own scale."""
        return self.encoding.scale

    def decode(self, values: Array) -> Array:
        """Give a value on a bound as exactly that bound, which a logarithm and its inverse need not do."""
        low, high = self.ends
        return np.select([values <= low, values >= high], self._natural_ends, super().decode(values))

    def nearest(self, values: Array) -> Array:
        """Clip the values."""
        return np.clip(values, *self._natural_ends)

    def results(self, report: Report) -> dict[str, Array]:
        """Give the chance that a run lies on either bound."""
        below, above = self._scores(report.belief)
        return {"at_bound": np.minimum(ndtr(below) + ndtr(above), 1.0)}

    def log_density(self, belief: Belief, y: Array) -> Array:
        """Return the log of the chance of a bound, and otherwise the latent's log density."""
        latent = belief.latents[KEY]
        variance = np.maximum(latent.variance, np.finfo(float).tiny)
        with np.errstate(over="ignore"):  # a miss with no variance has no density
            inside = -(np.square(y - latent.mean) / variance + np.log(2 * np.pi * variance)) / 2
        low, high = self.ends
        below, above = self._scores(belief)
        return np.select(
            [y < low, y > high, y == low, y == high], [-np.inf, -np.inf, *log_ndtr([below, above])], inside
        )

    def revealed(self, belief: Belief, key: str) -> Array:
        """Return nearly all of it well inside the bounds, and nearly none well beyond them."""
        latent = belief.latents[KEY]
        return Intervals.censored([], *self.ends).revealed(latent.mean, latent.variance)

    def _scores(self, belief: Belief) -> Array:
        """Return how many standard deviations (2, n) the latent's mean lies beyond the low and the high bound."""
        latent = belief.latents[KEY]
        low, high = self.ends
        beyond = np.array([low - latent.mean, latent.mean - high])
        certain = np.where(beyond >= -_ROUNDING * np.abs(latent.mean), np.inf, -np.inf)
        return np.divide(beyond, np.sqrt(latent.variance), out=certain, where=latent.variance > 0)

    @property
    def _natural_ends(self) -> tuple[float, float]:
        low, high = self.encoding.low, self.encoding.high
        return -np.inf if low is None else low, np.inf if high is None else high

    @property
    def ends(self) -> tuple[float, float]:
        """The bounds on the output's scale. One that it lacks is infinite."""
        encode = self.encoding.output_law.encode
        low, high = (end if np.isinf(end) else float(encode(np.array(end))) for end in self._natural_ends)
        return low, high


def _rounding_of(values: Array) -> float:
    """Return the distance within which these values cannot be told from a bound."""
    return _ROUNDING * float(np.max(np.abs(values), initial=0.0, where=np.isfinite(values)))
