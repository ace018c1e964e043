"""The verdict, in plain words: whether to trust the emulator, and what to do next."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from simulators._support import SCALES

from .._record import describe_better_scale, describe_quick_simulator
from .._views import Status, answer_lines, scale_advice
from ._accuracy import MODEL_SECTIONS, Accuracy, Tone, best_check, percent, two_digits
from ._evidence import Evidence
from ._forecast import forecast

# A second model is named as close behind if its share of the error is over this fraction of the largest share.
_CLOSE_BEHIND = 0.75
# A GaSP cannot be fitted to fewer runs than this.
_FEWEST_RUNS = 2
# The reasons for stopping that mean that something went wrong, and not that a limit or a target was reached.
_BAD_STOPS = ("died", "error", "failing", "lost", "size")


@dataclass(frozen=True, slots=True, kw_only=True)
class Verdict:
    """The sentences that open the report."""

    tone: Tone
    headline: str
    answer: str  # to the goal, or empty
    accuracy: dict[str, str]  # of each output, the worst first
    warnings: list[str]
    was_validated: bool  # If not, having no warnings means little.
    model_to_improve: str
    runs_needed: str


def verdict(evidence: Evidence) -> Verdict:
    """Judge the emulator. The tone is good only if every output is accurate and checked, and nothing looks wrong."""
    accuracies = [Accuracy.of(evidence, name) for name in evidence.outputs]
    accuracies.sort(key=lambda accuracy: -accuracy.error)
    warnings = _warnings(evidence, accuracies)

    tone, headline = _headline(evidence, accuracies)
    if warnings:
        headline += " One thing needs a look." if len(warnings) == 1 else f" {len(warnings)} things need a look."
    if tone == "good" and (warnings or not _are_all_checked(evidence, accuracies)):
        tone = "fair"

    return Verdict(
        tone=tone,
        headline=headline,
        answer=answer_lines(evidence.status)[0] if evidence.status.has_answer else "",
        accuracy=_unpredictable_outputs(evidence) | {accuracy.name: str(accuracy) for accuracy in accuracies},
        warnings=warnings,
        was_validated="models" in evidence.scores,
        model_to_improve=_model_to_improve(evidence.status),
        runs_needed=forecast(evidence, accuracies),
    )


def _headline(evidence: Evidence, worst_first: Sequence[Accuracy]) -> tuple[Tone, str]:
    """Grade the emulator by its worst output."""
    if not worst_first:
        return "poor", evidence.why_no_emulator
    if len(worst_first) < len(evidence.system.outputs):
        return "poor", f"Only {len(worst_first)} of the {len(evidence.system.outputs)} outputs can be predicted yet."
    worst = worst_first[0]
    if math.isinf(worst.error):
        return "poor", f'Do not rely on the emulator yet: the accuracy of "{worst.name}" is not known.'

    grade = worst.grade
    proviso = "" if grade.tone == "poor" else _proviso(evidence)
    basis = "" if worst.measurement else " by its own estimate,"
    which = f' for the worst output, "{worst.name}"' if len(worst_first) > 1 else ""
    headline = f"{grade.opening}{proviso}:{basis} the typical error is {percent(worst.error)}{which}."
    if not _are_all_checked(evidence, [worst]):
        headline += " No run of the whole system checks that."
    return grade.tone, headline


def _are_all_checked(evidence: Evidence, accuracies: Sequence[Accuracy]) -> bool:
    return evidence.is_enumerated or all(accuracy.check for accuracy in accuracies)


def _proviso(evidence: Evidence) -> str:
    """Limit a good grade to the part of the domain where the system has an answer, if that is not all of it."""
    limits = []
    if any(failures.conditions for failures in evidence.failures):
        limits.append("runs succeed")
    if any(loop.unsolved for loop in evidence.status.loops):
        limits.append("its loops have a solution")
    return f" where {' and '.join(limits)}" if limits else ""


def _unpredictable_outputs(evidence: Evidence) -> dict[str, str]:
    """Write a sentence for each output that has no emulator."""
    sentences = {}
    for name in evidence.system.outputs:
        if name not in evidence.outputs:
            why = evidence.emulator.obstacle(name) if evidence.has_emulator else "It needs runs."
            sentences[name] = f'"{name}" cannot be predicted. {why}'
    return sentences


def _warnings(evidence: Evidence, accuracies: Sequence[Accuracy]) -> list[str]:
    """List everything that looks wrong."""
    status = evidence.status
    warnings = []
    if status.reason in _BAD_STOPS:
        warnings.append(f"The campaign stopped short. {status.message}")
    warnings += evidence.test_remarks
    warnings += [str(failures) for failures in evidence.failures]
    warnings += status.warnings
    warnings += _unvaried_inputs(evidence)
    warnings += _failed_checks(evidence, accuracies)
    if not status.has_answer:
        warnings += answer_lines(status)
    warnings += _noisy_outputs(status)
    warnings += [describe_quick_simulator(name, seconds) for name, seconds in status.quick.items()]
    if evidence.has_emulator:
        better_scales = scale_advice(evidence.emulator, evidence.study)
        warnings += [describe_better_scale(name, scale) for name, scale in better_scales.items()]
    return warnings


def _unvaried_inputs(evidence: Evidence) -> Iterator[str]:
    """Warn of each input of the system that has a column with the same value in all of a model's runs."""
    if not evidence.has_emulator:
        return
    for node in evidence.emulator.nodes.values():
        x = next((part.x for part in node.all_parts.values()), None)
        if x is None or not len(x):
            continue
        unvaried = [name for name, column in zip(node.sources, x.T, strict=True) if not np.ptp(column)]
        for name in dict.fromkeys(unvaried):  # A choice may have several columns.
            if name not in evidence.system.inputs:
                continue
            if node.encodings[name].unordered:
                what = "has choices that are in no run"
            elif unvaried.count(name) == node.sources.count(name):  # an angle has two columns
                what = "is the same in every run"
            else:
                continue
            yield f'Input "{name}" {what} of "{node.name}", so predictions at its other values are guesses.'


