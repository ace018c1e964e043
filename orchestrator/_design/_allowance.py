"""What the limits still allow, kept up to date through a batch of proposals without another pass over the runs."""

import math

from emulation import MAX_FIELD_VALUES, MAX_RUNS

from .._record import State, run_costs, unit_costs
from ._request import Halt, Request


class Allowance:
    def __init__(self, state: State, request: Request) -> None:
        self._request, limits = request, request.limits
        self.costs = unit_costs(state)
        self.runs = math.inf if limits.budget is None else limits.budget - state.spent
        self._cost = math.inf if limits.max_cost is None else limits.max_cost * (1 + 1e-9) - sum(run_costs(state))
        pending = state.pending
        self.pending, self._going = len(pending), [run.model for run in pending if not run.asked]
        is_near = len(state.runs) + request.count >= MAX_RUNS
        self._sites = {name: len(state.sites(name)) if is_near else 0 for name in state.system.models}
        self._fields = {
            name: (len(good), max(state.cells(name).values(), default=0)) for name, good in state.good.items()
        }

    def take(self, model: str) -> None:
        self.runs, self._cost = self.runs - 1, self._cost - self.costs[model]
        self._sites[model] += 1
        self._going += [] if self._request.asked else [model]

    def set_aside(self, owed: dict[str, int]) -> None:
        """For the runs that the initial design has yet to make."""
        self.runs -= sum(owed.values())
        self._cost -= sum(count * self.costs[name] for name, count in owed.items())

    def barred(self) -> dict[str, Halt]:
        """The models that cannot be given a run, and why."""
        return {name: halt for name in self._sites if (halt := self.bar(name))}

    def bar(self, name: str) -> Halt | None:
        request, (good, cells) = self._request, self._fields[name]
        if name not in request.simulators:
            return Halt("waiting", f'Model "{name}" needs runs next. Make them through ask and tell, or import them.')
        if self.costs[name] > self._cost:
            return Halt("cost", f"The budget of {request.limits.max_cost:g} in cost is spent.")
        if self._sites[name] >= MAX_RUNS:
            return Halt("size", f'Model "{name}" has the {MAX_RUNS:,} runs that an emulator supports.')
        if (1 + good) * cells > MAX_FIELD_VALUES:
            return Halt("size", f'A field of "{name}" has the {MAX_FIELD_VALUES:,} values that it may have.')
        if (quota := request.quotas.get(name)) and quota.is_full(self._going):
            return Halt("waiting", f'Model "{name}" has the {quota.most} runs that it may have at once.')
        return None
