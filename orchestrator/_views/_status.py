"""A campaign at a glance, as plain values. It imports nothing heavy, so `linkgasp status` answers at once."""

import time
from collections import Counter
from dataclasses import asdict
from typing import Any

from .._errors import shown
from .._record import (
    EXCLUDED,
    SET_ASIDE,
    Inbox,
    Ledger,
    State,
    better_scale,
    changed,
    cut_links,
    failing_choices,
    is_driven,
    is_undeclared,
    loop_remarks,
    mixed_runs,
    never_varied,
    off_scale_runs,
    outlying_runs,
    spending,
    unexplored,
    unit_costs,
    unvaried,
)

_LATEST = 3  # amendments that are shown in a few lines
_GOALS = {
    "minimise": "Best so far",
    "maximise": "Best so far",
    "threshold": "Probability",
    "observed": "Posterior",
    "laws": "Under the laws",
}
_ON_SCALE = {"log": " (relative)", "logit": " (of its logit)"}


def _seconds_left(state: State, finished: int) -> float | None:
    """From this driver's pace so far, which says nothing while it waits."""
    if not state.started or state.started_at is None or state.waiting:
        return None
    limits, elapsed = state.limits, time.time() - state.started_at
    estimates = [] if limits.max_seconds is None else [max(limits.max_seconds - elapsed, 0.0)]
    if limits.budget is not None and (made := finished - state.started.finished) > 0:
        estimates.append(max(limits.budget - finished, 0) * elapsed / made)
    return min((estimate for estimate in estimates if 0 <= estimate < 1e12), default=None)


def _refusals(state: State) -> list[str]:
    """Until the user deletes the request's file."""
    refused = (
        (Inbox(state.arrays.campaign).path / f"{name}.refused", each.refusal)
        for name, each in state.served.items()
        if each.refusal
    )
    return [f"The request in {path} was refused. {refusal}" for path, refusal in refused if path.exists()]


def amendment_rows(summary: dict[str, Any]) -> list[list[str]]:
    """For each: when, the runs before it, and what changed."""
    return [
        [
            "" if not 0 < (each["time"] or 0) < 1e11 else time.strftime("%Y-%m-%d %H:%M", time.localtime(each["time"])),
            str(each["runs"]),
            "; ".join(each["changes"]),
        ]
        for each in summary["amendments"]
    ]


def summarise(ledger: Ledger, driven: bool | None = None) -> dict[str, Any]:
    state = ledger.snapshot()
    better = {
        name: scale
        for fit in state.fits.values()
        for name, scale in fit.better.items()
        if is_undeclared(name, state.system, state.settings.scale)
    }
    mixed, flat = changed(state), unvaried(state)
    driven = (is_driven(ledger.folder) if driven is None else driven) and bool(state.started) and not state.stopped
    errors, shares = (last.errors, last.shares) if (last := state.assessment) else ({}, {})
    counts = Counter(
        (run.model, "asked" if run.asked and run.status == "pending" else run.status) for run in state.runs
    )
    imported = Counter(run.model for run in state.runs if run.origin == "imported" and run.counts)
    costs = unit_costs(state)
    models = {
        name: {
            "ok": counts[name, "ok"],
            "failed": counts[name, "failed"],
            "running": counts[name, "pending"] if driven else 0,
            "pending": counts[name, "asked"] + (0 if driven else counts[name, "pending"]),
            "imported": imported[name],
            "excluded": counts[name, EXCLUDED],
            "set_aside": counts[name, SET_ASIDE],
            "revision": state.revisions[name],
            "elsewhere": name in state.elsewhere,
            "changed": name in mixed,
            "share": shares.get(name),
            "cost": costs[name],
        }
        for name in state.system.models
    }
    runs, cost = spending(state)
    reason: str | None
    if driven:
        phase, reason, message = "running", None, f"Waiting for {state.waiting}." if state.waiting else ""
        message += " It will stop once the runs in flight have ended." * state.stopping
    elif state.stopped:
        phase, reason, message = "stopped", state.stopped.reason, state.stopped.message
    elif state.started:
        phase, reason, message = ("stopped", "died", "The driver ended without warning. Run it again to resume.")
    else:
        phase, reason, message = "new", None, ""
    return {
        "directory": str(ledger.folder),
        "state": phase,
        "reason": reason,
        "message": message,
        "runs": runs,
        "cost": cost,
        "budget": state.limits.budget,
        "target_error": state.limits.target_error,
        "interruptions": state.interruptions,
        "errors": errors,
        "noise": last.noise if last else {},
        "noisy": {name: sd for fit in state.fits.values() for name, sd in fit.noise.items()},
        "outliers": {
            name: [id for id, _ in runs] for fit in state.fits.values() for name, runs in fit.outliers.items()
        },
        "errors_over": "candidates" if isinstance(state.candidates, dict) else "domain",
        "scales": {name: state.scale(name) for name in state.system.producers},
        "better_scales": better,
        "unvaried": list(flat),
        "held": list(state.held),
        "loops": [
            {
                "models": loop.models,
                "gain": loop.gain and list(loop.gain),
                "unsolved": loop.unsolved,
                "several": loop.several,
            }
            for loop in (last.loops if last else ())
        ],
        "goal": next((kind for kind in _GOALS if kind in state.goal), None),
        "answer": {"values": {k: list(v) for k, v in found.values.items()}, "error": found.error, "at": found.at}
        if last and (found := last.answer)
        else None,
        "amendments": [asdict(each) for each in state.amendments],
        "requests": sum(name not in state.served for name in Inbox(ledger.folder).names()),
        "warnings": [
            *loop_remarks(state),
            *mixed_runs(state),
            *_refusals(state),
            *off_scale_runs(state),
            *outlying_runs(state),
            *failing_choices(state),
            *unexplored(state),
            *map(never_varied, flat, flat.values()),
            *([cut_links(state.held)] if state.held else []),
        ],
        "seconds_left": _seconds_left(state, runs) if driven else None,
        "dashboard": state.started.dashboard if driven and state.started else None,
        "models": models,
    }


