"""Remarks on cheap simulators: which could be taken out of the budget, and which free ones fall short."""

from statistics import median

from .._state import MOST_FREE_RUNS, NEGLIGIBLE_SHARE, State, free_runs_left

# A simulator is far quicker than another if this many of its runs take no longer than one of the other's.
_FAR_QUICKER = 100
# If no simulator takes this long, choosing a run takes longer than making it, and none is worth singling out.
_SLOW_SECONDS = 0.1
# A simulator that takes longer than this is not suggested for hundreds of runs, however slow the others are.
_QUICK_SECONDS = 1.0
# A simulator's time is the median of its latest runs. A first run may be slow for having to import or compile.
_FEWEST_TIMED_RUNS = 3
_MOST_TIMED_RUNS = 200


def quick_simulators(state: State) -> dict[str, float]:
    """Return the usual seconds of each simulator that is charged to the budget, and far quicker than the slowest."""
    usual = {}
    for name, runs in state.good.items():
        seconds = [run.seconds for run in runs[-_MOST_TIMED_RUNS:] if run.seconds is not None]
        if name not in state.free and len(seconds) >= _FEWEST_TIMED_RUNS:
            usual[name] = median(seconds)
    slowest = max(usual.values(), default=0.0)
    if slowest < _SLOW_SECONDS:
        return {}
    return {name: seconds for name, seconds in usual.items() if seconds <= min(slowest / _FAR_QUICKER, _QUICK_SECONDS)}


def describe_quick_simulator(name: str, seconds: float) -> str:
    """Suggest taking a quick simulator out of the budget."""
    return (
        f'Model "{name}" takes {seconds:.2g} s a run, at most 1/{_FAR_QUICKER} as long as the slowest model, yet its '
        "runs count towards the budget. Give it exact=True if it is a NumPy formula, or else cost=0."
    )


def _shares_left_at_the_cap(state: State) -> dict[str, float]:
    """Return the share of the error of each free simulator that gets no more runs, if that share is not negligible."""
    if not state.assessment:
        return {}
    by_use = state.assessment.shares
    shares = {
        name: sum(by_use.get(use.name, 0.0) for use in state.system.uses_of(name))
        for name in state.free
        if not free_runs_left(state, name)
    }
    return {name: share for name, share in shares.items() if share > NEGLIGIBLE_SHARE}


def free_run_remarks(state: State) -> list[str]:
    """Warn of each free simulator that has had its most runs, and still causes some of the error."""
    return [
        f'Model "{name}" has reached {MOST_FREE_RUNS} runs, after which a free model gets no more, and still causes '
        f"{share:.0%} of the error. It may have a kink, noise or many inputs. Write it as a formula, or give it a "
        "cost above 0 so that the budget can pay for more runs."
        for name, share in _shares_left_at_the_cap(state).items()
    ]
