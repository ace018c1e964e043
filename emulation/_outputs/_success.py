"""The chance that a run of one simulator succeeds, learnt from the runs that did and those that did not.

The simulator *works* at inputs where a latent GaSP is positive, and always fails elsewhere. Where it works, a run still
succeeds only with a fixed chance, its *reliability*. The other failures there are *flukes*, such as a lost licence.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import betaln, expit, log_ndtr, logit, ndtr

from .._errors import EmulationError
from .._gp import Intervals, LatentFit, Tilted, fit_latent, site_numbers
from .._numerics import Array, Indices, Mask, read_only_copy

# Signs say too little to choose a kernel by. This one can follow a corner, and links in closed form.
_KERNEL = "matern-2.5"

# Accounts of the failures are compared by the log probability of each run given the others. A region must gain this
# much on flukes alone, by the number of runs with the rarer result. One or two suit either account, and are blamed on
# their inputs, which is the safer mistake. Among more, a region with short length scales could mimic any flukes.
_GAIN_FOR_REGION = (-2.0, -0.5, 1.0, 2.0)
# A region with flukes must gain this much on a region alone.
_GAIN_FOR_FLUKES = 2.0

# Leaving a run out needs runs at this many different inputs.
_LEAST_SITES = 3

# A search costs the cube of its runs, so it takes about this many, or more if that leaves too few of the rarer result.
_RUNS_SEARCHED = 250
_LEAST_OF_EACH = 15

# Length scales that were fitted to all the runs flatter that score. So with this many of the rarer result, a region
# must also have this Bayes factor against flukes alone, which is the usual mark of positive evidence.
_FEWEST_FOR_BAYES_FACTOR = 6
_LEAST_BAYES_FACTOR = 3.0

# The search for the reliability starts here, and stays within these limits.
_FIRST_RELIABILITY = 0.85
_RELIABILITIES = (0.05, 0.9999)


@dataclass(frozen=True, eq=False)
class _SignsWithFlukes(Intervals):
    """A success shows that the latent is positive. A failure shows that it is negative, or was a fluke."""

    reliability: float = _FIRST_RELIABILITY

    @property
    def is_random(self) -> bool:
        return True

    @property
    def parameters(self) -> Array:
        return np.array([logit(self.reliability)])

    @property
    def parameter_bounds(self) -> Array:
        return np.array([logit(_RELIABILITIES)])

    def with_parameters(self, parameters: Array) -> Self:
        return replace(self, reliability=float(expit(parameters[0])))

    def conflicts(self, site: Indices) -> bool:
        return False

    def copies(self, site: Indices) -> Mask:
        return np.zeros(len(self), dtype=bool)

    def tilted(self, mean: Array, variance: Array) -> Tilted:
        """After a failure, the belief is a mixture of its negative part and, for a fluke, the whole of it."""
        of_fluke = np.where(self.low < 0, np.log1p(-self.reliability), -np.inf)
        return super().tilted(mean, variance).or_by_chance(mean, variance, np.log(self.reliability), of_fluke)

    def revealed(self, mean: Array, variance: Array, noise: Array | float = 0.0) -> Array:
        total = variance + noise
        log_fails = log_ndtr(-mean / np.sqrt(np.where(total > 0, total, 1.0)))
        of_inputs = self.reliability * np.exp(log_fails)
        return super().revealed(mean, variance, noise) * of_inputs / (of_inputs + 1 - self.reliability)


@dataclass(frozen=True, eq=False)
class SuccessModel:
    """One simulator's m runs, and what they say of where it works."""

    x: Array  # (m, p)
    succeeded: Mask  # (m,)
    latent: LatentFit | None  # None if the failures show no pattern in the inputs

    @classmethod
    def fit(cls, x: Array, succeeded: Mask, names: Sequence[str]) -> Self:
        """Search for the parameters, and condition on all the runs."""
        return cls.restored(x, succeeded, names, cls.search(x, succeeded, names))

    @classmethod
    def search(cls, x: Array, succeeded: Mask, names: Sequence[str]) -> dict[str, Any]:
        """Find the `parameters` that best predict each run from the others, by a region, by flukes or by both."""
        if succeeded.all() or not succeeded.any():
            return {}
        needs_flukes = runs_conflict(x, succeeded)
        rows = _sample(succeeded)
        x = x[rows]
        succeeded = succeeded[rows]
        if len(site_numbers(x)[0]) < _LEAST_SITES:
            return {}
        settings: dict[str, Any] = {"kernel": _KERNEL, "names": names}
        region = cls(x, succeeded, fit_latent(x, _SignsWithFlukes.signs(succeeded), nugget="auto", **settings))
        if not needs_flukes:
            alone = cls(x, succeeded, fit_latent(x, Intervals.signs(succeeded), **settings))
            region = region if region._score() > alone._score() + _GAIN_FOR_FLUKES else alone
        flukes = cls(x, succeeded, None)
        rarer = min(int(succeeded.sum()), int((~succeeded).sum()))
        log_factor = region._log_evidence() - flukes._log_evidence()
        if rarer >= _FEWEST_FOR_BAYES_FACTOR and log_factor < np.log(_LEAST_BAYES_FACTOR):
            return {}
        needed = _GAIN_FOR_REGION[min(rarer, len(_GAIN_FOR_REGION)) - 1]
        return region.parameters() if region._score() - flukes._score() > needed else {}

    @classmethod
    def restored(cls, x: Array, succeeded: Mask, names: Sequence[str], parameters: Mapping[str, Any]) -> Self:
        """Condition on these runs under the `parameters` of an earlier fit, with no search."""
        succeeded = np.array(succeeded, dtype=bool)
        if succeeded.shape != (len(x),):
            raise EmulationError(f"There are {len(x)} runs, but {succeeded.size} flags of their success.")
        law = _SignsWithFlukes if "likelihood" in parameters else Intervals
        latent = LatentFit.restored(x, law.signs(succeeded), names, parameters) if parameters else None
        return cls(read_only_copy(x), succeeded, latent)

    def parameters(self) -> dict[str, Any]:
        """Give the plain values that `restored` takes. There are none if every failure is a fluke."""
        return self.latent.parameters() if self.latent else {}

    @property
    def reliability(self) -> float:
        """The chance that a run succeeds at inputs where the simulator works."""
        if not self.latent:
            return _rate(int(self.succeeded.sum()), len(self.succeeded))
        evidence = self.latent.evidence
        return evidence.reliability if isinstance(evidence, _SignsWithFlukes) else 1.0

    def works(self, x: Array) -> Array:
        """Give the chance (n,) that the simulator works at exact inputs x (n, p)."""
        if not self.latent:
            return np.ones(len(x))
        predicted = self.latent.gp.predict(x)
        return ndtr(standard_score(predicted.mean, predicted.variance))

    def _log_evidence(self) -> float:
        """Give the log marginal likelihood. EP's lacks the constant of the trend's prior."""
        if self.latent:
            return self.latent.log_likelihood - float(np.log(self.latent.evidence.scale().reach))
        return float(betaln(self.succeeded.sum() + 1, (~self.succeeded).sum() + 1))

    def _score(self) -> float:
        """Sum the log probability of each run's result, given the other runs."""
        if self.latent:
            left_out = self.latent.leave_one_out()
            return float(self.latent.evidence.tilted(left_out.mean, left_out.variance).log_probability.sum())
        runs = len(self.succeeded)
        counts = [int(self.succeeded.sum()), int((~self.succeeded).sum())]
        return float(sum(count * np.log(_rate(count - 1, runs - 1)) for count in counts))


def _sample(succeeded: Mask) -> Indices:
    """Pick the runs for a search. Successes and failures are thinned alike, which keeps the share of flukes."""
    classes = [np.flatnonzero(succeeded), np.flatnonzero(~succeeded)]
    share = min(max(_RUNS_SEARCHED / len(succeeded), _LEAST_OF_EACH / min(map(len, classes))), 1.0)
    picked = [rows[np.linspace(0, len(rows) - 1, round(share * len(rows))).round().astype(int)] for rows in classes]
    return np.sort(np.concatenate(picked))


def runs_conflict(x: Array, succeeded: Mask) -> bool:
    """Say whether one run has failed and another has succeeded at the same inputs, which no region can explain."""
    return Intervals.signs(succeeded).conflicts(site_numbers(x)[1])


def standard_score(mean: Array, variance: Array) -> Array:
    """Divide a latent's mean by its standard deviation, which rounding may have made zero."""
    return mean / np.sqrt(np.maximum(variance, np.finfo(float).tiny))


def _rate(count: int, runs: int) -> float:
    """Estimate a chance from a count, under Jeffreys's prior."""
    return (count + 0.5) / (runs + 1)