def answer_lines(goal: str, answer: dict[str, Any] | None) -> list[str]:
    if not (answer and answer["values"]):
        why = " No inputs are known to give it a value and meet its constraints." * (bool(answer) and "imise" in goal)
        return [f"The goal has no answer yet.{why}"]
    digits = 3 if goal == "threshold" else 6
    parts = (
        f"{name} = {v[0]:.{digits}g} (95%: {v[1]:.{digits}g} to {v[2]:.{digits}g})"
        for name, v in answer["values"].items()
    )
    where = f", at {shown(answer['at'])}" if answer["at"] else ""
    return [f"{_GOALS[goal]}: {', '.join(parts)}{where}", f"Estimated error of that answer: {answer['error']:.1e}"]


def state_line(summary: dict[str, Any]) -> str:
    budget = f" of {summary['budget']}" if summary["budget"] is not None else ""
    imported = sum(model["imported"] for model in summary["models"].values())
    if summary["state"] == "new" and imported:
        return f"{imported} runs imported" + f", and {summary['runs']} asked for" * bool(summary["runs"]) + "."
    made = f"{summary['runs']}{budget} runs made" + f", and {imported} imported" * bool(imported)
    return f"{summary['state'].capitalize()}: {made}. {summary['message']}".strip()


def headline(summary: dict[str, Any]) -> list[str]:
    lines = [state_line(summary)]

    def listed(key: str, spec: str) -> str:
        scales = summary["scales"]
        return ", ".join(f"{n} {value:{spec}}{_ON_SCALE.get(scales.get(n), '')}" for n, value in summary[key].items())

    if summary["errors"]:
        lines.append(f"Estimated error (NRMSEP over the {summary['errors_over']}): {listed('errors', '.1e')}")
    lines += answer_lines(summary["goal"], summary["answer"]) if summary["goal"] else []
    if summary["noise"]:
        lines.append(f"Noise, which is not in that and which more runs will not remove: {listed('noise', '.1e')}")
    if summary["noisy"]:
        lines.append(f"Noisy outputs, with the standard deviation of one run: {listed('noisy', '.2g')}")
    for loop in (loop for loop in summary["loops"] if loop["gain"]):
        lines.append("Gain of the loop of {}: {:.2g} to {:.2g}".format(", ".join(loop["models"]), *loop["gain"]))
    amended = [f"Amended {when}, after {runs} runs: {what}." for when, runs, what in amendment_rows(summary)]
    lines += [f"There were {len(amended) - _LATEST} amendments before these:"] * (len(amended) > _LATEST)
    lines += amended[-_LATEST:]
    if summary["requests"]:
        lines.append(f"{summary['requests']} requests are waiting for the driver, or for the next command that writes.")
    lines += summary["warnings"]
    lines += [better_scale(name, scale) for name, scale in summary["better_scales"].items()]
    if summary["seconds_left"] is not None:
        minutes, seconds = divmod(round(summary["seconds_left"]), 60)
        lines.append(f"Time left: about {minutes // 60}:{minutes % 60:02d}:{seconds:02d}")
    if summary["dashboard"]:
        lines.append(f"Dask dashboard: {summary['dashboard']}")
    return lines


def model_rows(summary: dict[str, Any]) -> list[list[str]]:
    """A heading row, then a row for each model."""
    models = summary["models"]
    keys = ["ok", "running", "failed"] + [
        key for key in ("pending", "imported", "excluded", "set_aside") if any(m[key] for m in models.values())
    ]
    keys += ["revision"] * any(model["revision"] > 1 for model in models.values())
    rows = [["Model", "Done", *(key.capitalize().replace("_", " ") for key in keys[1:]), "Share of error"]]
    for name, model in models.items():
        rows.append(
            [name, *(str(model[key]) for key in keys), "" if model["share"] is None else f"{model['share']:.0%}"]
        )
    return rows
