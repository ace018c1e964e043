"""What runs cost: as declared or, where the setting `costs` is "measured", in seconds."""

from collections.abc import Mapping
from statistics import fmean, geometric_mean

from ._state import State


def _with_defaults(costs: Mapping[str, float | None]) -> dict[str, float]:
    """Give a cost of 1 to each simulator that declares none."""
    return {simulator: float(cost or 1.0) for simulator, cost in costs.items()}


def unit_costs(state: State) -> dict[str, float]:
    """Return the expected cost of one more run of each simulator."""
    declared = _with_defaults(state.costs)
    if state.settings.costs != "measured":
        return declared

    mean_seconds = {}
    for simulator, runs in state.good.items():
        seconds = [run.seconds for run in runs if run.seconds]
        if seconds:
            mean_seconds[simulator] = fmean(seconds)
    if not mean_seconds:
        return declared
    # A simulator that has not been timed yet has its declared cost, converted at the rate that the others show.
    seconds_per_unit = geometric_mean(mean / declared[simulator] for simulator, mean in mean_seconds.items())
    return {simulator: mean_seconds.get(simulator, cost * seconds_per_unit) for simulator, cost in declared.items()}


def run_costs(state: State) -> list[float]:
    """Return what each run has cost the budget, or is expected to, in the order of `state.runs`."""
    is_measured = state.settings.costs == "measured"
    expected = _with_defaults(state.retired) | unit_costs(state)
    costs = []
    for run in state.runs:
        if not run.charged:
            costs.append(0.0)
        elif is_measured and run.seconds:
            costs.append(run.seconds)
        else:
            costs.append(expected[run.model])
    return costs


def runs_and_cost_spent(state: State) -> tuple[int, float]:
    """Return the number of runs that have finished at a charge, and their total cost."""
    paid = [cost for run, cost in zip(state.runs, run_costs(state), strict=True) if cost and run.status != "pending"]
    return len(paid), sum(paid)
