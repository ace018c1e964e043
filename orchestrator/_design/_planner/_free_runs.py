"""Runs of free simulators, which are chosen in batches until their share of the error is negligible.

A free simulator is one whose cost is 0. A use is a simulator's place in the graph.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from emulation import serial_blas

from ..._record import NEGLIGIBLE_SHARE, Proposed
from .._acquisition import integrated, variance_by_simulator
from .._initial import fill
from .._space import Stream, generator, proposal_for
from ._assessment import is_within_target
from ._choosing import Turn, choose_batch
from ._exploring import RUNS_BEFORE_GIVING_UP, uses_to_explore
from ._request import EXHAUSTED, Halt

# With no target, an error (NRMSEP) this small is negligible whatever its share. Rounding stops a GaSP not far below it.
_NEGLIGIBLE_ERROR = 1e-5
# Further runs than this slow every later decision. So they are put off to the end, unless they are needed most.
_FEW_RUNS = 64
# A batch is sized as if the variance fell with this power of the number of runs, as it does for a smooth model.
_ASSUMED_RATE = 4
# A batch multiplies the runs by at least the first factor, so that refits are few. It does so by at most the second,
# so that most runs are placed by a fit that has seen a good part of them.
_LEAST_GROWTH = 1.25
_MOST_GROWTH = 2.0
_SMALLEST_BATCH = 8

_AWAITING_FREE_RUNS = Halt("waiting", "The campaign is waiting for the runs of its free models to end.")
_NOTHING_TO_IMPROVE = Halt(
    "target", f"Every model that matters is free, and the estimated error of each is at most {_NEGLIGIBLE_ERROR:g}."
)


class _Need(NamedTuple):
    """How far a free simulator's error is from negligible."""

    excess: float  # the factor by which its variance must fall
    can_wait: bool  # until the other simulators have had their last run


