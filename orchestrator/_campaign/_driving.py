"""One call to `Campaign.run`: settle its limits, set up where the runs are made, and drive until it stops."""

import contextlib
import dataclasses
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from emulation import EmulationError
from emulation._support import compiling
from simulators import System

from .._amending import digests_to_record
from .._design import Halt, check_formats
from .._errors import CampaignError, NotReadyError, format_values, log
from .._execution import BaseExecutor, Driver, InlineExecutor, Terms
from .._record import (
    Limits,
    Started,
    State,
    checked_int,
    describe_outage,
    describe_unvaried,
    find_outages,
    free_run_remarks,
    loop_remarks,
    outlier_remarks,
    runs_and_cost_spent,
    unvaried_outputs,
)
from .._views import live_view
from ._handle import GivenGoal, Handle, simulators_without_adapter
from ._writer import Writer

# With no limit given, a campaign makes this many times the runs of its initial design, so most of them are adaptive.
_DEFAULT_BUDGET_FACTOR = 3
# A smaller initial design counts as this many runs of each simulator, so that the default budget is never tiny.
_LEAST_INITIAL_RUNS = 3
# Why a campaign may stop before it has reached any limit.
_SHORT_STOPS = ("exhausted", "waiting", "size", "unvaried")


@dataclass(frozen=True, slots=True, kw_only=True)
class Venue:
    """Where the user asked for the runs to be made. With nothing given, that is a local cluster."""

    client: object
    cluster: Mapping[str, Any] | None
    workers: int | None
    inline: bool

    def __post_init__(self) -> None:
        given = (self.client is not None, self.cluster is not None, self.workers is not None, self.inline)
        if sum(given) > 1:
            raise CampaignError("Give one of client, cluster, workers and inline, since each says where to run.")

    def executor(self, handle: Handle, parallel: int | None) -> AbstractContextManager[BaseExecutor]:
        campaign_id = handle.ledger.state.id
        if self.inline:
            return contextlib.nullcontext(InlineExecutor(handle.system, campaign_id, handle.directory))
        from .._dask import on_dask  # Dask is slow to import, and an inline campaign does without it

        table = self.cluster if self.workers is None else {"workers": checked_int("workers", self.workers, least=1)}
        return on_dask(handle.system, campaign_id, handle.directory, self.client, table, parallel)


def drive(
    handle: Handle,
    writer: Writer,
    venue: Venue,
    limits: Limits,
    *,
    until: Callable[[], bool] | None,
    parallel: int | None,
    retries: int,
    candidates: object,
    goal: GivenGoal | None,
    progress: bool | None,
) -> None:
    """Make runs until a limit is reached or `until` is true, and then warn of whatever needs the user's attention."""
    system = handle.system
    if len(simulators_without_adapter(system)) == len(system.simulators):
        raise CampaignError(
            "No model here has a simulator to run. Give a model a function or a command, or supply its runs "
            "through ask and tell, or an import."
        )
    check_formats(system)

    with writer.locked(candidates, goal), contextlib.ExitStack() as stack:
        state = handle.ledger.state
        if limits == Limits() and not until:
            limits = _last_or_default_limits(state)
        else:
            _warn_of_changed_limits(limits, state)
        is_compiling = stack.enter_context(_compiling_ahead(system, state))
        executor = stack.enter_context(venue.executor(handle, parallel))
        started = Started(
            limits=limits,
            dashboard=executor.dashboard,
            finished=runs_and_cost_spent(state)[0],
            costs={name: simulator.cost for name, simulator in system.simulators.items()},
            elsewhere=simulators_without_adapter(system),
            simulators=digests_to_record(system, executor.simulators, state),
            held=list(system.held),
        )
        terms = Terms(
            until=lambda: _is_satisfied(until, state), parallel=parallel, retries=retries, is_compiling=is_compiling
        )
        show = stack.enter_context(live_view(handle.ledger, progress))
        halt = Driver(handle.ledger, handle.planner, executor, terms, show).run(started)
    _warn_after_stopping(state, halt)


def _is_satisfied(until: Callable[[], bool] | None, state: State) -> bool:
    """Ask the user's `until`. It may look at an emulator before there can be one, which only means "not yet"."""
    try:
        return bool(until and until())
    except (NotReadyError, EmulationError):
        can_be_fitted = all(len(runs) >= 2 for runs in state.good.values())
        if can_be_fitted:
            raise
        return False


def _last_or_default_limits(state: State) -> Limits:
    if state.started and state.limits != Limits():
        return state.started.limits
    budgeted = len(state.system.simulators) - len(state.free)
    if not budgeted:  # free runs end by themselves
        return Limits()
    return Limits(budget=_DEFAULT_BUDGET_FACTOR * max(state.settings.initial, _LEAST_INITIAL_RUNS) * budgeted)


def _warn_of_changed_limits(given: Limits, state: State) -> None:
    """Warn if `linkgasp limit` changed these limits while they were last in force, since that change still holds."""
    in_force = dataclasses.asdict(state.limits_given(given))
    changed = {name: value for name, value in in_force.items() if value != getattr(given, name)}
    if changed:
        log.warning(
            "This campaign's limits were changed after it was last run, by `linkgasp limit`. The changed limits "
            "still apply: %s.",
            format_values(changed),
        )


def _compiling_ahead(system: System, state: State) -> AbstractContextManager[Callable[[], bool]]:
    """Compile the routines that the fits and the links will need, while the first runs are being made."""
    kernels = {name: state.settings.for_model(name).kernel for name in system.simulators}
    linked_kernels = [kernels[use.simulator] for use in system.uses.values() if system.upstream(use.name)]
    return compiling(kernels.values(), linked_kernels)


def _warn_after_stopping(state: State, halt: Halt) -> None:
    for output, value in unvaried_outputs(state).items():
        log.warning("%s", describe_unvaried(output, value))
    outages = [describe_outage(outage, state) for outage in find_outages(state)]
    for remark in (*outages, *outlier_remarks(state), *loop_remarks(state), *free_run_remarks(state)):
        log.warning("%s", remark)
    if halt.reason in _SHORT_STOPS:
        log.warning("The campaign stopped before reaching a limit. %s", halt.message)
    never_succeeded = [simulator for simulator, runs in state.good.items() if not runs and state.runs_of(simulator)]
    if never_succeeded:
        log.warning(
            'Model "%s" has no successful run yet. `linkgasp export` lists its runs, with the reason for any failure.',
            never_succeeded[0],
        )
