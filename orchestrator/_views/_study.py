"""What plots and the report read of a campaign."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from simulators import System

if TYPE_CHECKING:
    import xarray as xr

    from emulation import LinkedGaSP


class Study(Protocol):
    """A Campaign is one. Nothing here writes."""

    directory: Path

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

    def status(self) -> dict[str, Any]: ...

    def runs(self, model: str | None = None) -> "xr.Dataset": ...

    def system_runs(self) -> "xr.Dataset": ...

    def history(self) -> "xr.Dataset": ...
