"""How accurate one output is, and how that is known: by the emulator's own estimate, or by a check on runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import bdtr

from emulation import Encoding

from .._views import misclassified_range
from ._evidence import Evidence

Tone = Literal["good", "fair", "poor"]  # the colour of the report's banner


class Grade(NamedTuple):
    """A word for an error of up to some size, and what the report says if the worst output earns it."""

    word: str
    most_error: float
    tone: Tone
    opening: str


_GRADES = (
    Grade("accurate", 0.01, "good", "The emulator is accurate"),
    Grade("fairly accurate", 0.05, "fair", "The emulator is fairly accurate"),
    Grade("rough", 0.2, "poor", "The emulator is only a rough guide"),
    Grade("poor", math.inf, "poor", "Do not rely on the emulator yet"),
)

# Intervals are too narrow if right ones would hold so few runs with less than this chance,
_UNLIKELY_COVERAGE = 0.01
# or if the RMS standardised error, which should be about 1, is above this.
_MOST_STANDARDISED_RMS = 2.5
# A check whose error is this many times the estimate would puzzle a reader, and so is explained.
_MUCH_WORSE = 3.0
# It takes this many test runs to stand for the whole domain.
_ENOUGH_TEST_RUNS = 10
# A smaller fraction than this is not written out as a percentage.
_LEAST_WRITTEN = 1e-8

# The sections of scores that check one model alone, and those that check the whole system, each with the best first.
MODEL_SECTIONS = ("models_refitted", "models")
_SYSTEM_SECTIONS = ("linked_refitted", "linked")
# How each section's runs were used.
_METHODS = {
    "test": "{count} test {runs}",
    "linked_refitted": "{count} {runs} of the whole system, each left out of a fresh fit",
    "linked": "{count} {runs} of the whole system, each left out in turn",
    "models_refitted": "its model's {count} {runs}, each left out of a fresh fit",
    "models": "its model's {count} {runs}, each left out in turn",
}


def two_digits(value: float) -> float:
    """Round to two significant digits."""
    return float(f"{value:.2g}")


def percent(fraction: float) -> str:
    """Write a fraction as a percentage, to two significant digits and with no exponent."""
    if not math.isfinite(fraction):
        return "unknown"
    if fraction < _LEAST_WRITTEN:
        return "under 0.000001%"
    padded = f"{two_digits(100 * fraction):,.12f}"
    return padded.rstrip("0").rstrip(".") + "%"


@dataclass(frozen=True, slots=True, kw_only=True)
class Check:
    """One output's scores on runs that it was not fitted to."""

    section: str  # a key of SCORE_TITLES
    runs: int  # that were predicted
    unsolved: int  # further runs, at which a loop has no solution
    error: float  # the NRMSEP
    rmse: float
    coverage: float  # of the 95% intervals, among the runs that were predicted
    standardised_rms: float  # NaN for a class
    misclassified: float  # the share of the runs that were not of their likeliest class, if the output is one

    @classmethod
    def of(cls, section: str, evidence: Evidence, output: str) -> "Check | None":
        """Read an output's scores from one section. There are none if it predicted no run of that output."""
        if output not in evidence.scores[section].output:
            return None
        scores = evidence.scores[section].sel(output=output)
        given = int(scores.runs)
        predicted = int((scores.observed.notnull() & scores.predicted.notnull()).sum())
        if not predicted:
            return None

        rmse = float(scores.rmse)
        error = float(scores.nrmsep)
        brier_score = float(scores.get("brier_score", math.nan))
        if math.isfinite(brier_score):
            error = math.sqrt(brier_score / 2)
        elif not math.isfinite(error):  # The checked runs have no range, so that of the training runs is used.
            emulator = evidence.emulator
            training_range = float(np.ptp(emulator.encoding(output).decode(emulator[output].y)))
            error = rmse / (training_range or rmse)
        return cls(
            section=section,
            runs=predicted,
            unsolved=given - predicted,
            error=error,
            rmse=rmse,
            coverage=float(scores.coverage) * given / predicted,
            standardised_rms=float(scores.standardised_rms),
            misclassified=int((abs(scores.observed - scores.predicted) >= 0.5).sum()) / predicted,
        )

    @property
    def is_test(self) -> bool:
        """Whether the runs are the user's test runs, and not the campaign's own left out."""
        return self.section == "test"

    @property
    def method(self) -> str:
        """The runs and how they were used, in words."""
        return _METHODS[self.section].format(count=self.runs, runs="runs" if self.runs > 1 else "run")

    @property
    def is_overconfident(self) -> bool:
        """Whether the errors are clearly beyond the intervals."""
        covered = round(self.coverage * self.runs)
        chance_of_so_few = bdtr(covered, self.runs, 0.95)  # the binomial distribution function
        return chance_of_so_few < _UNLIKELY_COVERAGE or self.standardised_rms > _MOST_STANDARDISED_RMS


def best_check(evidence: Evidence, output: str, sections: Sequence[str]) -> Check | None:
    """Return the check from the first of these sections that has one for this output."""
    for section in sections:
        if section not in evidence.scores:
            continue
        if section != "test" and evidence.is_enumerated:
            continue  # Leaving runs out is of no use where every point of the domain has been run.
        check = Check.of(section, evidence, output)
        if check:
            return check
    return None


