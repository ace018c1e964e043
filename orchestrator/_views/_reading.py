"""Works out a campaign's `Status` from its journal. It imports nothing heavy, so `linkgasp status` answers at once."""

import time
from collections import Counter
from typing import NamedTuple

from .._record import (
    EXCLUDED,
    SET_ASIDE,
    Inbox,
    Ledger,
    Run,
    State,
    changed_code_remarks,
    describe_cut,
    describe_outage,
    describe_unvaried,
    failing_choice_remarks,
    find_outages,
    free_run_remarks,
    free_runs_made,
    is_driven,
    is_undeclared,
    loop_remarks,
    off_scale_remarks,
    outlier_remarks,
    quick_simulators,
    retry_remarks,
    runs_and_cost_spent,
    simulators_with_changed_code,
    unexplored_input_remarks,
    unit_costs,
    unvaried_outputs,
)
from ._status import AmendmentSummary, Phase, SimulatorStatus, Status, StopReason
from ._text import GOAL_WORDINGS

# An estimate of the time left that is longer than this comes of an absurd limit or clock, and is not shown.
_MOST_SECONDS_LEFT = 1e12


class _Progress(NamedTuple):
    phase: Phase
    reason: StopReason | None
    message: str


# There is a warning if runs are expected to fail over this share of the domain. A smaller one is only stated.
_MUCH_FAILING = 0.05


def read_status(ledger: Ledger, driven: bool | None = None) -> Status:
    """Read the campaign's status as it is at this moment.

    `driven` says whether a driver is at work. Only the driver itself knows that, so others leave it to be found from
    the campaign's lock.
    """
    return status_in(ledger.view(), driven)


def status_in(state: State, driven: bool | None = None) -> Status:
    """Work out the status from a reader's copy of the state. `driven` is as for `read_status`."""
    folder = state.arrays.campaign
    if driven is None:
        driven = is_driven(folder)
    is_running = driven and bool(state.started) and not state.stopped

    progress = _progress(state, is_running)
    runs, cost = runs_and_cost_spent(state)
    assessment = state.assessment
    shares = assessment.shares if assessment else {}
    unvaried_values = unvaried_outputs(state)

    outages = find_outages(state)

    warnings = [
        *(describe_outage(outage, state) for outage in outages),
        *retry_remarks(state, is_running),
        *loop_remarks(state),
        *changed_code_remarks(state),
        *_refusals(state),
        *off_scale_remarks(state),
        *outlier_remarks(state),
        *free_run_remarks(state),
        *(failing_choice_remarks(state) or _failing_remarks(state)),
        *unexplored_input_remarks(state),
        *(describe_unvaried(name, value) for name, value in unvaried_values.items()),
    ]
    if state.left_out:
        warnings.append(state.left_out)
    if state.held:
        warnings.append(describe_cut(state.held))

    return Status(
        directory=folder,
        phase=progress.phase,
        reason=progress.reason,
        message=progress.message,
        runs=runs,
        free_runs=free_runs_made(state),
        cost=cost,
        budget=state.limits.budget,
        target_error=state.limits.target_error,
        interruptions=state.interruptions,
        simulators=_simulators(state, shares, is_running),
        uses=_uses_of_shared_simulators(state),
        formulas=list(state.system.formulas),
        errors=assessment.errors if assessment else {},
        errors_over="candidates" if isinstance(state.candidates, dict) else "domain",
        failing=_failing_share(state),
        shares=shares,
        noise=assessment.noise if assessment else {},
        noise_sd={name: sd for fit in state.fits.values() for name, sd in fit.noise.items()},
        scales={name: state.scale(name) for name in state.system.producers},
        classes=[name for name in state.system.producers if name in state.system.choices],
        loops=assessment.loops if assessment else [],
        goal=next((kind for kind in GOAL_WORDINGS if kind in state.goal), None),
        answer=assessment.answer if assessment else None,
        outages=outages,
        outliers=_outlying_run_ids(state),
        better_scales=_better_scales(state),
        quick=quick_simulators(state),
        unvaried=list(unvaried_values),
        held=list(state.held),
        warnings=warnings,
        amendments=[AmendmentSummary(each.time, each.runs, each.changes) for each in state.amendments],
        requests=sum(name not in state.served for name in Inbox(folder).names()),
        seconds_left=_seconds_left(state, runs) if is_running else None,
        dashboard=state.started.dashboard if is_running and state.started else None,
    )


def _failing_share(state: State) -> float:
    return (state.assessment.failing or 0.0) if state.assessment else 0.0


