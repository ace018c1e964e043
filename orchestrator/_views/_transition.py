# TRANSITION: this whole file.
from typing import Any

from .._record import Ledger
from ._html import status_html
from ._reading import read_status
from ._status import Status
from ._text import simulator_rows, status_lines


class Summary(dict[str, Any]):
    def __init__(self, status: Status) -> None:
        super().__init__(status.as_dict())
        self.typed = status


def summarise(ledger: Ledger, driven: bool | None = None) -> dict[str, Any]:
    return Summary(read_status(ledger, driven))


def headline(summary: Any) -> list[str]:
    return status_lines(summary.typed)


def model_rows(summary: Any) -> list[list[str]]:
    return simulator_rows(summary.typed)


def as_html(summary: Any) -> str:
    return status_html(summary.typed)