class FreeRuns:
    """What the free simulators need at one decision."""

    def __init__(self, turn: Turn) -> None:
        self._turn = turn
        self._state = turn.state
        self._request = turn.request
        self._allowance = turn.allowance

    def due(self) -> list[Proposed]:
        """A batch that comes before any other run, or no runs."""
        return self._explore() or self._top_up([name for name, need in self._needs.items() if not need.can_wait])

    def passed_over(self) -> list[str]:
        """The uses that do not compete with the others for the next run.

        A free simulator that needs runs and cannot have them does compete, or the budget would go where it is no use.
        """
        return [
            use.name
            for simulator in self._state.free
            if not (simulator in self._needs and self._allowance.why_barred(simulator))
            for use in self._state.system.uses_of(simulator)
        ]

    def before(self, halt: Halt) -> list[Proposed] | Halt:
        """What comes of a halt: the last batches if it would end the campaign, a wait for those, or else the halt."""
        in_flight = [run for run in self._state.pending if not run.asked]
        is_ending = halt.reason != "waiting" or self._allowance.runs_left <= 0
        if not is_ending or any(not run.free for run in in_flight):
            return halt
        batch = self._top_up(list(self._needs))
        if batch:
            return batch
        if in_flight:
            return _AWAITING_FREE_RUNS
        has_aim = self._needs or self._turn.unknown or self._request.limits.target_error or self._request.asked
        has_solutions = self._state.assessment and all(loop.gain for loop in self._state.assessment.loops)
        if halt == EXHAUSTED and self._is_all_free and has_solutions and not has_aim:
            return _NOTHING_TO_IMPROVE
        return halt

    @property
    def _is_all_free(self) -> bool:
        """Whether every simulator that matters is free. With a goal, only those that its answer depends on do."""
        state = self._state
        if not (state.free and state.goal):
            return len(state.free) == len(state.system.simulators)
        situation = self._turn.scorer().situation
        needed = [use for use in state.system.uses.values() if not situation.known.keys().isdisjoint(use.outputs)]
        return all(use.simulator in state.free for use in needed)

    @cached_property
    def _needs(self) -> dict[str, _Need]:
        """The need of each free simulator whose error is not negligible."""
        state = self._state
        target = self._request.limits.target_error
        if not state.free or (self._is_all_free and is_within_target(state, target, apart_from=())):
            return {}
        variances = self._variances()
        budgeted = sum(variance for name, variance in variances.items() if name not in state.free)
        tolerated = NEGLIGIBLE_SHARE * target**2 if target else _NEGLIGIBLE_ERROR**2
        negligible = max(NEGLIGIBLE_SHARE * budgeted, tolerated, float(np.finfo(float).tiny))
        others_are_done = target is not None and budgeted <= target**2

        needs = {}
        for name in state.free:
            if variances[name] > negligible:
                can_wait = len(state.good[name]) >= _FEW_RUNS and variances[name] <= budgeted and not others_are_done
                needs[name] = _Need(variances[name] / negligible, can_wait)
        return needs

    def _variances(self) -> dict[str, float]:
        """Each simulator's part of the square of the error that a target applies to.

        The parts are those that runs can remove. A simulator's plain share also counts its doubt at inputs that it is
        never sent, which is large while the emulators upstream are poor.
        """
        situation = self._turn.scorer().situation
        if all(situation.emulator[name].flat for name in situation.outputs):  # these are explored for instead
            return dict.fromkeys(self._state.system.simulators, 0.0)
        with serial_blas():
            parts = variance_by_simulator(situation)
        total = sum(parts.values()) or 1.0
        answer = self._state.assessment.answer if self._state.assessment and situation.goal else None
        error = answer.error if answer else max(situation.errors.values())
        return {name: error**2 * parts.get(name, 0.0) / total for name in self._state.system.simulators}

    def _top_up(self, simulators: Sequence[str]) -> list[Proposed]:
        """A batch for the neediest of these simulators that can be given one, or else no runs."""
        for simulator in sorted(simulators, key=lambda name: self._needs[name].excess, reverse=True):
            growth = min(max(self._needs[simulator].excess ** (1 / _ASSUMED_RATE), _LEAST_GROWTH), _MOST_GROWTH)
            wanted = max(math.ceil((growth - 1) * len(self._state.good[simulator])), _SMALLEST_BATCH)
            count = self._runs_allowed(simulator, wanted)
            batch = self._best_runs(simulator, count) if count else []
            if batch:
                return batch
        return []

    def _best_runs(self, simulator: str, count: int) -> list[Proposed]:
        """Up to `count` runs by the rule "integrated", since another rule may have to score afresh for each."""
        uses = [use.name for use in self._state.system.uses_of(simulator)]

        def best_use(benefits: Mapping[str, float]) -> str | None:
            return max((use for use in uses if use in benefits), key=lambda use: benefits[use], default=None)

        scorer = replace(self._turn.scorer(), rule=integrated)
        return choose_batch(self._state, self._turn.emulator, scorer, count, best_use, self._turn.rng)

    def _explore(self) -> list[Proposed]:
        """A space-filling batch for a free simulator that makes a variable which is not understood, or else no runs."""
        state = self._state
        names = dict.fromkeys(use for name in self._turn.unknown for use in uses_to_explore(state.system, name))
        for use in (state.system.uses[name] for name in names):
            if use.simulator not in state.free:
                continue
            made = len(state.runs_of(use.simulator))
            wanted = min(max(made, _SMALLEST_BATCH), RUNS_BEFORE_GIVING_UP - made)
            batch = self._spread_runs(use.name, self._runs_allowed(use.simulator, wanted))
            if batch:
                return batch
        return []

    def _spread_runs(self, use: str, count: int) -> list[Proposed]:
        """Up to `count` runs, each as far as can be from those before it."""
        ahead = self._state.copy()
        batch = []
        for _ in range(count):
            found = fill(ahead, self._turn.emulator, use, generator(ahead, Stream.FILLING), self._request.roundings)
            if not (found and found.is_new):
                break
            batch.append(proposal_for(ahead, use, found.inputs, "adaptive", point=found.point))
            ahead.apply(batch[-1])
        return batch

    def _runs_allowed(self, simulator: str, wanted: int) -> int:
        """How many of the wanted runs can be proposed. A driver takes a whole batch, but only one at a time."""
        if self._allowance.why_barred(simulator):
            return 0
        if self._request.asked:
            wanted = min(wanted, self._request.count)
        elif any(run.model == simulator and not run.asked for run in self._state.pending):
            return 0
        return max(min(wanted, self._allowance.free_runs_left(simulator)), 0)