@dataclass(frozen=True, slots=True, kw_only=True)
class Accuracy:
    """What is known of one output's error. Its text is the paragraph that the verdict gives it."""

    name: str
    encoding: Encoding
    estimate: float | None  # the emulator's own NRMSEP over the domain, less noise
    noise: float  # in the same terms
    check: Check | None
    why_unchecked: str  # what is said if there is no check
    is_flat: bool  # whether it has had the same value in every run

    @classmethod
    def of(cls, evidence: Evidence, name: str) -> "Accuracy":
        """Gather the estimate and the best check of an output that can be predicted."""
        system = evidence.system
        # A model's own runs check an output only if that model reads no other model's output.
        reads_another = system.upstream(system.producers[name])
        own_sections = () if reads_another else MODEL_SECTIONS
        return cls(
            name=name,
            encoding=evidence.emulator.encoding(name),
            estimate=evidence.status.errors.get(name),
            noise=evidence.status.noise.get(name, 0.0),
            check=best_check(evidence, name, ("test", *own_sections, *_SYSTEM_SECTIONS)),
            why_unchecked=_why_unchecked(evidence),
            is_flat=evidence.emulator[name].flat,
        )

    @property
    def measurement(self) -> Check | None:
        """The check, if its error takes the place of the estimate.

        Runs that were left out are harder to predict than the domain is, so they do that only where they show the
        estimate to be too low. Test runs also do it if there are enough, and no noise swells their error.
        """
        check = self.check
        if not check or self.estimate is None:
            return check
        refutes_estimate = check.is_overconfident and check.error > self.estimate
        stands_for_domain = check.is_test and check.runs >= _ENOUGH_TEST_RUNS and not self.noise
        return check if refutes_estimate or stands_for_domain else None

    @property
    def error(self) -> float:
        """The NRMSEP that the report states, or infinity if it is not known."""
        if self.is_flat:
            return math.inf
        if self.measurement:
            return self.measurement.error
        return math.inf if self.estimate is None else self.estimate

    @property
    def grade(self) -> Grade:
        return next(grade for grade in _GRADES if self.error <= grade.most_error)

    def __str__(self) -> str:
        if self.is_flat:
            return self._never_varied()
        if math.isinf(self.error):
            return f'"{self.name}" has too few runs for its accuracy to be known.'

        if self.encoding.choices:
            return self._of_class()

        error = f"{percent(self.error)} of {self._yardstick()}"
        sentences = [f'"{self.name}" is {self.grade.word}: its typical error is {error}.']
        if self.measurement:
            sentences += self._how_measured(self.measurement)
        else:
            sentences.append("That is the emulator's own estimate.")
            sentences += self._how_checked(self.check) if self.check else [self.why_unchecked]
        if self.noise:
            sentences.append(f"A single run also has noise of {percent(self.noise)}, which more runs will not remove.")
        return " ".join(sentences)

    def _of_class(self) -> str:
        """Explain the error of a class, and give the share of runs that a check misclassified."""
        source = "measured" if self.measurement else "the emulator's own estimate"
        sentences = [
            f'"{self.name}" is {self.grade.word}: its error is {percent(self.error)}, which is {source}.',
            "For a class, that is the root of half the Brier score.",
        ]
        if not self.measurement:
            sentences.append(f"Its likeliest value should be wrong at {misclassified_range(self.error)} of points.")
        if self.check:
            sentences.append(f"On {self.check.method}, {self.check.misclassified:.0%} were misclassified.")
        else:
            sentences.append(self.why_unchecked)
        if self.noise:
            sentences.append("Runs at the same inputs also differ in class, which more runs will not remove.")
        return " ".join(sentences)

    def _yardstick(self) -> str:
        """Say what the error is a fraction of."""
        law = self.encoding.output_law
        if law.has_relative_errors:
            return "its value (a relative error)"
        return "its range" if law.is_identity else f"the range of its {law.name}"

    def _never_varied(self) -> str:
        text = f'"{self.name}" has had the same value in every run, so its accuracy is not known.'
        if self.check and self.check.is_test and self.check.error > 0:
            text += f" It does vary: the test runs are {self.check.rmse:.2g} from that value, in RMS."
        return text

    def _how_measured(self, check: Check) -> list[str]:
        rmse = f"{check.rmse:.3g} {self.encoding.unit}".strip()
        sentences = [
            f"That is measured on {check.method} (RMS error {rmse}).",
            f"The 95% intervals held {check.coverage:.0%} of the true values.",
        ]
        if self.estimate is not None:
            sentences.append(f"The emulator itself expects {percent(self.estimate)}.")
        return sentences

    def _how_checked(self, check: Check) -> list[str]:
        sentences = [
            f"On {check.method}, the error was {percent(check.error)}, "
            f"and the 95% intervals held {check.coverage:.0%} of the true values."
        ]
        if not check.is_test and check.error > _MUCH_WORSE * self.error + self.noise:
            sentences.append("A larger error is expected there, because each of those fits had fewer runs.")
        return sentences


def _why_unchecked(evidence: Evidence) -> str:
    if evidence.is_enumerated:
        return "Every point of the domain has been run, so nothing is left to predict."
    if "models" in evidence.scores:
        return "Each model was checked alone, but no run checks the whole system."
    return "A model has too few runs for any check."
