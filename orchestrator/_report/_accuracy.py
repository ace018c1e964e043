"""How accurate one output is, and how that is known."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr

from ._evidence import Evidence

GRADES = (("accurate", 0.01), ("fairly accurate", 0.05), ("rough", 0.2), ("poor", math.inf))  # each up to this error
_UNLIKELY = 0.01  # chance of so few runs within their 95% intervals, if those were right
_FAR_OUT = 2.5  # RMS standardised error
_MUCH_WORSE = 3.0
_ENOUGH = 10  # test runs, to stand for the domain
_HOW = {
    "test": "{}",
    "linked_refitted": "{} of the whole system, each left out of a fresh fit",
    "linked": "{} of the whole system, each left out in turn",
    "models_refitted": "its model's {}, each left out of a fresh fit",
    "models": "its model's {}, each left out in turn",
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
    unsolved: int  # further runs, at which a loop has no solution

    @classmethod
    def of(cls, key: str, evidence: Evidence, name: str) -> "Check | None":
        one, emulator = evidence.scores[key].sel(output=name), evidence.emulator
        runs, given = int((one.observed.notnull() & one.predicted.notnull()).sum()), int(one.runs)
        if not runs:
            return None
        error, rmse = float(one.nrmsep), float(one.rmse)
        if not math.isfinite(error):  # these runs have no range of their own
            error = rmse / (float(np.ptp(emulator.encoding(name).decode(emulator[name].y))) or rmse)
        return cls(
            key, runs, error, rmse, float(one.coverage) * given / runs, float(one.standardised_rms), given - runs
        )

    @property
    def how(self) -> str:
        return _HOW[self.key].format(f"{self.runs} {'test ' * (self.key == 'test')}run{'s' * (self.runs > 1)}")

    @property
    def is_overconfident(self) -> bool:
        """Whether the errors are clearly beyond the intervals."""
        return bdtr(round(self.coverage * self.runs), self.runs, 0.95) < _UNLIKELY or self.standardised > _FAR_OUT


def best_check(evidence: Evidence, name: str, keys: tuple[str, ...]) -> Check | None:
    """Leaving runs out is of no use where every point of the domain has been run."""
    keys = tuple(key for key in keys if key in evidence.scores and (key == "test" or not evidence.is_enumerated))
    return next(filter(None, (Check.of(k, evidence, name) for k in keys if name in evidence.scores[k].output)), None)


@dataclass(frozen=True, slots=True)
class Accuracy:
    name: str
    scale: str
    unit: str
    estimate: float | None  # the emulator's own, over the domain, less noise
    noise: float
    check: Check | None
    is_flat: bool
    otherwise: str  # what can be said with no check

    @classmethod
    def of(cls, evidence: Evidence, name: str) -> "Accuracy":
        """A model's own runs check an output only if it reads no other model."""
        system, status = evidence.system, evidence.status
        alone = () if system.upstream(system.producers[name]) else ("models_refitted", "models")
        check = best_check(evidence, name, ("test", *alone, "linked_refitted", "linked"))
        encoding, noise = evidence.emulator.encoding(name), status["noise"].get(name, 0.0)
        if evidence.is_enumerated:
            otherwise = "Every point of the domain has been run, so nothing is left to predict."
        elif "models" in evidence.scores:
            otherwise = "Each model was checked alone, but not the whole."
        else:
            otherwise = "A model has too few runs for any check."
        is_flat = evidence.emulator[name].flat
        return cls(name, encoding.scale, encoding.unit, status["errors"].get(name), noise, check, is_flat, otherwise)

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
            words = [f'"{self.name}" has had the same value in every run, so its accuracy is not known.']
            if (check := self.check) and check.key == "test" and check.error > 0:
                words.append(f"It does vary: the test runs are {check.rmse:.2g} from that value, in RMS.")
            return " ".join(words)
        if math.isinf(self.error):
            return f'"{self.name}" has too few runs for its accuracy to be known.'
        words = [f'"{self.name}" is {self.grade}: its typical error is {self._of(self.error)}.']
        if not (check := self.check):
            words.append(f"That is the emulator's own estimate. {self.otherwise}")
        elif self.is_measured:
            words.append(f"That is measured on {check.how} (RMS error {f'{check.rmse:.3g} {self.unit}'.strip()}).")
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
