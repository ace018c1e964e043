"""Roughly how many more runs a target needs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from emulation import EmulationError
from emulation._support import learning_rates

from ._accuracy import Accuracy, percent
from ._evidence import Evidence

_SLOWEST, _SPREAD = 0.1, 2.0  # the least rate worth a forecast, and the factor by which a rate may be out
_TOO_MANY, _BEYOND = 1e5, 50.0  # runs; the log of a growth that is far more than that


def _round(count: float) -> str:
    return f"{max(round(float(f'{count:.2g}')), 1):,}"


def _shared_out(runs: Any, shares: Any, reduction: float, rate: float) -> float:
    """The fewest further runs that divide the error so, where each model's part of it goes as its own runs^-rate.

    Each model that is worth more runs is brought to the same part of the variance for each run that it has.
    """
    worth = np.log(shares / runs)

    def growth(level: float) -> Any:
        return np.maximum(worth - level, 0) / (2 * rate + 1)

    def excess(level: float) -> float:
        return float(logsumexp(np.log(shares / shares.sum()) - 2 * rate * growth(level))) + 2 * math.log(reduction)

    level = brentq(excess, worth.min() - 1 - (2 + 1 / rate) * math.log(reduction), worth.max() + 1)
    return float(runs @ np.expm1(np.minimum(growth(level), _BEYOND)))


def more_runs(
    models: Sequence[Mapping[str, Any]], reductions: Sequence[float], rates: Sequence[float]
) -> tuple[float, float, float]:
    """The further runs that divide each output's error by its reduction: likely, least and most.

    The `models` are as in the status.
    """
    counted = [(each["ok"], each["share"]) for each in models if each["ok"] and each["share"]]
    runs, shares = np.array(counted or [(sum(each["ok"] for each in models), 1.0)], dtype=float).T
    likely, least, most = (
        max(
            _shared_out(runs, shares, reduction, rate * pace) for reduction, rate in zip(reductions, rates, strict=True)
        )
        for pace in (1.0, _SPREAD, 1 / _SPREAD)
    )
    return likely, least, most


def forecast(evidence: Evidence, accuracies: Sequence[Accuracy]) -> str:
    status, known = evidence.status, [each for each in accuracies if math.isfinite(each.error)]
    if not known or len(known) < len(evidence.system.outputs):
        return "That cannot be said until every output has an emulator, and has varied."
    if evidence.is_enumerated:
        return "No more: every point of the domain has been run."
    target, answer = evidence.target, status["answer"]
    if target and status["goal"] and not evidence.has_answer:
        return "That cannot be said until the goal has an answer."
    errors = {each.name: answer["error"] if target and answer else each.error for each in known}
    worst = max(errors.values())
    if target:
        aim = f"The target of {percent(target)}" + ", for the error of the goal's answer," * bool(answer)
    else:
        aim = f"No target is set. Halving the largest error, to {percent(worst / 2)},"
    if target and worst <= target:
        if answer and any(each.is_measured and each.check and each.check.is_overconfident for each in known):
            return f"{aim} seems met, but that rests on intervals that are too narrow. Make some runs with no goal."
        return f"{aim} is met."
    if not worst:
        return "No more: no error is left."
    wanted = target or worst / 2
    reductions = {name: error / wanted for name, error in errors.items() if error > wanted}
    try:
        rates = learning_rates(evidence.emulator, list(reductions))
    except EmulationError as error:
        return f"{aim} cannot be forecast. {error}"
    if min(rates.values()) < _SLOWEST:
        return f"{aim} cannot be forecast, since the error is hardly falling as runs are added."
    made = sum(each["ok"] for each in status["models"].values())
    likely, least, most = more_runs(list(status["models"].values()), list(reductions.values()), list(rates.values()))
    if likely > _TOO_MANY:
        return f"{aim} is out of reach: at the present rate it would take over {_TOO_MANY:,.0f} more runs."
    span = f"{_round(least)} to {_round(most)}" if most < _TOO_MANY else f"only {_round(least)}, or very many more"
    return (
        f"{aim} needs roughly {_round(likely)} more runs, beyond the {made:,} so far: perhaps {span}. "
        "That assumes that the error goes on falling as it did from half as many."
    )
