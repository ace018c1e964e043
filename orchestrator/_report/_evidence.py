"""What the report is drawn from. Each part is worked out once."""

from functools import cached_property
from typing import Any

import xarray as xr

from emulation import LinkedGaSP

from .._errors import NotReadyError
from .._views import Study, score_sections


class Evidence:
    """The arguments are those of `Campaign.report`."""

    def __init__(self, study: Study, test: Any = None, folds: int | None = None, target: float | None = None) -> None:
        self.study, self.system, self._test, self._folds = study, study.system, test, folds
        self.found: LinkedGaSP | None
        try:
            self.found, self.obstacle = study.emulator, ""
        except NotReadyError as error:
            self.found, self.obstacle = None, str(error)
        self.status = study.status()
        self.target = target or self.status["target_error"]

    @property
    def emulator(self) -> LinkedGaSP:
        assert self.found is not None
        return self.found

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
    def scores(self) -> dict[str, xr.Dataset]:
        """By the keys of SCORE_TITLES."""
        return score_sections(self.emulator, self.study, self._test, self._folds, insist=False) if self.found else {}
