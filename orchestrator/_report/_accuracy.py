"""How accurate one output is, and how that is known."""

import math
from dataclasses import dataclass

import xarray as xr
from scipy.special import bdtr

from ._evidence import Evidence

GRADES = (("accurate", 0.01), ("fairly accurate", 0.05), ("rough", 0.2), ("poor", math.inf))  # each up to this error
_UNLIKELY = 0.01  # chance of so few runs within their 95% intervals, if those were right
_FAR_OUT = 2.5  # RMS standardised error
_MUCH_WORSE = 3.0
_ENOUGH = 10  # test runs, to stand for the domain
_HOW = {
    "test": "{} test runs",
    "linked_refitted": "{} runs of the whole system, each left out of a fresh fit",
    "linked": "{} runs of the whole system, each left out in turn",
    "models_refitted": "its model's {} runs, each left out of a fresh fit",
    "models": "its model's {} runs, each left out in turn",
}


def percent(value: float) -> str:
    if not math.isfinite(value):
        return "unknown"
    return f"{float(f'{100 * value:.2g}'):,.12f}".rstrip("0").rstrip(".") + "%" if value >= 1e-8 else "under 0.000001%"


@dataclass(frozen=True, slots=True)
class Check:
    """One output's scores on runs that it was not fitted to."""

    key: str
    runs: int
    error: float
    rmse: float
    coverage: float
    standardised: float

    @classmethod
    def of(cls, key: str, scores: xr.Dataset, name: str) -> "Check":
        one = scores.sel(output=name)
        return cls(key, int(one.runs), *(float(one[k]) for k in ("nrmsep", "rmse", "coverage", "standardised_rms")))

    @property
    def how(self) -> str:
        return _HOW[self.key].format(self.runs)

    @property
    def is_overconfident(self) -> bool:
        """Whether the errors are clearly beyond the intervals."""
        return bdtr(round(self.coverage * self.runs), self.runs, 0.95) < _UNLIKELY or self.standardised > _FAR_OUT


def best_check(evidence: Evidence, name: str, keys: tuple[str, ...]) -> Check | None:
    found = (
        Check.of(key, evidence.scores[key], name)
        for key in keys
        if key in evidence.scores and name in evidence.scores[key].output
    )
    return next((check for check in found if check.runs and math.isfinite(check.error)), None)


@dataclass(frozen=True, slots=True)
class Accuracy:
    name: str
    scale: str
    unit: str
    estimate: float | None  # the emulator's own, over the domain, less noise
    noise: float
    check: Check | None
    is_flat: bool

    @classmethod
    def of(cls, evidence: Evidence, name: str) -> "Accuracy":
        """A model's own runs check an output only if it reads no other model."""
        system, status = evidence.system, evidence.status
        alone = () if system.upstream(system.producers[name]) else ("models_refitted", "models")
        check = best_check(evidence, name, ("test", *alone, "linked_refitted", "linked"))
        encoding, noise = evidence.emulator.encoding(name), status["noise"].get(name, 0.0)
        return cls(
            name, encoding.scale, encoding.unit, status["errors"].get(name), noise, check, evidence.emulator[name].flat
        )

    @property
    def is_measured(self) -> bool:
        """Whether `error` is the check's. Runs that were left out are harder to predict than the domain is, so they
        take the estimate's place only where they show it to be too low.
        """
        if not self.check or self.estimate is None:
            return bool(self.check)
        is_worse = self.check.is_overconfident and self.check.error > self.estimate
        return is_worse or (self.check.key == "test" and self.check.runs >= _ENOUGH and not self.noise)

    @property
    def error(self) -> float:
        if self.is_flat or not (self.is_measured or self.estimate is not None):
            return math.inf
        return self.check.error if self.check and self.is_measured else self.estimate or 0.0

    @property
    def grade(self) -> str:
        return next(word for word, most in GRADES if self.error <= most)

    def _of(self, error: float) -> str:
        what = {"log": "its value (a relative error)", "logit": "the range of its logit"}.get(self.scale, "its range")
        return f"{percent(error)} of {what}"

    def __str__(self) -> str:
        if self.is_flat:
            return f'"{self.name}" has had the same value in every run, so its accuracy is not known.'
        if math.isinf(self.error):
            return f'"{self.name}" has too few runs for its accuracy to be known.'
        words = [f'"{self.name}" is {self.grade}: its typical error is {self._of(self.error)}.']
        if not (check := self.check):
            words.append("That is the emulator's own estimate. Each model was checked alone, but not the whole.")
        elif self.is_measured:
            words.append(f"That is measured on {check.how}, and is {f'{check.rmse:.2g} {self.unit}'.strip()} in RMS.")
            words.append(f"The 95% intervals held {check.coverage:.0%} of them.")
            words += [] if self.estimate is None else [f"The emulator itself expects {percent(self.estimate)}."]
        else:
            words.append(f"That is the emulator's own estimate. On {check.how}, the error was")
            words.append(f"{percent(check.error)}, and the 95% intervals held {check.coverage:.0%}.")
            if check.key != "test" and check.error > _MUCH_WORSE * self.error + self.noise:
                words.append("Those fits had fewer runs to go on, and expected larger errors.")
        if self.noise:
            words.append(f"A single run also has noise of {percent(self.noise)}, which more runs will not remove.")
        return " ".join(words)
