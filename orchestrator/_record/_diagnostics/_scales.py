"""Diagnostics of the outputs' scales: values that a declared scale cannot take, and scales that would fit better."""

import json
import re

from simulators import System

from .._runs import Run, is_identity, is_transforming, why_undeclared
from .._state import State
from ._wording import NOT_COVERED

# A key that TOML takes without quotes, such as max_stress.
_BARE_TOML_KEY = re.compile(r"[A-Za-z0-9_-]+")


def describe_run_off_scale(run: Run, state: State) -> str:
    """Return a remark if this is a successful run with a value that its kind or scale forbids, or else ""."""
    if run.status != "ok":
        return ""
    reasons = " ".join(state.off_scale_reasons(run.inputs | run.outputs).values())
    if not reasons:
        return ""
    is_about_kind = any(why_undeclared(state.system, name, value) for name, value in (run.inputs | run.outputs).items())
    remedy = "change the declaration under variables" if is_about_kind else 'use scale "auto"'
    return f"{reasons} The run is kept, and the emulator leaves that value out. If it is right, {remedy}."


def off_scale_remarks(state: State) -> list[str]:
    """Return a remark for each simulator that has runs with values which their kinds or scales forbid."""
    has_kinds = any(variable.kind for variable in state.system.declared.values())
    if not has_kinds and not any(is_transforming(state.declared_scale(name)) for name in state.system.producers):
        return []
    remarks = []
    for name, good in state.good.items():
        runs = [run for run in good if describe_run_off_scale(run, state)]
        if runs:
            more = f" and {len(runs) - 1} more" if len(runs) > 1 else ""
            remarks.append(
                f'Model "{name}", run {runs[0].id}{more}: {describe_run_off_scale(runs[0], state)} {NOT_COVERED}'
            )
    return remarks


def is_undeclared(name: str, system: System, scale: str) -> bool:
    """Return whether an output is linear only by default, in a campaign whose setting `scale` is this one."""
    has_own_scale = name in system.declared and bool(system.declared[name].scale)
    return is_identity(scale) and not has_own_scale


def describe_better_scale(name: str, scale: str) -> str:
    """Say that an output fits this scale much better, and how to declare it."""
    key = name if _BARE_TOML_KEY.fullmatch(name) else json.dumps(name, ensure_ascii=False)
    return (
        f'"{name}" fits a {scale} scale much better. Under [variables], add: {key} = {{ scale = "{scale}" }} '
        f'(in Python, variables={{{name!r}: Variable(scale="{scale}")}}), then run again. Every run is kept.'
    )
