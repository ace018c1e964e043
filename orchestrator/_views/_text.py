"""A campaign's status as sentences and rows of plain text, which the terminal, the notebook and the report share.

An amendment is a recorded change to the system or the settings.
"""

import time
from collections.abc import Mapping
from typing import NamedTuple

from simulators._support import SCALES

from .._errors import format_values
from .._record import describe_better_scale, describe_quick_simulator
from ._status import AmendmentSummary, Status

# A table of text. Its first row holds the headings.
Rows = list[list[str]]

# Only the latest few amendments are listed, to keep the status short. The report lists them all.
_AMENDMENTS_LISTED = 3
# A later time, in seconds since 1970, comes of a wrong clock, and may be more than `time.localtime` can take.
_LATEST_TIME = 1e11

# The columns of the table of simulators: fields of SimulatorStatus, and their headings.
_USUAL_COLUMNS = {"ok": "Done", "running": "Running", "failed": "Failed"}
_COLUMNS_IF_ANY = {
    "retried": "Retried",
    "pending": "Pending",
    "imported": "Imported",
    "excluded": "Excluded",
    "set_aside": "Set aside",
}


class _GoalWording(NamedTuple):
    """How the answer to one kind of goal is written."""

    label: str
    digits: int = 6
    why_empty: str = ""  # why an answer was sought and has no values


_OPTIMUM = _GoalWording(
    "Best so far", why_empty="No inputs have been found at which the objective has a value and the constraints hold."
)
# By the key that names a stored goal's kind. "laws" is last, since a goal of any other kind may have laws too.
GOAL_WORDINGS = {
    "minimise": _OPTIMUM,
    "maximise": _OPTIMUM,
    "threshold": _GoalWording("Probability", digits=3),
    "observed": _GoalWording("Posterior"),
    "laws": _GoalWording("Under the inputs' distributions"),
}

_RELATIVE = " (relative)"


def status_lines(status: Status) -> list[str]:
    """Write the whole status, other than the table of simulators, a line for each fact."""
    lines = [state_line(status)]
    if status.errors:
        errors = _by_output(status.errors, ".1e", status.scales)
        over = " over the candidates" if status.errors_over == "candidates" else ""
        of_what = "range, or of its value where it says relative" if _RELATIVE in errors else "range"
        lines.append(f"Estimated error{over} (NRMSEP, the RMS error as a fraction of the output's {of_what}): {errors}")
        if 0 < status.failing < 1:
            lines.append(f"That leaves out {status.failing:.1%} of the {status.errors_over}, where runs fail.")
    lines += _class_lines(status)
    lines += answer_lines(status)
    lines += _noise_lines(status)
    for loop in status.loops:
        if loop.gain:
            least, most = loop.gain
            lines.append(f"Gain of the loop of {', '.join(loop.models)}: {least:.2g} to {most:.2g}")
    lines += _amendment_lines(status.amendments)
    if status.requests:
        requests = "1 request is" if status.requests == 1 else f"{status.requests} requests are"
        lines.append(
            f"{requests} waiting, from commands such as `import` or `exclude`. A running campaign applies requests "
            "between runs. Otherwise the next command that changes the campaign applies them."
        )
    lines += status.warnings
    lines += [describe_better_scale(name, scale) for name, scale in status.better_scales.items()]
    lines += [describe_quick_simulator(name, seconds) for name, seconds in status.quick.items()]
    if status.seconds_left is not None:
        lines.append(f"Time left: about {_duration(status.seconds_left)}")
    if status.dashboard:
        lines.append(f"Dask dashboard: {status.dashboard}")
    return lines


def misclassified_range(error: float) -> str:
    """Write the share of points at which a class with this estimated error should be misjudged.

    The error's square is the mean of (1 - sum of p²) / 2, and 1 - max p lies between that and twice that.
    """
    least, most = (float(f"{100 * min(factor * error**2, 1.0):.2g}") for factor in (1, 2))
    return f"{least:g}% to {most:g}%"


def _class_lines(status: Status) -> list[str]:
    """Say what the estimated error of each class means."""
    return [
        f"{name} is a class, so its error is the root of half the Brier score: its likeliest value should be wrong at "
        f"{misclassified_range(error)} of points{', apart from noise' if name in status.noise else ''}."
        for name, error in status.errors.items()
        if name in status.classes and name not in status.unvaried
    ]


def state_line(status: Status) -> str:
    """Say whether the campaign is running, and how many runs it has."""
    imported = sum(simulator.imported for simulator in status.simulators.values())
    if status.phase == "new" and imported:
        told = status.runs + status.free_runs
        asked = f", and {told} made through ask and tell" if told else ""
        return f"{imported} runs imported{asked}."
    budget = "" if status.budget is None else f" of {status.budget}"
    runs = f"{status.runs}{budget} runs made"
    if status.free_runs:
        runs += f", plus {status.free_runs} free"
    if imported:
        runs += f", and {imported} imported"
    return f"{status.phase.capitalize()}: {runs}. {status.message}".strip()


