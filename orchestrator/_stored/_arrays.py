"""The arrays beside a journal. Each is named by its digest, and is on the disk before any line names it."""

import contextlib
import os
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from .._errors import CampaignError
from ._fields import Field, as_text, digest_of, from_npy
from ._files import open_own, open_plain, sync_folder


@dataclass(frozen=True, slots=True)
class Arrays:
    campaign: Path
    derived: dict[Any, Any] = field(default_factory=dict, compare=False)  # small things worked out from them

    def _path(self, digest: str) -> Path:
        return self.campaign / "arrays" / f"{digest}.npy"

    def _read(self, digest: str) -> bytes:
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

    def load(self, value: Field, dim: str | None = None) -> Any:
        """A field's array, or its coordinates along a dimension."""
        digest = (value.coords or {})[dim] if dim else value.digest
        return from_npy(value.carried(digest) or self._read(digest))

    def carrying(self, value: Field) -> Field:
        """The field with its arrays, for a worker that may not see this folder."""
        return replace(value, blobs={name: as_text(value.carried(name) or self._read(name)) for name in value.digests})

    def keep(self, values: Iterable[Field]) -> None:
        """Write all that these fields carry, durably. A fault is an OSError."""
        carried = {digest: value for value in values for digest in value.blobs or ()}
        for digest, value in carried.items():
            (path := self._path(digest)).parent.mkdir(exist_ok=True)
            if digest_of(data := value.carried(digest) or b"") != digest:
                raise CampaignError(
                    f"The array {digest} was damaged on its way from a worker. Delete its run's folder."
                )
            with contextlib.suppress(CampaignError):
                self._read(digest)
                continue
            draft = path.with_name(f".{digest}.draft")
            try:
                with open(open_own(draft, os.O_WRONLY | os.O_TRUNC), "wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
        if carried:
            sync_folder(self.campaign / "arrays")
            sync_folder(self.campaign)
