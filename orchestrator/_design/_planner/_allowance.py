"""What the limits still allow, kept up to date through a batch of proposals without another pass over the runs.

A field is a variable that is an array. A use is a simulator's place in the graph.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping

from emulation import MAX_FIELD_VALUES, MAX_RUNS

from ..._record import MOST_FREE_RUNS, State, free_runs_left, run_costs, unit_costs
from ._price import price
from ._request import Halt, Request

# Costs are summed in floating point, so a budget that is met exactly must not seem to be passed.
_COST_SLACK = 1 + 1e-9


class Allowance:
    """The runs and the cost that are left for one request.

    Limits and costs belong to simulators. The methods that speak of uses give each use those of its simulator.
    A free simulator takes nothing from the limits.
    """

    def __init__(self, state: State, request: Request) -> None:
        self._request = request
        self._simulator_of = {use.name: use.simulator for use in state.system.uses.values()}
        self._unit_costs = unit_costs(state)
        self._free_runs_left = {name: free_runs_left(state, name) for name in state.free}
        self._is_adaptive = False  # whether the initial design has had its turn

        limits = request.limits
        self.runs_left = math.inf if limits.budget is None else limits.budget - state.spent
        self._cost_left = math.inf
        if limits.max_cost is not None:
            self._cost_left = limits.max_cost * _COST_SLACK - sum(run_costs(state))

        self._places_won = Counter(run.model for run in state.runs if run.origin == "adaptive" and run.charged)

        pending = state.pending
        self.pending_count = sum(not run.free for run in pending)
        self._going = [run.model for run in pending if not run.asked]  # the simulator of each

        # Counting distinct inputs is slow, and matters only near the most runs that an emulator supports.
        is_near_most = len(state.runs) + request.count >= MAX_RUNS
        self._sites = {name: len(state.sites(name)) if is_near_most else 0 for name in state.system.simulators}
        # The runs that each simulator can add before its largest field has too many values.
        self._room_in_fields = {
            name: MAX_FIELD_VALUES // max(state.field_sizes(name).values(), default=1) - len(good)
            for name, good in state.good.items()
        }

    def take(self, simulator: str) -> None:
        """Charge one run of this simulator."""
        if simulator in self._free_runs_left:
            self._free_runs_left[simulator] -= 1
        else:
            self.runs_left -= 1
            if self._is_adaptive:
                self._places_won[simulator] += 1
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
        unaffordable = self._why_unaffordable(simulator)
        if unaffordable:
            return unaffordable
        if self._sites[simulator] >= MAX_RUNS:
            return Halt(
                "size", f'Model "{simulator}" has reached {MAX_RUNS:,} runs, the most that an emulator supports.'
            )
        if self._room_in_fields[simulator] < 1:
            return Halt(
                "size",
                f'Another run of "{simulator}" would take one of its fields over the limit of {MAX_FIELD_VALUES:,} '
                "values, counting every cell of every run.",
            )
        return self.why_quota_is_full(simulator)

    def _why_unaffordable(self, simulator: str) -> Halt | None:
        """The limit that one more run of this simulator would pass, if there is one."""
        if simulator in self._free_runs_left:
            if self._is_adaptive and self._free_runs_left[simulator] <= 0 and not self._request.asked:
                return Halt(
                    "size", f'Model "{simulator}" has reached {MOST_FREE_RUNS} runs, the most that a free model gets.'
                )
            return None
        if self.runs_left <= 0:
            return self._request.budget_spent
        if self._unit_costs[simulator] > self._cost_left:
            limit = self._request.limits.max_cost
            return Halt("cost", f'Another run of "{simulator}" would exceed the cost budget of {limit:g}.')
        return None

    def free_runs_left(self, simulator: str) -> int:
        """The most runs that one batch may give this free simulator."""
        return min(self._free_runs_left[simulator], self._room_in_fields[simulator])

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

    def prices(self, shares: Callable[[], Mapping[str, float]]) -> dict[str, float]:
        """The price of one run for each use, in the unit of the costs.

        `shares` gives each simulator's share of the error. That takes time, so it is called only if it matters.
        """
        costs = self._unit_costs
        dearest = max(costs.values()) or 1.0
        cost_per_place = 0.0 if math.isinf(self.runs_left) else self._cost_left / max(self.runs_left, 1)
        may_pay_for_a_place = any(0 < cost < min(dearest, cost_per_place) for cost in costs.values())
        share_of = shares() if may_pay_for_a_place else {}
        budget = self._request.limits.budget or math.inf
        prices = {}
        for name, cost in costs.items():
            taken = self._places_won[name] / budget
            prices[name] = price(cost, dearest, cost_per_place, share=share_of.get(name, 0.0), taken=taken)
        return {use: prices[name] for use, name in self._simulator_of.items()}

    def can_afford_more_than(self, owed: Mapping[str, int]) -> bool:
        """Whether the budget has a run to spare beyond this many of each use."""
        return self.runs_left > self._charged(owed)

    def reserve(self, owed: Mapping[str, int]) -> None:
        """Reserve the budget for this many runs of each use, which the initial design has yet to make.

        What is left is for adaptive runs.
        """
        self.runs_left -= self._charged(owed)
        self._cost_left -= sum(count * self._unit_costs[self._simulator_of[use]] for use, count in owed.items())
        self._is_adaptive = True

    def _charged(self, runs: Mapping[str, int]) -> int:
        """How many of these runs, by use, count towards the budget."""
        return sum(count for use, count in runs.items() if self._simulator_of[use] not in self._free_runs_left)
