"""The verdict, in plain words: whether to trust the emulator, and what to do next."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._record import better_scale
from .._views import answer_lines, scale_advice
from ._accuracy import Accuracy, best_check, percent
from ._evidence import Evidence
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
    answer: str  # to the goal
    accuracy: dict[str, str]  # of each output, the worst first
    doubts: Sequence[str]
    model: str  # to improve
    runs: str  # that the target needs


def _unvaried_inputs(evidence: Evidence) -> Iterator[str]:
    for node in evidence.found.nodes.values() if evidence.found else ():
        x = next((gp.x for gp in node.gasps.values()), np.empty((0, len(node.names))))
        fixed = [source for source, column in zip(node.sources, x.T, strict=True) if len(x) and not np.ptp(column)]
        for name in dict.fromkeys(name for name in fixed if name in evidence.system.inputs):
            what = "has choices that are in no run" if node.encodings[name].choices else "is the same in every run"
            yield f'Input "{name}" {what} of "{node.name}", so predictions at its other values are guesses.'


def _narrow_intervals(evidence: Evidence, accuracies: Sequence[Accuracy]) -> Iterator[str]:
    checks = {name: best_check(evidence, name, ("models_refitted", "models")) for name in evidence.system.producers}
    checks |= {each.name: each.check for each in accuracies if each.check}
    for name, check in checks.items():
        if check and check.key == "test" and check.unsolved:
            yield f'At {check.unsolved} of the test runs, the emulator finds no solution for "{name}".'
        if check and check.is_overconfident:
            yield (
                f'The intervals of "{name}" are too narrow. On {check.how}, they held {check.coverage:.0%}, and the '
                f"errors were {float(f'{check.standardised:.2g}'):,g} times as large as expected. "
                "Look for a jump, a narrow feature or too few runs."
            )


def _doubts(evidence: Evidence, accuracies: Sequence[Accuracy]) -> list[str]:
    status, found = evidence.status, evidence.found
    doubts = [f"The campaign stopped short. {status['message']}"] * (status["reason"] in _BAD_STOPS)
    doubts += [*evidence.of_test, *status["warnings"], *_unvaried_inputs(evidence), *map(str, evidence.failures)]
    doubts += _narrow_intervals(evidence, accuracies)
    if status["goal"] and not evidence.has_answer:
        doubts += answer_lines(status["goal"], status["answer"])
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


def _headline(evidence: Evidence, accuracies: Sequence[Accuracy]) -> tuple[str, str]:
    """And its tone."""
    if not accuracies:
        return "poor", evidence.obstacle
    if len(accuracies) < len(evidence.system.outputs):
        return "poor", f"Only {len(accuracies)} of the {len(evidence.system.outputs)} outputs can be predicted yet."
    if math.isinf((worst := accuracies[0]).error):
        return "poor", f'Do not rely on the emulator yet: the accuracy of "{worst.name}" is not known.'
    tone, opening = _OPENINGS[worst.grade]
    where = ["runs succeed"] * any(each.conditions for each in evidence.failures)
    where += ["its loops have a solution"] * any(loop["unsolved"] for loop in evidence.status["loops"])
    opening += f" where {' and '.join(where)}" * bool(where and tone != "poor")
    basis = "" if worst.is_measured else " by its own estimate,"
    which = f' for the worst output, "{worst.name}"' * (len(accuracies) > 1)
    headline = f"{opening}:{basis} the typical error is {percent(worst.error)}{which}."
    if evidence.is_enumerated or all(each.check for each in accuracies):
        return tone, headline
    return tone.replace("good", "fair"), headline + " No run of the whole system checks that." * (not worst.check)


def verdict(evidence: Evidence) -> Verdict:
    accuracies = sorted((Accuracy.of(evidence, name) for name in evidence.outputs), key=lambda each: -each.error)
    doubts, (tone, headline), status = _doubts(evidence, accuracies), _headline(evidence, accuracies), evidence.status
    if doubts:
        headline += f" {'One thing needs' if len(doubts) == 1 else f'{len(doubts)} things need'} a look."
    lines = {
        name: f'"{name}" cannot be predicted. {evidence.found.obstacle(name) if evidence.found else "It needs runs."}'
        for name in evidence.system.outputs
        if name not in evidence.outputs
    } | {each.name: str(each) for each in accuracies}
    answer = answer_lines(status["goal"], status["answer"])[0] if evidence.has_answer else ""
    tone = tone.replace("good", "fair") if doubts else tone
    return Verdict(tone, headline, answer, lines, doubts, _model(evidence), forecast(evidence, accuracies))
