"""What can be asked of a campaign without writing to it."""

from __future__ import annotations

import copy
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from emulation import LinkedGaSP, outliers
from emulation._support import Goal, replacing
from simulators import System

from .._design import where_runs_work
from .._errors import CampaignError, NotReadyError
from .._exchange import history, model_named, proposal_of, proposals_dataset, runs_dataset, system_runs
from .._fitting import Emulators, runs_behind
from .._record import Declared, Ledger, Limits, Proposal, State
from .._tables import read_test_runs
from .._views import as_html, headline, score_sections, summarise

if TYPE_CHECKING:
    import xarray as xr


class Reading:
    directory: Path
    _ledger: Ledger
    _amendments: int  # that there were when the system was given
    _emulators: Emulators  # the readers' own, since they may be on any thread
    _system: System | None  # the user's, with its simulators
    _declared: Declared | None  # its scales, units and guesses, if the journal has others. The next write records them

    @property
    def system(self) -> System:
        """The one given or, for a campaign that was opened, the journal's, which has no simulators."""
        return self._system or self._ledger.snapshot().system

    @system.setter
    def system(self, system: System) -> None:
        self._system = system

    def _state(self) -> State:
        state = self._ledger.snapshot()
        if self._declared and len(state.amendments) == self._amendments:
            state.apply(self._declared)
        return state

    @property
    def id(self) -> str:
        """What tells this campaign from every other."""
        return self._ledger.state.id

    @property
    def settings(self) -> dict[str, Any]:
        return self._ledger.snapshot().settings.as_dict()

    @property
    def goal(self) -> dict[str, Any]:
        """As it is stored, or empty if there is none."""
        return copy.deepcopy(self._ledger.snapshot().goal)

    def answer(self, goal: Mapping[str, Any] | None = None, **options: Any) -> xr.Dataset:
        """To this goal or else the campaign's, by `optimise`, `exceedance`, `infer` or `propagate_uncertainty`.

        They take the options. No optimum is sought where runs fail.
        """
        state = self._state()
        if not (goal or state.goal):
            raise CampaignError("The campaign has no goal. Give one here, or to run.")
        emulator = self._emulator_of(state)
        question = Goal.of(goal, emulator) if goal else Goal(state.goal)
        if question.kind in ("minimise", "maximise"):
            options.setdefault("allowed", where_runs_work(state, emulator, question.variables(emulator)))
        return question.answer(emulator, **options)

    @property
    def emulator(self) -> LinkedGaSP:
        """The linked emulator of every run so far, under the parameters in the journal."""
        return self._emulator_of(self._state())

    def _emulator_of(self, state: State) -> LinkedGaSP:
        emulators = self._emulators
        # Only a driver that is in, or died in, the initial design leaves a model with no fit to speak of.
        stale = [name for name, runs in state.good.items() if len(runs) > 2 * state.runs_fitted(name)]
        list(emulators.refit(state, stale))
        emulator = emulators.linked(state)
        if all(map(emulator.obstacle, emulator.outputs)):
            raise NotReadyError(f"There is no emulator yet: {emulator.obstacle(emulator.outputs[0])}")
        return emulator

    def composite(self) -> LinkedGaSP:
        """The paper's baseline: one GaSP from the system's inputs to each output, on the whole-system runs.

        It is fitted and calibrated by the campaign's own settings.
        """
        if (runs := self.system_runs()).sizes["run"] < 2 and self.system.loops:
            raise CampaignError(
                "A composite needs converged runs of the whole system. Import some: a campaign makes none."
            )
        return self._emulators.composite(self._state(), runs)

    def validate(self, test: Any = None, *, folds: int | None = None) -> dict[str, xr.Dataset]:
        """Every score that the runs allow, as `linkgasp validate` prints them, beside the composite's.

        `test` holds fresh runs of the whole system, or names a file of them.
        `folds` is 5 unless refitting would be slow, and 0 is none.
        """
        return score_sections(self.emulator, self, self._test_runs(test), folds)

    def outliers(self) -> xr.Dataset:
        """As `emulation.outliers`, with each one's "run" in place of its row."""
        found = outliers(emulator := self._emulator_of(state := self._state()))
        places = zip(found.output.values.tolist(), found.row.values.tolist(), strict=True)
        ids = [runs_behind(state, emulator.producer(name), name)[row].id for name, row in places]
        return found.drop_vars("row").assign(run=("outlier", np.array(ids, dtype=int)))

    def runs(self, model: str | None = None) -> xr.Dataset:
        """One model's runs, or all: inputs, outputs, "status", "origin", "started", "seconds", "reason", "revision"."""
        state = self._state()
        return runs_dataset(state, None if model is None else model_named(state.system, model).name)

    def system_runs(self) -> xr.Dataset:
        """Every variable, for the runs of the whole system: those of the initial design and of imported tables.

        The initial design converges no loop, so with one there are only the imported.
        """
        return system_runs(self._ledger.snapshot())

    def history(self) -> xr.Dataset:
        """The estimated "error" by output and "share" by model, over "step", with the "runs" and "cost" spent."""
        return history(self._ledger.snapshot())

    def status(self) -> dict[str, Any]:
        """What `linkgasp status --json` prints."""
        return summarise(self._ledger)

    def watch(self, every: float = 1.0) -> None:
        """Show the live view, in a terminal or a notebook, until the driver in another process stops."""
        from .._views import watch

        watch(self._ledger, every)

    def report(
        self,
        path: str | os.PathLike[str],
        test: Any = None,
        *,
        folds: int | None = None,
        target_error: float | None = None,
    ) -> None:
        """Write one self-contained HTML page: a verdict, an explorer and plots.

        `test` and `folds` are as for `validate`. It foresees the runs for `target_error`, or for the campaign's own.
        """
        from .._report import page

        target = Limits(target_error=target_error).target_error
        with replacing(path) as partial:
            partial.write_text(page(self, self._test_runs(test), folds, target), encoding="utf-8", errors="replace")

    def _test_runs(self, test: Any) -> Any:
        return read_test_runs(Path(test), self.emulator) if isinstance(test, str | os.PathLike) else test

    @property
    def pending(self) -> list[Proposal]:
        """The proposals that have no result yet."""
        state = self._ledger.snapshot()
        return [proposal_of(state, run) for run in state.pending]

    def table_of(self, proposals: Sequence[Proposal]) -> xr.Dataset:
        """What `linkgasp ask` writes: these proposals' inputs and blanks for their outputs, for `tell_table`."""
        return proposals_dataset(self._state(), proposals)

    def __repr__(self) -> str:
        return f"<Campaign in {self.directory}. {' '.join(headline(self.status()))}>"

    def _repr_html_(self) -> str:
        return as_html(self.status())