def _failed_checks(evidence: Evidence, accuracies: Sequence[Accuracy]) -> Iterator[str]:
    """Warn of each emulated variable whose intervals are too narrow, or that has no solution at some test runs."""
    checks = {name: best_check(evidence, name, MODEL_SECTIONS) for name in evidence.system.producers}
    checks |= {accuracy.name: accuracy.check for accuracy in accuracies if accuracy.check}
    for name, check in checks.items():
        if check is None:
            continue
        if check.is_test and check.unsolved:
            yield f'At {check.unsolved} of the test runs, the emulator finds no solution for "{name}".'
        if check.is_overconfident and name in evidence.status.classes:
            yield (
                f'The probabilities of "{name}" are too confident. On {check.method}, the classes that make up 95% of '
                f"the probability held {check.coverage:.0%} of the true ones. Look for a narrow region or too few runs."
            )
        elif check.is_overconfident:
            yield (
                f'The intervals of "{name}" are too narrow. On {check.method}, they held {check.coverage:.0%} of the '
                f"true values, and the errors were {two_digits(check.standardised_rms):,g} times as large as "
                "expected. Look for a jump, a narrow feature or too few runs."
            )


def _noisy_outputs(status: Status) -> Iterator[str]:
    for name, sd in status.noise_sd.items():
        if name in status.classes:
            yield f'"{name}" is noisy: runs at the same inputs may differ in class. Its probabilities allow for that.'
            continue
        scale = status.scales[name]
        on_scale = "" if SCALES[scale].is_identity else f" in its {scale}"
        yield (
            f'"{name}" is noisy: one run scatters by about {sd:.2g}{on_scale}. The emulator predicts the mean, and its '
            "intervals include the scatter. If the simulator should be deterministic, check its solver's tolerances."
        )


def _model_to_improve(status: Status) -> str:
    """Say which simulator's runs would help most, and which would help most for their cost."""
    simulators = status.simulators
    for name, simulator in simulators.items():
        if simulator.ok < _FEWEST_RUNS:
            return f'"{name}" needs runs first, since it has {simulator.ok} that succeeded.'
    if len(simulators) == 1:
        (name,) = simulators
        return f'"{name}" is the only model, so it causes all of the error.'

    shares = {name: simulator.share or 0.0 for name, simulator in simulators.items()}
    ranked = sorted(shares, key=lambda name: (shares[name], name), reverse=True)
    first, second = ranked[:2]
    if not shares[first]:
        return "The error cannot yet be shared out among the models."

    def gain_for_cost(name: str) -> float:
        """A further run removes error in proportion to the simulator's share for each run that it has."""
        return shares[name] / (simulators[name].cost or math.inf) / simulators[name].ok

    advice = f'"{first}" causes {shares[first]:.0%} of the error in the outputs, so more runs of it help most.'
    if shares[second] > _CLOSE_BEHIND * shares[first]:
        advice += f' "{second}" is close behind, with {shares[second]:.0%}.'
    best_value = max(ranked, key=gain_for_cost)
    if status.costs_differ and best_value != first:
        advice += f' For their cost, runs of "{best_value}" lower the error more.'
    return advice
