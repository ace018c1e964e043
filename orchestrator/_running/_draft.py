"""The file that takes one attempt's outcome: reserved before the run, written after it, and renamed as the result.

A field is a variable that is an array, and its values are its cells.
"""

import json
import os
from collections.abc import Iterable
from dataclasses import dataclass

from .._stored import CutOff, Fatal, Outcome, open_plain, sync_folder, to_json_object
from ._attempt import LONGEST_REASON
from ._claim import Claim
from ._folder import CANCEL, FORGIVEN, RESULT, as_result, read_outcome

# The sizes, in bytes, from which the room for an outcome's JSON is reckoned.
_BYTES_PER_OUTCOME = 1024  # its status, times and digest
_BYTES_PER_CHARACTER = 12  # JSON writes the widest characters as two escapes of six
_BYTES_PER_NUMBER = 28  # the longest float has 24 characters, and ": " and ", " go with it
_BYTES_FOR_FIELDS = 16384  # the shapes, digests and summaries of fields
_BYTES_PER_CELL = 11  # eight bytes in base 64


def room_for(names: Iterable[str]) -> int:
    """Return the bytes that hold any outcome of a simulator with these variables, but for the cells of its fields."""
    for_failure = _BYTES_PER_CHARACTER * LONGEST_REASON
    for_success = sum(len(json.dumps(name)) + _BYTES_PER_NUMBER for name in names)
    return _BYTES_PER_OUTCOME + max(for_failure, for_success)


def room_for_cells(cells: int) -> int:
    """Return the further bytes for fields that have this many values and coordinates in all."""
    return _BYTES_FOR_FIELDS + _BYTES_PER_CELL * cells if cells else 0


@dataclass(frozen=True, slots=True)
class Draft:
    """One attempt's outcome, until it is published as the run's result.

    The run's folder is held open, so that the result lands in it even if the campaign is moved meanwhile.
    """

    folder: int  # a descriptor of the run's folder
    name: str

    @property
    def claim(self) -> Claim:
        return Claim(self.folder)

    def _folder_has(self, name: str) -> bool:
        return os.access(name, os.F_OK, dir_fd=self.folder)

    def is_cancelled(self) -> bool:
        return self._folder_has(CANCEL)

    def is_published(self) -> bool:
        """Say whether the draft has been renamed, either as the result or as forgiven."""
        return not self._folder_has(self.name)

    def reserve(self, size: int) -> None:
        """Claim the result's disk space before the run, so that a disk that fills meanwhile cannot lose it."""
        with open(open_plain(self.name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, within=self.folder), "wb") as file:
            file.write(b" " * size)

    def read(self) -> Outcome | None:
        """Return the outcome that has been written, under whichever name it has by now."""
        for name in (self.name, self.name + FORGIVEN):
            if self._folder_has(name):
                return read_outcome(name, self.folder)
        return as_result(read_outcome(RESULT, self.folder))

    def write(self, outcome: Outcome, *, last: bool = False) -> None:
        """Write and sync an outcome. Until the `last` one, blanks after it keep the reserved space."""
        with open(open_plain(self.name, os.O_WRONLY, within=self.folder), "wb") as file:
            data = json.dumps(to_json_object(outcome, bulk=True)).encode()
            if not last:
                data = data.ljust(os.fstat(file.fileno()).st_size)
            length = file.write(data)
            file.truncate(length)
            file.flush()
            os.fsync(file.fileno())

    def conclude(self, outcome: Outcome) -> None:
        """Write the attempt's last outcome. A success or a failure then becomes the run's result, atomically."""
        self.write(outcome, last=True)
        if as_result(outcome):
            self.claim.say("finished")
            self._rename(RESULT)
        else:
            self.claim.say("over")
            if isinstance(outcome, Fatal | CutOff) and not outcome.counts:
                self._rename(self.name + FORGIVEN)

    def _rename(self, name: str) -> None:
        os.rename(self.name, name, src_dir_fd=self.folder, dst_dir_fd=self.folder)
        sync_folder(self.folder)
