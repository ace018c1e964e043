"""The append-only JSON Lines file that is a campaign's only truth. docs/formats.md lists its events."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._errors import CampaignError, log
from .._stored import JOURNAL, sync_folder

FORMAT = 1

Record = dict[str, Any]  # one line's JSON


def _line(event: Record) -> bytes:
    return json.dumps(event, allow_nan=False, separators=(",", ":")).encode() + b"\n"


class Journal:
    """Anyone may read. Only the holder of the campaign's lock may append, having read to the end."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / JOURNAL
        self._offset = 0  # the end of the last whole record read
        self._lines = 0

    def create(self, header: Record) -> None:
        partial = self.path.with_suffix(".new")
        with partial.open("wb") as file:
            file.write(_line(header))
            file.flush()
            os.fsync(file.fileno())
        partial.replace(self.path)
        sync_folder(self.path.parent)

    def read(self) -> Iterator[tuple[int, Record]]:
        """The line number and event of each record not yet read. A last line cut short is passed over."""
        try:
            file = self.path.open("rb")
        except (FileNotFoundError, NotADirectoryError):
            raise CampaignError(
                f"{self.path.parent} is not a campaign folder: it has no {JOURNAL}. Begin with run, ask or import."
            ) from None
        with file:
            file.seek(self._offset)
            for line in file:
                number = self._lines + 1
                try:
                    event = json.loads(line) if line.strip() else None
                    if line.strip() and not isinstance(event, dict):
                        raise ValueError("it is not an event")
                except ValueError as error:
                    if self._offset and (not line.endswith(b"\n") or not file.read().strip()):
                        return
                    raise self.damaged(number, error) from None
                if not self._offset:
                    self._check_header(event or {})
                self._offset += len(line)
                self._lines += line.endswith(b"\n")
                if event is not None:
                    yield number, event
        if not self._offset:
            raise self.damaged(1, "the file is empty")

    def _check_header(self, event: Record) -> None:
        if event.get("event") != "campaign" or not isinstance(event.get("format"), int):
            raise self.damaged(1, "it is not a campaign's header")
        if event["format"] > FORMAT:
            raise CampaignError(
                f"{self.path} has format {event['format']}, from a newer linkgasp; this one reads up to {FORMAT}. "
                "Upgrade linkgasp."
            )

    def damaged(self, line: int, cause: object) -> CampaignError:
        return CampaignError(f"{self.path} is damaged at line {line} ({cause}). Restore or mend that line.")

    def append(self, event: Record) -> None:
        """Write one event, and sync it. If that fails, the journal is left as it was."""
        data = _line(event)
        try:
            with self.path.open("r+b", buffering=0) as file:
                file.seek(self._offset - 1)
                if file.read(1) != b"\n":
                    data = b"\n" + data
                if torn := file.read():
                    log.warning("The journal's last line was cut short. It is set aside in journal.torn.")
                    with self.path.with_suffix(".torn").open("ab") as aside:
                        aside.write(torn + b"\n")
                    file.truncate(file.seek(self._offset))
                try:
                    rest = memoryview(data)
                    while rest:
                        rest = rest[file.write(rest) :]
                    os.fsync(file.fileno())
                except OSError:
                    file.truncate(self._offset)
                    raise
        except OSError as error:
            raise CampaignError(
                f"Cannot write to {self.path}: {error.strerror}. The journal is whole: put that right, then resume."
            ) from error
        self._offset += len(data)
        self._lines += data.count(b"\n")