def _failing_remarks(state: State) -> list[str]:
    """Say so if the estimated error leaves out much of the domain because runs fail there."""
    share = _failing_share(state)
    if share < _MUCH_FAILING:
        return []
    where = "candidates" if isinstance(state.candidates, dict) else "domain"
    return [
        f"Runs are expected to fail over {share:.0%} of the {where}, and the emulator only extrapolates there. "
        "If the inputs are not to blame, retry the failed runs."
    ]


def _progress(state: State, is_running: bool) -> _Progress:
    """Say whether the campaign is new, running or stopped, and why."""
    if is_running:
        message = f"Waiting for {state.waiting}." if state.waiting else ""
        if state.stopping:
            message += " The campaign will stop once the runs in progress have finished."
        return _Progress("running", None, message)
    if state.stopped:
        return _Progress("stopped", state.stopped.reason, state.stopped.message)
    if state.started:
        message = "The process that ran the campaign was killed or crashed. Run the same command again to resume."
        return _Progress("stopped", "died", message)
    return _Progress("new", None, "")


def _simulators(state: State, shares: dict[str, float], is_running: bool) -> dict[str, SimulatorStatus]:
    """Count each simulator's runs. `shares` is keyed by use."""
    counts = Counter((run.model, _counted_as(run)) for run in state.runs)
    imported = Counter(run.model for run in state.runs if run.origin == "imported" and run.counts)
    in_batches = [run for run in state.pending if run.in_free_batch]
    queued = Counter(run.model for run in in_batches[state.free_at_once :])
    costs = unit_costs(state)
    changed_simulators = simulators_with_changed_code(state)

    simulators = {}
    for name in state.system.simulators:
        # A driver starts every pending run, other than those that `ask` handed out and those that wait for a slot.
        running = counts[name, "pending"] - queued[name] if is_running else 0
        own_shares = [shares[use.name] for use in state.system.uses_of(name) if use.name in shares]
        simulators[name] = SimulatorStatus(
            ok=counts[name, "ok"],
            failed=counts[name, "failed"],
            running=running,
            pending=counts[name, "asked"] + counts[name, "pending"] - running,
            imported=imported[name],
            retried=counts[name, "retried"],
            excluded=counts[name, EXCLUDED],
            set_aside=counts[name, SET_ASIDE],
            revision=state.revisions[name],
            elsewhere=name in state.elsewhere,
            changed=name in changed_simulators,
            share=sum(own_shares) if own_shares else None,
            cost=costs[name],
            free=name in state.free,
        )
    return simulators


def _uses_of_shared_simulators(state: State) -> dict[str, list[str]]:
    uses = {name: [use.name for use in state.system.uses_of(name)] for name in state.system.simulators}
    return {name: own for name, own in uses.items() if len(own) > 1}


def _counted_as(run: Run) -> str:
    if run.asked and run.status == "pending":
        return "asked"
    return "retried" if run.retried and run.has_failed else run.status


def _outlying_run_ids(state: State) -> dict[str, list[int]]:
    ids = {}
    for fit in state.fits.values():
        for output, outliers in fit.outliers.items():
            ids[output] = [run_id for run_id, _expected in outliers]
    return ids


def _better_scales(state: State) -> dict[str, str]:
    """Find the outputs that fit another scale much better, and that the user has not declared to be linear."""
    return {
        output: scale
        for fit in state.fits.values()
        for output, scale in fit.better.items()
        if is_undeclared(output, state.system, state.settings.scale)
    }


def _refusals(state: State) -> list[str]:
    """Warn of each request that was refused, until the user deletes its file."""
    warnings = []
    for name, served in state.served.items():
        if not served.refusal:
            continue
        path = Inbox(state.arrays.campaign).path / f"{name}.refused"
        if path.exists():
            warnings.append(
                f"The request in {path} was refused. {served.refusal} Delete that file to clear this warning."
            )
    return warnings


def _seconds_left(state: State, finished_runs: int) -> float | None:
    """Estimate the time to the first limit from this driver's pace so far, which says nothing while it waits."""
    if not state.started or state.started_at is None or state.waiting:
        return None
    limits = state.limits
    elapsed = time.time() - state.started_at
    runs_by_this_driver = finished_runs - state.started.finished

    estimates = []
    if limits.max_seconds is not None:
        estimates.append(max(limits.max_seconds - elapsed, 0.0))
    if limits.budget is not None and runs_by_this_driver > 0:
        runs_left = max(limits.budget - finished_runs, 0)
        estimates.append(runs_left * elapsed / runs_by_this_driver)
    return min((estimate for estimate in estimates if 0 <= estimate < _MOST_SECONDS_LEFT), default=None)
