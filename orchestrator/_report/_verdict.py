"""The verdict, in plain words: whether to trust the emulator, and what to do next."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from simulators import Choice

from .._record import better_scale
from .._views import scale_advice
from ._accuracy import Accuracy, best_check, percent
from ._evidence import Evidence
from ._failures import failing_region
from ._forecast import forecast

_NEARLY = 0.75  # of the largest share of the error, for a second model to be named
_BAD_STOPS = ("died", "error", "failing", "lost", "size")
_OPENINGS = {
    "accurate": ("good", "The emulator is accurate"),
    "fairly accurate": ("fair", "The emulator is fairly accurate"),
    "rough": ("poor", "The emulator is only a rough guide"),
    "poor": ("poor", "Do not rely on the emulator yet"),
}


@dataclass(frozen=True, slots=True)
class Verdict:
    tone: str  # "good", "fair" or "poor"
    headline: str
    accuracy: Sequence[str]
    doubts: Sequence[str]
    model: str  # to improve
    runs: str  # that the target needs


def _failures(evidence: Evidence) -> Iterator[str]:
    runs, system = evidence.runs, evidence.system
    choices = {name for name, span in system.inputs.items() if isinstance(span, Choice)}
    for name, model in system.models.items():
        rows = (runs.model.values == name) & np.isin(runs.status.values, ["ok", "failed"])
        if (failed := runs.status.values[rows] == "failed").any():
            inputs = {v: runs[v].values[rows] for v in model.inputs if v in runs}
            yield failing_region(name, {v: x for v, x in inputs.items() if (x == x).all()}, choices, failed)


def _narrow_intervals(evidence: Evidence, accuracies: Sequence[Accuracy]) -> Iterator[str]:
    checks = {name: best_check(evidence, name, ("models_refitted", "models")) for name in evidence.system.producers}
    checks |= {each.name: each.check for each in accuracies if each.check}
    for name, check in checks.items():
        if check and check.is_overconfident:
            yield (
                f'The intervals of "{name}" are too narrow. On {check.how}, they held {check.coverage:.0%}, and the '
                f"errors were {check.standardised:.2g} times as large as expected. Look for a jump, a narrow feature "
                "or too few runs."
            )


def _doubts(evidence: Evidence, accuracies: Sequence[Accuracy]) -> list[str]:
    status, found = evidence.status, evidence.found
    doubts = [f"The campaign stopped short. {status['message']}"] * (status["reason"] in _BAD_STOPS)
    doubts += [*status["warnings"], *_failures(evidence), *_narrow_intervals(evidence, accuracies)]
    for name, sd in status["noisy"].items():
        size = f"{sd:.2g}" + {"log": " in its log", "logit": " in its logit"}.get(status["scales"][name], "")
        doubts.append(
            f'"{name}" is noisy: one run scatters by about {size}. The emulator predicts the mean, and its intervals '
            "take in the scatter. If the simulator should repeat itself, look at its tolerances."
        )
    scales = scale_advice(found, evidence.study) if found else {}
    return doubts + [better_scale(name, scale) for name, scale in scales.items()]


def _model(evidence: Evidence) -> str:
    models = evidence.status["models"]
    if lacking := [name for name, each in models.items() if each["ok"] < 2]:
        return f'"{lacking[0]}" needs runs first, since it has {models[lacking[0]]["ok"]} that succeeded.'
    if len(models) == 1:
        return f'"{next(iter(models))}" is the only model, so all of the error is its own.'
    shares = sorted(((each["share"] or 0.0, name) for name, each in models.items()), reverse=True)
    if not shares[0][0]:
        return "The error cannot yet be shared out among the models."
    (most, first), (second, other) = shares[:2]
    words = f'"{first}" causes {most:.0%} of the error in the outputs, so more runs of it help most.'
    words += f' "{other}" is close behind, with {second:.0%}.' * (second > _NEARLY * most)
    value = {name: share / (models[name]["cost"] or math.inf) / models[name]["ok"] for share, name in shares}
    if len({each["cost"] for each in models.values()}) > 1 and (best := max(value, key=value.__getitem__)) != first:
        words += f' For their cost, runs of "{best}" give more.'
    return words


def verdict(evidence: Evidence) -> Verdict:
    accuracies = [Accuracy.of(evidence, name) for name in evidence.outputs]
    missing = [name for name in evidence.system.outputs if name not in evidence.outputs]
    doubts, lines = _doubts(evidence, accuracies), list(map(str, accuracies))
    lines += [
        f'"{name}" cannot be predicted. {evidence.found.obstacle(name) if evidence.found else ""}' for name in missing
    ]
    if not accuracies:
        tone, headline = "poor", evidence.obstacle
    elif missing:
        tone, headline = "poor", f"Only {len(accuracies)} of the {len(lines)} outputs can be predicted yet."
    elif math.isinf((worst := max(accuracies, key=lambda each: each.error)).error):
        tone, headline = "poor", f'Do not rely on the emulator yet: the accuracy of "{worst.name}" is not known.'
    else:
        tone, opening = _OPENINGS[worst.grade]
        basis = "" if worst.is_measured else " by its own estimate,"
        which = f' for the worst output, "{worst.name}"' * (len(accuracies) > 1)
        headline = f"{opening}:{basis} the typical error is {percent(worst.error)}{which}."
        tone = "fair" if tone == "good" and (doubts or not all(each.check for each in accuracies)) else tone
        headline += " No run of the whole system checks that." * (not worst.check)
    headline += f" {'One thing needs' if len(doubts) == 1 else f'{len(doubts)} things need'} a look." * bool(doubts)
    return Verdict(tone, headline, lines, doubts, _model(evidence), forecast(evidence, accuracies))
