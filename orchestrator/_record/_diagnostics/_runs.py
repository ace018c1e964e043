"""Diagnostics of the runs: outputs that never vary, code that has changed, inputs left untried, and outliers.

A field is a variable that is an array. An amendment is a recorded change to the system or the settings. A cut opens a
loop by holding some of its links at fixed values.
"""

import math
import shlex
from collections.abc import Iterable

from simulators import Choice
from simulators._support import digests_differ, only_order_differs

from ..._stored import Field
from .._state import State
from ._wording import NOT_COVERED, shell_command

# Two values that are within this many units in the last place differ only by rounding.
_ROUNDING_ULPS = 16


def unvaried_outputs(state: State) -> dict[str, float | Field]:
    """Return the value of each output that has two or more runs, and is the same in all of them but for rounding."""
    found: dict[str, float | Field] = {}
    for name, simulator in state.system.simulators.items():
        for output in simulator.outputs:
            # The values are taken lazily, since the first two nearly always settle it.
            values = (run.outputs[output] for run in state.good[name] if output in run.outputs)
            first = next(values, None)
            second = next(values, None)
            if first is None or second is None:
                continue
            if _is_same(second, first) and all(_is_same(value, first) for value in values):
                found[output] = first
    return found


def _is_same(value: float | str | Field, first: float | str | Field) -> bool:
    if isinstance(value, str | Field) or isinstance(first, str | Field):
        return value == first
    return abs(value - first) <= _ROUNDING_ULPS * math.ulp(first)


def describe_unvaried(output: str, value: float | str | Field) -> str:
    """Say that an output has this value in every run."""
    if isinstance(value, Field):
        shown = "the same"
    elif isinstance(value, str | bool):
        shown = repr(value)
    else:
        shown = f"{value:g}"
    return f'"{output}" is {shown} in every run, so nothing is known of how it may vary, and no target can be met.'


def _digests_of(state: State, simulator: str) -> list[str | None]:
    """Return the digests of a simulator's good runs, and of those that the latest driver makes."""
    return [state.simulators.get(simulator), *(run.simulator for run in state.good[simulator])]


def simulators_with_changed_code(state: State) -> list[str]:
    """Return the simulators whose good runs, and those that the latest driver makes, come from differing code."""
    return [name for name in state.good if digests_differ(_digests_of(state, name))]


def changed_code_remarks(state: State) -> list[str]:
    """Return a remark for each simulator whose code has changed."""
    remarks = []
    for name in simulators_with_changed_code(state):
        is_reordered = only_order_differs(_digests_of(state, name))
        how = " in the order of inputs or outputs that go by position" if is_reordered else ""
        remarks.append(
            f'The simulator of model "{name}" has changed{how}, and its emulator mixes runs from before and after. '
            f"If its results changed too: {shell_command(state, 'amend', '--replace', name)} "
            f"(if they did not, {shlex.join(['--keep', name])})"
        )
    return remarks


def describe_cut(links: Iterable[str]) -> str:
    """Say that these links are held fixed, and what the estimated error leaves out for it."""
    return (
        f"The system is cut: {', '.join(links)} held fixed. The estimated error compares the emulator with the cut "
        "system, so it leaves out the error of the cut itself. `linkgasp links --cut` or System.difference "
        "measures that."
    )


def failing_choice_remarks(state: State) -> list[str]:
    """Return a remark for each value of a choice at which a simulator always fails, though it works at others."""
    remarks = []
    for name, simulator in state.system.simulators.items():
        spans = {each: state.system.inputs.get(each) for each in simulator.inputs}
        choices = [each for each, span in spans.items() if isinstance(span, Choice) and span.categorical]
        for choice in choices:
            worked = {run.inputs[choice] for run in state.good[name]}
            failures = [run for run in state.runs_of(name) if run.status == "failed" and not run.excused]
            failed = dict.fromkeys(run.inputs[choice] for run in failures)
            for value in failed:
                if worked and value not in worked:
                    remarks.append(f'Every run of "{name}" with {choice} = {value} has failed. {NOT_COVERED}')
    return remarks


def unexplored_input_remarks(state: State) -> list[str]:
    """Return a remark for each simulator that has yet to explore what an amendment added to its inputs."""
    owed = {name: state.exploring_runs_owed(name) for name in state.system.simulators}
    return [
        f'Model "{name}" needs {count} more runs to explore the inputs, ranges or choices that an amendment added. '
        f"{NOT_COVERED}"
        for name, count in owed.items()
        if count
    ]


def describe_outlier(name: str, where: str, observed: float | None, predicted: float) -> str:
    """Say that an output of the run named by `where` is an outlier. A field has no one value that was `observed`."""
    if observed is None:
        finding = f"in {where} is far from what the other runs suggest"
    else:
        finding = f"is {observed:.4g} in {where}, and the other runs suggest about {predicted:.4g}"
    return f'"{name}" {finding}. Check that run: if it is wrong, leave it out with linkgasp exclude.'


def outlier_remarks(state: State) -> list[str]:
    """Return a remark for each outlier that the latest fits found."""
    remarks = []
    for fit in state.fits.values():
        for name, outliers in fit.outliers.items():
            for id, predicted in outliers:
                is_number = name not in state.system.fields and name not in state.system.choices
                observed = state.runs[id].outputs[name] if is_number else None
                remarks.append(describe_outlier(name, f"run {id}", observed, predicted))
    return remarks
