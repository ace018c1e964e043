"""Reasons to doubt a campaign's estimate of its own error."""

import math
from collections.abc import Iterable

from ._state import State


def unvaried(state: State) -> dict[str, float]:
    """Each output that has had the same value, to rounding, in two or more runs and no other."""
    found = {}
    for name, model in state.system.models.items():
        for output in model.outputs:
            values = (run.outputs[output] for run in state.good[name] if output in run.outputs)
            first, second = next(values, math.nan), next(values, math.nan)
            slack = 16 * math.ulp(first)
            if abs(second - first) <= slack and all(abs(value - first) <= slack for value in values):
                found[output] = first
    return found


def _differ(digests: Iterable[str | None]) -> bool:
    """Digests that end differently were made under different versions of Python, and cannot be compared."""
    known = {digest for digest in digests if digest}
    return len(known) > len({digest.rpartition("-")[2] for digest in known})


def changed(state: State) -> list[str]:
    """The models whose runs, with those that the latest driver makes, come from more than one simulator."""
    latest = state.started.simulators if state.started else {}
    return [name for name, runs in state.good.items() if _differ([latest.get(name), *(run.simulator for run in runs)])]


def mixed_runs(model: str) -> str:
    return (
        f'The simulator of model "{model}" has changed, and its emulator mixes runs from before and after. '
        "If its results changed too, begin a new folder and import the other models' runs."
    )


def never_varied(output: str, value: float) -> str:
    return f'"{output}" is {value:g} in every run, so nothing is known of how it may vary, and no target can be met.'


def cut_links(links: Iterable[str]) -> str:
    return (
        f"The system is cut: {', '.join(links)} held fixed. The estimated error is against the cut system, and "
        "leaves out the error of the cut, which `linkgasp links --cut` or System.difference measures."
    )
