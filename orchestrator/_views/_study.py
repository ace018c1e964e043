"""What the plots and the report read of a campaign. They lie below `Campaign`, and so cannot import it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from simulators import System

from .._record import State
from ._reading import status_in
from ._status import Status

if TYPE_CHECKING:
    import xarray as xr

    from emulation import LinkedGaSP


class Study(Protocol):
    """The part of `Campaign` that only reads. Its members are documented there."""

    def _snapshot(self) -> State: ...

    @property
    def directory(self) -> Path: ...

    @property
    def system(self) -> System: ...

    @property
    def settings(self) -> dict[str, Any]: ...

    @property
    def goal(self) -> dict[str, Any]: ...

    @property
    def emulator(self) -> "LinkedGaSP": ...

    def composite(self) -> "LinkedGaSP": ...

    def outliers(self) -> "xr.Dataset": ...

    def runs(self, model: str | None = None) -> "xr.Dataset": ...

    def system_runs(self) -> "xr.Dataset": ...

    def history(self) -> "xr.Dataset": ...


def status_of(study: Study) -> Status:
    """Read a campaign's status as typed values, where its own `status` method gives the public dict."""
    return status_in(study._snapshot())
