"""What the report is drawn from. Each part is worked out once, and shared by the verdict and the sections.

A field is a variable that is an array.
"""

from functools import cached_property

import numpy as np
import xarray as xr

from emulation import LinkedGaSP, validate
from simulators import Choice

from .._errors import NotReadyError
from .._views import Study, TestRuns, score_sections, status_of
from ._failures import Failures
from ._test_runs import is_enumerated, screen_test_runs


class Evidence:
    """A campaign's status, runs, emulator and scores. The arguments are those of `Campaign.report`."""

    def __init__(
        self, study: Study, test: TestRuns | None = None, folds: int | None = None, target: float | None = None
    ) -> None:
        self.study = study
        self.system = study.system
        self._folds = folds

        self._emulator: LinkedGaSP | None = None
        self.why_no_emulator = ""
        try:
            self._emulator = study.emulator
        except NotReadyError as error:
            self.why_no_emulator = str(error)

        self.status = status_of(study)
        self.target = target or self.status.target_error

        self._test = test
        self.test_remarks: list[str] = []  # on the test runs that are not scored
        if self.has_emulator and test is not None:
            validate(self.emulator, test)  # If the table is malformed, this raises the error that says how.
            self._test, self.test_remarks = screen_test_runs(test, study, self.emulator)

    @property
    def has_emulator(self) -> bool:
        """Whether there are runs enough to predict any output."""
        return self._emulator is not None

    @property
    def emulator(self) -> LinkedGaSP:
        """The campaign's emulator, for a caller that has checked `has_emulator`."""
        assert self._emulator is not None
        return self._emulator

    @cached_property
    def outputs(self) -> list[str]:
        """The system's outputs that can be predicted."""
        if not self.has_emulator:
            return []
        return [name for name in self.system.outputs if not self.emulator.obstacle(name)]

    @cached_property
    def runs(self) -> xr.Dataset:
        """Every simulator's runs, without their fields."""
        field_dims = {dim for dims in self.system.fields.values() for dim in dims}
        return self.study.runs().drop_dims(field_dims, errors="ignore")

    @cached_property
    def history(self) -> xr.Dataset:
        """The estimated errors, and any goal's answer, as the runs were made."""
        return self.study.history()

    @cached_property
    def is_enumerated(self) -> bool:
        """Whether every point of the domain has been run, so that nothing is left to predict."""
        return self.has_emulator and is_enumerated(self.study, self.emulator, self.status)

    @cached_property
    def excused_runs(self) -> list[int]:
        """The failed runs whose inputs are not to blame."""
        return [run.id for run in self.study._snapshot().runs if run.excused]

    @cached_property
    def failures(self) -> list[Failures]:
        """The failed runs of each simulator that has any which are held against their inputs."""
        runs = self.runs
        choices = {name for name, span in self.system.inputs.items() if isinstance(span, Choice) and span.categorical}
        is_evidence = np.isin(runs.status.values, ["ok", "failed"]) & ~np.isin(runs.run.values, self.excused_runs)
        found = []
        for name, simulator in self.system.simulators.items():
            rows = (runs.model.values == name) & is_evidence
            failed = runs.status.values[rows] == "failed"
            if not failed.any():
                continue
            inputs = {variable: runs[variable].values[rows] for variable in simulator.inputs if variable in runs}
            # Only NaN differs from itself, and unlike isnan that test takes text too.
            without_gaps = {variable: values for variable, values in inputs.items() if (values == values).all()}
            found.append(Failures.of(name, without_gaps, choices, failed))
        return found

    @cached_property
    def scores(self) -> dict[str, xr.Dataset]:
        """The sections of validation scores that the runs allow, by the keys of SCORE_TITLES."""
        if not self.has_emulator:
            return {}
        return score_sections(self.emulator, self.study, self._test, self._folds, insist=False)
