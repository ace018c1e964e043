"""Roughly how many more runs a target needs.

Each simulator's part of an output's error is taken to fall as n^-rate, where n is the number of its runs. The rate is
measured from how the error fell between half of the runs and all of them.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import logsumexp

from emulation import EmulationError
from emulation._support import learning_rates

from .._record import MOST_FREE_RUNS
from ._accuracy import Accuracy, percent, two_digits
from ._evidence import Evidence

# An error that falls at a lower rate than this is hardly falling, and is not worth a forecast.
_SLOWEST_RATE = 0.1
# A measured rate may be out by this factor either way, which gives the forecast its range.
_RATE_FACTOR = 2.0
# A target that needs more runs than this is called out of reach.
_TOO_MANY_RUNS = 1e5
# The log of the growth in runs is capped at this, which is far beyond too many, so that it cannot overflow.
_MOST_LOG_GROWTH = 50.0


class FurtherRuns(NamedTuple):
    """A forecast of the number of further runs, and its range."""

    likely: float
    least: float
    most: float


def forecast(evidence: Evidence, accuracies: Sequence[Accuracy]) -> str:
    """Say how many more runs the target needs or, with no target, how many would halve the largest error."""
    known = [accuracy for accuracy in accuracies if math.isfinite(accuracy.error)]
    if not known or len(known) < len(evidence.system.outputs):
        return "There is no forecast until every output can be predicted, and has taken more than one value."
    if evidence.is_enumerated:
        return "No more: every point of the domain has been run."
    if evidence.target:
        return _forecast_for_target(evidence, known, evidence.target)

    errors = {accuracy.name: accuracy.error for accuracy in known}
    worst = max(errors.values())
    if not worst:
        return "No more: no error is left."
    aim = f"No target is set. Halving the largest error, to {percent(worst / 2)},"
    return f"{aim} {_runs_to_reach(evidence, errors, wanted=worst / 2)}"


def _forecast_for_target(evidence: Evidence, accuracies: Sequence[Accuracy], target: float) -> str:
    if evidence.status.goal and not evidence.status.has_answer:
        return "There is no forecast until the goal has an answer."
    answer = evidence.status.answer
    aim = f"The target of {percent(target)}"
    if answer:  # Under a goal the target is for the answer's error, which is taken to fall as each output's does.
        aim += ", for the error of the goal's answer,"
        errors = {accuracy.name: answer.error for accuracy in accuracies}
    else:
        errors = {accuracy.name: accuracy.error for accuracy in accuracies}

    if max(errors.values()) > target:
        return f"{aim} {_runs_to_reach(evidence, errors, wanted=target)}"
    if answer and any(accuracy.measurement and accuracy.measurement.is_overconfident for accuracy in accuracies):
        return f"{aim} seems met, but that rests on intervals that are too narrow. Make some runs with no goal."
    return f"{aim} is met."


def _runs_to_reach(evidence: Evidence, errors: Mapping[str, float], wanted: float) -> str:
    """Finish a sentence whose subject is the aim of bringing each output's error down to what is `wanted`."""
    reductions = {name: error / wanted for name, error in errors.items() if error > wanted}
    try:
        rates = learning_rates(evidence.emulator, list(reductions))
    except EmulationError as error:
        return f"cannot be forecast. {error}"
    if min(rates.values()) < _SLOWEST_RATE:
        return "cannot be forecast, since the error is hardly falling as runs are added."

    everything = evidence.status.simulators
    # A free simulator that has had its most runs leaves a part of the variance that no further run removes.
    stuck = {
        name: each.share
        for name, each in everything.items()
        if each.free and each.ok + each.failed >= MOST_FREE_RUNS and each.share
    }
    fixed = sum(stuck.values())
    if fixed * max(reductions.values()) ** 2 >= 1:
        name = max(stuck, key=lambda name: stuck[name])
        return f'is out of reach, since the free model "{name}" gets no more runs and causes too much of the error.'
    reductions = {
        name: ((1 - fixed) / (factor**-2 - fixed)) ** 0.5 if fixed else factor for name, factor in reductions.items()
    }

    simulators = [simulator for simulator in everything.values() if not simulator.free]
    free_shares = sum(each.share or 0.0 for each in everything.values() if each.free) - fixed
    if not simulators or free_shares >= 1 - max(reductions.values()) ** -2:
        return "may need only runs of free models, which the budget does not count."
    runs = [simulator.ok for simulator in simulators]
    shares = [simulator.share for simulator in simulators]
    further = more_runs(runs, shares, list(reductions.values()), list(rates.values()))
    if further.likely > _TOO_MANY_RUNS:
        return f"is out of reach: at the present rate it would take over {_TOO_MANY_RUNS:,.0f} more runs."
    apart = " Runs of free models are not counted." if len(simulators) < len(everything) else ""
    if further.most < _TOO_MANY_RUNS:
        span = f"{_rough_count(further.least)} to {_rough_count(further.most)}"
    else:
        span = f"only {_rough_count(further.least)}, or very many more"
    return (
        f"needs roughly {_rough_count(further.likely)} more runs, beyond the {sum(runs):,} so far: perhaps {span}. "
        "That assumes that the error keeps falling at the rate at which it fell from half of the runs to all of them."
        f"{apart}"
    )


