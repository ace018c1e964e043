"""Proposing again the failed runs that the user has asked to retry."""

from ..._record import Proposed, Run, State
from ._allowance import Allowance
from ._request import Halt, Request

AWAITING_RETRIES = Halt("waiting", "The campaign is waiting for the retries of failed runs to end.")


def due_retries(state: State, request: Request, allowance: Allowance) -> list[Proposed] | Halt | None:
    """The retries that can start, or a halt if they must wait for a quota, or None if the request allows none.

    No limit holds them back, since the user asked for them and they take their failures' places in the budget.
    """
    proposals: list[Proposed] = []
    halt = None
    for run in state.runs:
        if len(proposals) == request.count:
            break
        if not (run.awaits_retry and run.model in request.simulators):
            continue
        full = allowance.why_quota_is_full(run.model)
        if full:
            halt = full
        else:
            allowance.take(run.model)
            proposals.append(_repeat_of(state, run))
    return proposals or halt


def has_retries_in_flight(state: State) -> bool:
    """Whether a driver has retries still to finish. Until then, it is not known where runs succeed."""
    return any(run.retry_of is not None and not run.asked for run in state.pending)


def _repeat_of(state: State, run: Run) -> Proposed:
    """A proposal with a failure's inputs and seed, and with its place in the initial design if it still has one."""
    is_in_design = run.origin == "initial" and not run.carried
    is_still_a_use = any(use.name == run.place for use in state.system.uses_of(run.model))
    return Proposed(
        run.id,  # the planner gives it its own
        run.model,
        run.inputs,
        "adaptive" if run.origin == "adaptive" else "initial",
        row=run.row if is_in_design and is_still_a_use and isinstance(run.row, int) else None,
        use=run.use if is_still_a_use else None,
        point=run.point if is_still_a_use else None,
        seed=next(iter(run.seed.values()), None),
        retry_of=run.id,
    )
