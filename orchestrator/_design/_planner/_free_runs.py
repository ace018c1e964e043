"""Runs of free simulators, which are chosen in batches until their share of the error is negligible.

A free simulator is one whose cost is 0. A use is a simulator's place in the graph.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from emulation import LinkedGaSP

from ..._fitting import simulator_name
from ..._record import NEGLIGIBLE_SHARE, Proposed, State
from .._acquisition import Scorer, Situation, integrated
from .._initial import fill
from .._space import Stream, generator, proposal_for
from ._allowance import Allowance
from ._choosing import choose_batch
from ._exploring import RUNS_BEFORE_GIVING_UP, uses_to_explore
from ._request import Halt, Request

# With no target, an error (NRMSEP) this small is negligible whatever its share. Rounding stops a GaSP not far below it.
_NEGLIGIBLE_ERROR = 1e-5
# A batch is sized as if the variance fell with this power of the number of runs, as it does for a smooth model.
_ASSUMED_RATE = 4
# A batch multiplies the runs by at least the first factor, so that refits are few. It does so by at most the second,
# so that most runs are placed by a fit that has seen a good part of them.
_LEAST_GROWTH = 1.25
_MOST_GROWTH = 2.0
_SMALLEST_BATCH = 8

AWAITING_FREE_RUNS = Halt("waiting", "The campaign is waiting for the runs of its free models to end.")
NOTHING_TO_IMPROVE = Halt(
    "target", f"Every model is free, and the estimated error of each is at most {_NEGLIGIBLE_ERROR:g}."
)


def excess_variances(state: State, situation: Situation, target: float | None) -> dict[str, float]:
    """For each free simulator whose error is not negligible, the factor by which its variance must fall to be so."""
    if not state.free:
        return {}
    shares = dict.fromkeys(state.system.simulators, 0.0)
    for use in state.system.uses.values():
        shares[use.simulator] += situation.shares[use.name]
    answer = state.assessment.answer if state.assessment and situation.goal else None
    error = answer.error if answer else max(situation.errors.values())

    # These are all variances, in the terms of `error` squared.
    budgeted = error**2 * sum(share for name, share in shares.items() if name not in state.free)
    tolerated = NEGLIGIBLE_SHARE * target**2 if target else _NEGLIGIBLE_ERROR**2
    negligible = max(NEGLIGIBLE_SHARE * budgeted, tolerated, np.finfo(float).tiny)
    excess = {name: float(error**2 * shares[name] / negligible) for name in state.free}
    return {name: factor for name, factor in excess.items() if factor > 1}


def top_up(
    state: State,
    emulator: LinkedGaSP,
    scorer: Scorer,
    request: Request,
    allowance: Allowance,
    excess: dict[str, float],
    rng: np.random.Generator,
) -> list[Proposed]:
    """A batch for the free simulator with the most `excess` variance that can be given one, or else no runs.

    The batch is always chosen by the rule "integrated", since another rule may have to score afresh for each run.
    """
    for simulator in sorted(excess, key=lambda name: excess[name], reverse=True):
        growth = min(max(excess[simulator] ** (1 / _ASSUMED_RATE), _LEAST_GROWTH), _MOST_GROWTH)
        wanted = max(math.ceil((growth - 1) * len(state.good[simulator])), _SMALLEST_BATCH)
        count = _runs_allowed(state, request, allowance, simulator, wanted)
        if not count:
            continue
        uses = [use.name for use in state.system.uses_of(simulator)]

        def best_use(benefits: Mapping[str, float], uses: list[str] = uses) -> str | None:
            return max((use for use in uses if use in benefits), key=lambda use: benefits[use], default=None)

        batch = choose_batch(state, emulator, replace(scorer, rule=integrated), count, best_use, rng)
        if batch:
            return batch
    return []


def explore_freely(
    state: State, request: Request, emulator: LinkedGaSP, unknown: Sequence[str], allowance: Allowance
) -> list[Proposed]:
    """A space-filling batch for a free simulator that makes one of the `unknown` variables, or else no runs."""
    for use in dict.fromkeys(use for name in unknown for use in uses_to_explore(state.system, name)):
        if simulator_name(state.system, use) not in state.free:
            continue
        simulator = simulator_name(state.system, use)
        made = len(state.runs_of(simulator))
        wanted = min(max(made, _SMALLEST_BATCH), RUNS_BEFORE_GIVING_UP - made)
        ahead = state.copy()
        batch = []
        for _ in range(_runs_allowed(state, request, allowance, simulator, wanted)):
            found = fill(ahead, emulator, use, generator(ahead, Stream.FILLING), request.roundings)
            if not (found and found.is_new):
                break
            batch.append(proposal_for(ahead, use, found.inputs, "adaptive", point=found.point))
            ahead.apply(batch[-1])
        if batch:
            return batch
    return []


def has_free_runs_in_flight(state: State) -> bool:
    """Whether a driver has free runs still to finish."""
    return any(run.free and not run.asked for run in state.pending)


def _runs_allowed(state: State, request: Request, allowance: Allowance, simulator: str, wanted: int) -> int:
    """How many of the wanted runs can be proposed. A driver takes a whole batch, but only one at a time."""
    if allowance.why_barred(simulator):
        return 0
    if request.asked:
        wanted = min(wanted, request.count)
    elif any(run.model == simulator and not run.asked for run in state.pending):
        return 0
    return max(min(wanted, allowance.free_runs_left(simulator)), 0)