def more_runs(
    runs: Sequence[int], shares: Sequence[float | None], reductions: Sequence[float], rates: Sequence[float]
) -> FurtherRuns:
    """Forecast the further runs that divide every output's error by its reduction.

    `runs` and `shares` hold each simulator's successful runs and its share of the variance. `reductions` and `rates`
    have an entry for each output.
    """
    contributing = [(count, share) for count, share in zip(runs, shares, strict=True) if count and share]
    if not contributing:  # With no shares to go by, the simulators count as one.
        contributing = [(sum(runs), 1.0)]
    counts, weights = np.array(contributing, dtype=float).T

    def for_hardest_output(pace: float) -> float:
        return max(
            _fewest_further_runs(counts, weights, reduction, rate * pace)
            for reduction, rate in zip(reductions, rates, strict=True)
        )

    return FurtherRuns(
        likely=for_hardest_output(1.0),
        least=for_hardest_output(_RATE_FACTOR),
        most=for_hardest_output(1 / _RATE_FACTOR),
    )


def _fewest_further_runs(
    runs: NDArray[np.float64], shares: NDArray[np.float64], reduction: float, rate: float
) -> float:
    """Find the fewest further runs, among all the simulators, that divide one output's error by `reduction`.

    If a simulator's runs grow by a factor g, its variance falls by g^(2 rate), and so its variance per run falls by
    g^(2 rate + 1). The total is least when every simulator that gets more runs ends at the same variance per run. That
    level, as a log, is found as the root at which the whole variance has fallen by reduction^2.
    """
    log_variance_per_run = np.log(shares / runs)
    log_shares = np.log(shares / shares.sum())

    def log_growth(level: float) -> NDArray[np.float64]:
        return np.maximum(log_variance_per_run - level, 0) / (2 * rate + 1)

    def log_excess_variance(level: float) -> float:
        return float(logsumexp(log_shares - 2 * rate * log_growth(level))) + 2 * math.log(reduction)

    # At the lower level every simulator's variance falls by more than enough, and at the upper none grows.
    lower = log_variance_per_run.min() - 1 - (2 + 1 / rate) * math.log(reduction)
    upper = log_variance_per_run.max() + 1
    level = brentq(log_excess_variance, lower, upper)
    return float(runs @ np.expm1(np.minimum(log_growth(level), _MOST_LOG_GROWTH)))


def _rough_count(count: float) -> str:
    """Write a number of runs to two significant digits, and as at least one."""
    return f"{max(round(two_digits(count)), 1):,}"
