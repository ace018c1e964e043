"""What the report is drawn from. Each part is worked out once."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from emulation import LinkedGaSP, validate
from simulators import Choice

from .._errors import NotReadyError
from .._views import Study, score_sections
from ._failures import Failures
from ._test_runs import is_enumerated, sifted


class Evidence:
    """The arguments are those of `Campaign.report`."""

    def __init__(self, study: Study, test: Any = None, folds: int | None = None, target: float | None = None) -> None:
        self.study, self.system, self._test, self._folds = study, study.system, test, folds
        self.found: LinkedGaSP | None
        try:
            self.found, self.obstacle = study.emulator, ""
        except NotReadyError as error:
            self.found, self.obstacle = None, str(error)
        self.status, self.of_test = study.status(), list[str]()
        if self.found and test is not None:
            validate(self.found, test)  # which says what is wrong with them, if anything is
            self._test, self.of_test = sifted(test, study, self.found)
        self.target = target or self.status["target_error"]

    @property
    def emulator(self) -> LinkedGaSP:
        assert self.found is not None
        return self.found

    @property
    def has_answer(self) -> bool:
        """Whether there is a goal, and it has one."""
        return bool(self.status["goal"] and self.status["answer"] and self.status["answer"]["values"])

    @cached_property
    def outputs(self) -> list[str]:
        """Those that can be predicted."""
        return [name for name in self.system.outputs if self.found and not self.found.obstacle(name)]

    @cached_property
    def runs(self) -> xr.Dataset:
        """Without their fields."""
        dims = {dim for dims in self.system.fields.values() for dim in dims}
        return self.study.runs().drop_dims(dims, errors="ignore")

    @cached_property
    def is_enumerated(self) -> bool:
        return bool(self.found) and is_enumerated(self.study, self.emulator, self.status)

    @cached_property
    def failures(self) -> list[Failures]:
        """Of each model that has any."""
        runs, found = self.runs, []
        choices = {name for name, span in self.system.inputs.items() if isinstance(span, Choice)}
        for name, model in self.system.models.items():
            rows = (runs.model.values == name) & np.isin(runs.status.values, ["ok", "failed"])
            if (failed := runs.status.values[rows] == "failed").any():
                inputs = {v: runs[v].values[rows] for v in model.inputs if v in runs}
                found.append(Failures.of(name, {v: x for v, x in inputs.items() if (x == x).all()}, choices, failed))
        return found

    @cached_property
    def scores(self) -> dict[str, xr.Dataset]:
        """By the keys of SCORE_TITLES."""
        return score_sections(self.emulator, self.study, self._test, self._folds, insist=False) if self.found else {}
