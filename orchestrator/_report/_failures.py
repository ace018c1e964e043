"""Finds where a simulator fails, as a few conditions on its inputs, and puts that in words.

The conditions are chosen one at a time. Each is the one under which the failures gather most improbably, by the
hypergeometric distribution, and it is kept only if chance would seldom do so well among all those that were tried.
"""

import math
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from .._stored import Scalar

Flags = NDArray[np.bool_]  # one for each run

# The failed runs' values of a numeric input are thinned to this many places to cut it at, which bounds the work.
_MOST_CUTS = 64
# More conditions than this would not be read at a glance.
_MOST_CONDITIONS = 3
# Significance levels: the chance that the best of the conditions tried would do so well if failures fell at random.
# The first condition claims that there is a region at all, and a further one only narrows it.
_FIRST_LEVEL = 0.05
_FURTHER_LEVEL = 0.2
# This many significant digits tell any two floats apart.
_FLOAT_DIGITS = 17


class Condition(NamedTuple):
    """A comparison of one input with a value, such as x > 0.7."""

    variable: str
    sign: Literal["<", ">", "="]
    value: Scalar

    def __str__(self) -> str:
        value = f"{self.value:.12g}" if isinstance(self.value, float) else self.value
        return f"{self.variable} {self.sign} {value}"


class _Trial(NamedTuple):
    condition: Condition
    holds: Flags
    log_chance: float


@dataclass(frozen=True, slots=True, eq=False)
class Failures:
    """A simulator's failed runs, and a box that they gather in, if chance would not explain that."""

    simulator: str
    failed: Flags
    inside: Flags  # whether each run meets all the conditions
    conditions: Sequence[Condition]

    @classmethod
    def of(
        cls, simulator: str, inputs: Mapping[str, NDArray[Any]], choices: Container[str], failed: Flags
    ) -> "Failures":
        """Search the runs' `inputs` for the box. `choices` names those that have no order."""
        inside = np.ones(len(failed), dtype=bool)
        conditions: list[Condition] = []
        while len(conditions) < _MOST_CONDITIONS and not failed[inside].all():
            trials = []
            for name, values in inputs.items():
                candidates = _equalities if name in choices else _cuts
                for condition, holds in candidates(name, values, failed & inside):
                    trials.append(_Trial(condition, holds, _log_chance(inside & holds, inside, failed)))
            if not trials:
                break
            best = min(trials, key=lambda trial: trial.log_chance)
            level = _FURTHER_LEVEL if conditions else _FIRST_LEVEL
            if best.log_chance > math.log(level / len(trials)):  # Bonferroni's correction
                break
            inside = inside & best.holds
            conditions.append(best.condition)
        return cls(simulator, failed, inside, conditions)

    @property
    def where(self) -> str:
        """The conditions in words."""
        return " and ".join(str(condition) for condition in self.conditions)

    def __str__(self) -> str:
        if not self.conditions:
            counts = f"{self.failed.sum()} of its {len(self.failed)} runs"
            return f'Model "{self.simulator}" failed in {counts}, in no clear region.'
        there = self.failed[self.inside]
        elsewhere = self.failed[~self.inside]
        return (
            f'Model "{self.simulator}" fails where {self.where}: in {there.sum()} of {len(there)} runs there, '
            f"and {elsewhere.sum()} of {len(elsewhere)} elsewhere. Predictions there are guesses."
        )


def _equalities(name: str, values: NDArray[Any], failed: Flags) -> Iterator[tuple[Condition, Flags]]:
    """Yield a condition for each choice at which a run failed, with the runs that meet it."""
    for choice in np.unique(values[failed]).tolist():
        yield Condition(name, "=", choice), values == choice


def _cuts(name: str, values: NDArray[Any], failed: Flags) -> Iterator[tuple[Condition, Flags]]:
    """Yield conditions that cut a number just below and just above failed runs, with the runs that meet each."""
    levels = np.unique(values)
    failed_levels = np.searchsorted(levels, np.unique(values[failed]))
    evenly_spaced = np.unique(np.linspace(0, len(failed_levels) - 1, _MOST_CUTS).round().astype(int))
    for k in failed_levels[evenly_spaced]:
        if k > 0:
            yield Condition(name, ">", _shortest_between(levels[k - 1], levels[k])), values >= levels[k]
        if k + 1 < len(levels):
            yield Condition(name, "<", _shortest_between(levels[k], levels[k + 1])), values <= levels[k]


def _shortest_between(low: float, high: float) -> float:
    """Round the middle of two numbers to the fewest digits that leave it between them."""
    middle = low / 2 + high / 2
    for digits in range(1, _FLOAT_DIGITS + 1):
        rounded = float(f"{middle:.{digits}g}")
        if low < rounded < high:
            return rounded
    return float(low)


def _log_chance(inside: Flags, among: Flags, failed: Flags) -> float:
    """Return the log of the chance of just so many failures `inside`, if they fell at random `among` these runs.

    It is zero unless failures are more frequent inside.
    """
    runs = among.sum()
    failures = (among & failed).sum()
    runs_inside = inside.sum()
    failures_inside = (inside & failed).sum()
    if failures_inside * runs <= failures * runs_inside:
        return 0.0
    ways_inside = _log_choose(runs_inside, failures_inside)
    ways_outside = _log_choose(runs - runs_inside, failures - failures_inside)
    return ways_inside + ways_outside - _log_choose(runs, failures)


def _log_choose(n: float, k: float) -> float:
    return float(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1))
