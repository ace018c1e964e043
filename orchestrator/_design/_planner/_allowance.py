"""What the limits still allow, kept up to date through a batch of proposals without another pass over the runs.

A field is a variable that is an array. A use is a simulator's place in the graph.
"""

import math
from collections.abc import Mapping

from emulation import MAX_FIELD_VALUES, MAX_RUNS

from ..._record import State, run_costs, unit_costs
from ._request import Halt, Request

# Costs are summed in floating point, so a budget that is met exactly must not seem to be passed.
_COST_SLACK = 1 + 1e-9


class Allowance:
    """The runs and the cost that are left for one request.

    Limits and costs belong to simulators. The methods that speak of uses give each use those of its simulator.
    """

    def __init__(self, state: State, request: Request) -> None:
        self._request = request
        self._simulator_of = {use.name: use.simulator for use in state.system.uses.values()}
        self._unit_costs = unit_costs(state)

        limits = request.limits
        self.runs_left = math.inf if limits.budget is None else limits.budget - state.spent
        self._cost_left = math.inf
        if limits.max_cost is not None:
            self._cost_left = limits.max_cost * _COST_SLACK - sum(run_costs(state))

        pending = state.pending
        self.pending_count = len(pending)
        self._going = [run.model for run in pending if not run.asked]  # the simulator of each

        # Counting distinct inputs is slow, and matters only near the most runs that an emulator supports.
        is_near_most = len(state.runs) + request.count >= MAX_RUNS
        self._sites = {name: len(state.sites(name)) if is_near_most else 0 for name in state.system.simulators}
        # The values that each simulator's largest field would have after one more run.
        self._field_values = {
            name: (len(good) + 1) * max(state.field_sizes(name).values(), default=0)
            for name, good in state.good.items()
        }

    def take(self, simulator: str) -> None:
        """Charge one run of this simulator."""
        self.runs_left -= 1
        self._cost_left -= self._unit_costs[simulator]
        self._sites[simulator] += 1
        if not self._request.asked:
            self._going.append(simulator)

    def why_barred(self, simulator: str) -> Halt | None:
        """Why this simulator cannot be given a run, if it cannot."""
        request = self._request
        if simulator not in request.simulators:
            message = f'Model "{simulator}" needs runs next. Make them through ask and tell, or import them.'
            return Halt("waiting", message)
        if self._unit_costs[simulator] > self._cost_left:
            return Halt(
                "cost", f'Another run of "{simulator}" would exceed the cost budget of {request.limits.max_cost:g}.'
            )
        if self._sites[simulator] >= MAX_RUNS:
            return Halt(
                "size", f'Model "{simulator}" has reached {MAX_RUNS:,} runs, the most that an emulator supports.'
            )
        if self._field_values[simulator] > MAX_FIELD_VALUES:
            return Halt(
                "size",
                f'Another run of "{simulator}" would take one of its fields over the limit of {MAX_FIELD_VALUES:,} '
                "values, counting every cell of every run.",
            )
        return self.why_quota_is_full(simulator)

    def why_quota_is_full(self, simulator: str) -> Halt | None:
        """Why this simulator must wait for other runs to end, if it must."""
        quota = self._request.quotas.get(simulator)
        if quota and quota.is_full(self._going):
            return Halt(
                "waiting", f'Model "{simulator}" must wait for a run to end, since at most {quota.most} may go at once.'
            )
        return None

    def barred_uses(self) -> dict[str, Halt]:
        """The uses for which no run can be made, each with the reason."""
        bars = {use: self.why_barred(simulator) for use, simulator in self._simulator_of.items()}
        return {use: halt for use, halt in bars.items() if halt}

    def costs_by_use(self) -> dict[str, float]:
        """What one run for each use costs."""
        return {use: self._unit_costs[simulator] for use, simulator in self._simulator_of.items()}

    def reserve(self, owed: Mapping[str, int]) -> None:
        """Reserve the budget for this many runs of each use, which the initial design has yet to make."""
        costs = self.costs_by_use()
        self.runs_left -= sum(owed.values())
        self._cost_left -= sum(count * costs[use] for use, count in owed.items())
