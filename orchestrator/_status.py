"""A campaign at a glance, as plain values. It imports nothing heavy, so `linkgasp status` answers at once."""

import time
from collections import Counter
from typing import Any

from ._costs import run_costs
from ._lock import is_driven
from ._state import Ledger, State


def _seconds_left(state: State, finished: int) -> float | None:
    """From this driver's pace so far."""
    limits, elapsed = state.started["limits"], time.time() - state.started["time"]
    estimates = [max(limits["max_seconds"] - elapsed, 0.0)] if "max_seconds" in limits else []
    if "budget" in limits and (made := finished - state.started["finished"]) > 0:
        estimates.append(max(limits["budget"] - finished, 0) * elapsed / made)
    return min(estimates, default=None)


def status(ledger: Ledger, driven: bool | None = None) -> dict[str, Any]:
    state = ledger.state
    driven = (is_driven(ledger.folder) if driven is None else driven) and bool(state.started) and not state.stopped
    latest = state.assessments[-1] if state.assessments else {"errors": {}, "shares": {}}
    counts = Counter(
        (run.model, "asked" if run.asked and run.status == "pending" else run.status) for run in state.runs
    )
    imported = Counter(run.model for run in state.runs if run.origin == "imported")
    models = {
        name: {
            "ok": counts[name, "ok"],
            "failed": counts[name, "failed"],
            "running": counts[name, "pending"] if driven else 0,
            "pending": counts[name, "asked"] + (0 if driven else counts[name, "pending"]),
            "imported": imported[name],
            "elsewhere": name in state.elsewhere,
            "share": latest["shares"].get(name),
        }
        for name in state.system["models"]
    }
    done = [cost for run, cost in zip(state.runs, run_costs(state), strict=True) if cost and run.status != "pending"]
    if driven:
        phase, reason, message = "running", None, f"Waiting for {state.waiting}." if state.waiting else ""
    elif state.started and not state.stopped:
        phase, reason, message = ("stopped", "died", "The driver ended without warning. Run it again to resume.")
    else:
        phase, reason, message = (
            "stopped" if state.stopped else "new",
            state.stopped.get("reason"),
            state.stopped.get("message", ""),
        )
    return {
        "directory": str(ledger.folder),
        "state": phase,
        "reason": reason,
        "message": message,
        "runs": len(done),
        "cost": sum(done),
        "budget": state.started.get("limits", {}).get("budget"),
        "interruptions": state.interruptions,
        "errors": latest["errors"],
        "errors_over": "candidates" if isinstance(state.candidates, dict) else "domain",
        "seconds_left": _seconds_left(state, len(done)) if driven else None,
        "dashboard": state.started.get("dashboard") if driven else None,
        "models": models,
    }


def headline(summary: dict[str, Any]) -> list[str]:
    budget = f" of {summary['budget']}" if summary["budget"] is not None else ""
    lines = [f"{summary['state'].capitalize()}: {summary['runs']}{budget} runs made. {summary['message']}".strip()]
    if summary["errors"]:
        errors = ", ".join(f"{name} {error:.1e}" for name, error in summary["errors"].items())
        lines.append(f"Estimated error (NRMSEP over the {summary['errors_over']}): {errors}")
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
        key for key in ("pending", "imported") if any(m[key] for m in models.values())
    ]
    rows = [["Model", "Done", *(key.capitalize() for key in keys[1:]), "Variance share"]]
    for name, model in models.items():
        rows.append(
            [name, *(str(model[key]) for key in keys), "" if model["share"] is None else f"{model['share']:.0%}"]
        )
    return rows
