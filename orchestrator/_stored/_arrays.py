"""The folder of arrays beside a journal, which holds the values and the coordinates of fields.

Each array is a .npy file named by its digest. It is on the disk before any line of the journal names it.

A field is a variable that is an array.
"""

import os
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._errors import CampaignError
from ._fields import Field, as_base64, axis_from_npy, digest_of, from_npy
from ._files import open_own, open_plain, sync_folder, write_synced

if TYPE_CHECKING:
    import numpy as np

    from simulators._support import GridAxis


@dataclass(frozen=True, slots=True)
class Arrays:
    """The arrays of the campaign whose folder is `campaign`."""

    campaign: Path
    # A cache of small things that are worked out from arrays. All the copies of a state share it.
    derived: dict[Hashable, Any] = field(default_factory=dict, compare=False)

    def load(self, value: Field) -> "np.ndarray":
        """Return a field's array."""
        return from_npy(value.attached_file(value.digest) or self._read(value.digest))

    def axis(self, value: Field, dim: str) -> "GridAxis":
        """Return a field's coordinates along a dimension that has some."""
        key = value.axis_key(dim)
        if key in self.derived:
            return self.derived[key]
        digest, _, _ = key
        attached = value.attached_file(digest)
        axis = axis_from_npy(attached or self._read(digest), value, dim)
        if not attached:  # few sets of coordinates are ever recorded, while each run may bring its own
            self.derived[key] = axis
        return axis

    def with_arrays_attached(self, value: Field) -> Field:
        """Return the field with its arrays attached, for a worker that may not see this folder."""
        blobs = {digest: as_base64(value.attached_file(digest) or self._read(digest)) for digest in value.digests}
        return replace(value, blobs=blobs)

    def write_attached(self, values: Iterable[Field]) -> None:
        """Write and sync every array that is attached to these fields. A fault of the disk is an OSError."""
        carriers = {digest: value for value in values for digest in value.blobs or ()}
        if not carriers:
            return
        for digest, value in carriers.items():
            self._folder.mkdir(exist_ok=True)
            data = value.attached_file(digest) or b""
            if digest_of(data) != digest:
                raise CampaignError(
                    f"The array {digest} was damaged on its way from a worker. Delete its run's folder."
                )
            if not self._is_intact(digest):
                self._write(digest, data)
        sync_folder(self._folder)
        sync_folder(self.campaign)

    @property
    def _folder(self) -> Path:
        return self.campaign / "arrays"

    def _path(self, digest: str) -> Path:
        return self._folder / f"{digest}.npy"

    def _read(self, digest: str) -> bytes:
        """Return the contents of an array's file, once they have been checked against their digest."""
        try:
            with open(open_plain(self._path(digest), os.O_RDONLY), "rb") as file:
                data = file.read()
        except OSError as error:
            fault = f"cannot be read ({error.strerror})"
        else:
            if digest_of(data) == digest:
                return data
            fault = "is damaged"
        raise CampaignError(
            f"{self._path(digest)} {fault}. A campaign with fields needs its arrays folder as well as its journal: "
            "restore that file from a copy."
        )

    def _is_intact(self, digest: str) -> bool:
        try:
            self._read(digest)
        except CampaignError:
            return False
        return True

    def _write(self, digest: str, data: bytes) -> None:
        """Write an array's file, which takes its name only once it is whole and synced."""
        draft = self._folder / f".{digest}.draft"
        try:
            write_synced(open_own(draft, os.O_WRONLY | os.O_TRUNC), data)
            draft.replace(self._path(digest))
        finally:
            draft.unlink(missing_ok=True)
