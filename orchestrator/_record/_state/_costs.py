"""What runs cost: as declared or, where the setting `costs` is "measured", in seconds.

A simulator whose declared cost is 0 is free, whatever that setting.
"""

from collections.abc import Mapping
from statistics import fmean, geometric_mean

from ._state import State

# A free simulator gets runs until its variance is at most this fraction of that of the simulators that are paid for.
NEGLIGIBLE_SHARE = 0.01
# It gets none beyond this number, since linking takes time in proportion to the square of a simulator's runs.
MOST_FREE_RUNS = 500


def _with_defaults(costs: Mapping[str, float | None]) -> dict[str, float]:
    """Give a cost of 1 to each simulator that declares none."""
    return {simulator: 1.0 if cost is None else float(cost) for simulator, cost in costs.items()}


def unit_costs(state: State) -> dict[str, float]:
    """Return the expected cost of one more run of each simulator."""
    declared = _with_defaults(state.costs)
    if state.settings.costs != "measured":
        return declared

    mean_seconds = {}
    for simulator, runs in state.good.items():
        seconds = [run.seconds for run in runs if run.seconds]
        if seconds and declared[simulator]:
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
    costs = zip(state.runs, run_costs(state), strict=True)
    paid = [cost for run, cost in costs if run.charged and run.status != "pending"]
    return len(paid), sum(paid)


def free_runs_made(state: State) -> int:
    """Return the number of runs that have finished at no charge because their simulators were free."""
    return sum(run.free and run.made and run.status != "pending" for run in state.runs)


def free_runs_left(state: State, simulator: str) -> int:
    """Return how many more runs a free simulator may be given beyond its initial design."""
    return max(MOST_FREE_RUNS - sum(run.stands for run in state.runs_of(simulator)), 0)
