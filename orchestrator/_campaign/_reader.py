"""A campaign's emulator, and the answers that need both it and the runs. Nothing here writes."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from emulation import LinkedGaSP, outliers
from emulation._support import read_goal

from .._errors import CampaignError, NotReadyError
from .._exchange import system_runs
from .._fitting import Emulators, runs_behind
from .._record import State
from .._tables import read_test_runs
from .._views import TestRuns
from ._handle import GivenGoal, Handle

if TYPE_CHECKING:
    import xarray as xr

# A reader uses the fit in the journal unless the runs have grown by more than this factor since. Only a driver that
# is in the initial design, or that died in it, leaves a fit so far behind.
_MOST_GROWTH_SINCE_FIT = 2


class Reader:
    """Builds emulators from snapshots of the journal. It shares none with the driver, so any thread may use it."""

    def __init__(self, handle: Handle) -> None:
        self._handle = handle
        self._emulators = Emulators()

    def emulator(self) -> LinkedGaSP:
        return self._emulator_of(self._handle.snapshot())

    def _emulators_for(self, state: State) -> Emulators:
        """Nothing is kept that rests on waiting requests, since the journal may take in other runs before theirs."""
        return Emulators() if state.waiting_requests else self._emulators

    def _emulator_of(self, state: State) -> LinkedGaSP:
        outdated = [
            simulator
            for simulator, runs in state.good.items()
            if len(runs) > _MOST_GROWTH_SINCE_FIT * state.runs_fitted(simulator)
        ]
        emulators = self._emulators_for(state)
        for _ in emulators.refit(state, outdated):
            pass  # each new fit is applied to this snapshot, and is not recorded
        emulator = emulators.linked(state)
        if all(emulator.obstacle(output) for output in emulator.outputs):
            raise NotReadyError(f"There is no emulator yet: {emulator.obstacle(emulator.outputs[0])}")
        return emulator

    def composite(self) -> LinkedGaSP:
        state = self._handle.snapshot()
        runs = system_runs(state)
        if runs.sizes["run"] < 2 and self._handle.system.loops:
            raise CampaignError(
                "A composite needs converged runs of the whole system. Import some: a campaign makes none."
            )
        return self._emulators_for(state).composite(state, runs)

    def answer(self, given: GivenGoal | None, options: dict[str, Any]) -> xr.Dataset:
        state = self._handle.snapshot()
        if not (given or state.goal):
            raise CampaignError("The campaign has no goal. Give one to answer(goal), or set one with run(goal=...).")
        emulator = self._emulator_of(state)
        question = read_goal(given, emulator) if given else read_goal(state.goal)
        return question.answer(emulator, **options)

    def outliers(self) -> xr.Dataset:
        """The emulator's outliers, each with the number of its run in place of its row in the training data."""
        state = self._handle.snapshot()
        emulator = self._emulator_of(state)
        found = outliers(emulator)
        run_ids = []
        for output, row in zip(found.output.values.tolist(), found.row.values.tolist(), strict=True):
            training_runs = runs_behind(state, emulator.producer(output), output)
            run_ids.append(training_runs[row].id)
        return found.drop_vars("row").assign(run=("outlier", np.array(run_ids, dtype=int)))

    def test_runs(self, test: TestRuns | str | os.PathLike[str] | None) -> TestRuns | None:
        """The test runs in the file that `test` names, or else `test` itself."""
        if isinstance(test, str | os.PathLike):
            return read_test_runs(Path(test), self.emulator())
        return test