def answer_lines(status: Status) -> list[str]:
    """Write the goal's answer and then its error, or say that it has none yet. With no goal there are no lines."""
    if not status.goal:
        return []
    wording = GOAL_WORDINGS[status.goal]
    answer = status.answer
    if not answer:
        return ["The goal has no answer yet."]
    if not answer.values:
        return [f"The goal has no answer yet. {wording.why_empty}".strip()]

    spec = f".{wording.digits}g"
    values = ", ".join(
        f"{name} = {value:{spec}} (95%: {low:{spec}} to {high:{spec}})"
        for name, (value, low, high) in answer.values.items()
    )
    where = f", at {format_values(answer.at)}" if answer.at else ""
    error = f"Estimated error of that answer: {answer.error:.1e} (the ratio that target_error limits, with no unit)"
    return [f"{wording.label}: {values}{where}", error]


def simulator_rows(status: Status) -> Rows:
    """Tabulate each simulator's runs and its share of the error. The rarer columns appear only where they are used.

    Under a simulator with several uses is each one's part of that share. The exact models come last.
    """
    simulators = status.simulators.values()
    columns = dict(_USUAL_COLUMNS)
    for field, heading in _COLUMNS_IF_ANY.items():
        if any(getattr(simulator, field) for simulator in simulators):
            columns[field] = heading
    if any(simulator.revision > 1 for simulator in simulators):
        columns["revision"] = "Revision"

    rows = [["Model", *columns.values(), "Share of error"]]
    no_counts = [""] * len(columns)
    for name, simulator in status.simulators.items():
        counts = [str(getattr(simulator, field)) for field in columns]
        rows.append([f"{name} (free)" if simulator.free else name, *counts, _percentage(simulator.share)])
        for use in status.uses.get(name, ()):
            rows.append([f"  used as {use}", *no_counts, _percentage(status.shares.get(use))])
    rows += [[f"{name} (exact)", *no_counts, ""] for name in status.formulas]
    return rows


def _percentage(share: float | None) -> str:
    return "" if share is None else f"{share:.0%}"


def amendment_row(amendment: AmendmentSummary) -> list[str]:
    """Write when an amendment was made, how many runs there were before it, and what it changed."""
    when = ""
    if amendment.time and 0 < amendment.time < _LATEST_TIME:
        when = time.strftime("%Y-%m-%d %H:%M", time.localtime(amendment.time))
    return [when, str(amendment.runs), "; ".join(amendment.changes)]


def _amendment_lines(amendments: list[AmendmentSummary]) -> list[str]:
    lines = []
    if len(amendments) > _AMENDMENTS_LISTED:
        lines.append(f"There were {len(amendments) - _AMENDMENTS_LISTED} amendments before these:")
    for amendment in amendments[-_AMENDMENTS_LISTED:]:
        when, runs, changes = amendment_row(amendment)
        lines.append(f"Amended {when}, after {runs} runs: {changes}.")
    return lines


def _noise_lines(status: Status) -> list[str]:
    lines = []
    if status.noise:
        noise = _by_output(status.noise, ".1e", status.scales)
        lines.append(
            f"Noise in the same terms, which more runs will not remove (the estimated error leaves it out): {noise}"
        )
    of_numbers = {name: sd for name, sd in status.noise_sd.items() if name not in status.classes}
    if of_numbers:
        deviations = _by_output(of_numbers, ".2g", status.scales)
        lines.append(f"Noisy outputs, with the standard deviation of the noise in one run: {deviations}")
    classes = [name for name in status.noise_sd if name in status.classes]
    if classes:
        lines.append(f"Noisy classes, which may differ between runs at the same inputs: {', '.join(classes)}")
    return lines


def _by_output(values: Mapping[str, float], spec: str, scales: Mapping[str, str]) -> str:
    """List a figure for each output in the format `spec`, as in "y 1.2e-03, z 4.0e-02 (relative)"."""
    return ", ".join(f"{name} {value:{spec}}{_scale_note(scales.get(name))}" for name, value in values.items())


def _scale_note(scale: str | None) -> str:
    """Write what must follow an error or a standard deviation that is not in its output's own units."""
    if scale is None or SCALES[scale].is_identity:
        return ""
    return _RELATIVE if SCALES[scale].has_relative_errors else f" (on the {scale} scale)"


def _duration(seconds: float) -> str:
    """Write a length of time as hours:minutes:seconds."""
    minutes, whole_seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02d}:{whole_seconds:02d}"
