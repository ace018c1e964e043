"""A run's folder: its lock, its attempts, and the file that says how it ended."""

import contextlib
import hashlib
import json
import os
import re
import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from .._stored import (
    CutOff,
    Failed,
    Fatal,
    Inputs,
    Outcome,
    Succeeded,
    encoded,
    is_locked,
    open_own,
    open_plain,
    outcome_from,
    sync_folder,
)
from ._attempt import LONGEST_REASON
from ._claim import LOCK, Claim, last_said, said_elsewhere

_RESULT, _CANCEL, _FORGIVEN = "result.json", "cancel", ".forgiven"


def folder_name(campaign: str, id: int, model: str, inputs: Inputs) -> str:
    """The digest ties the folder to this campaign and these inputs, so a stale result is never taken for this one."""
    digest = hashlib.sha256(
        json.dumps([campaign, model, inputs], default=lambda field: field.digest).encode()
    ).hexdigest()[:8]
    return f"{id:06d}-{re.sub(r'[^A-Za-z0-9_]', '_', model)[:40]}-{digest}"


def _read(path: str | Path, within: int | None = None) -> Outcome | None:
    try:
        with open(open_plain(path, os.O_RDONLY, within=within), "rb") as file:
            return outcome_from(json.loads(file.read()))
    except (OSError, ValueError, RecursionError):  # a draft that is still blank holds no outcome
        return None


def _ending(outcome: Outcome | None) -> Succeeded | Failed | None:
    return outcome if isinstance(outcome, Succeeded | Failed) else None


def room_for(names: Iterable[str]) -> int:
    """The bytes that any outcome of a model with these variables fits in."""
    return 1024 + max(12 * LONGEST_REASON, sum(len(json.dumps(name)) + 28 for name in names))


def room_for_cells(cells: int) -> int:
    """The further bytes for fields with this many values and coordinates, as text."""
    return 16384 + 11 * cells if cells else 0


@dataclass(frozen=True, slots=True)
class RunFolder:
    path: Path

    @classmethod
    def within(cls, directory: str | Path, name: str) -> "RunFolder":
        return cls(Path(directory, "runs", name))

    @classmethod
    def all_in(cls, directory: Path) -> list["RunFolder"]:
        return [cls(path) for path in Path(directory, "runs").glob("*-*") if path.name.partition("-")[0].isdecimal()]

    @property
    def number(self) -> int:
        return int(self.path.name.partition("-")[0])

    @property
    def lock(self) -> Path:
        """Held by every process of the run, for as long as one lives."""
        return self.path / LOCK

    def is_own(self) -> bool:
        """Whether it is a folder, and no link to one."""
        return self.path.is_dir() and not self.path.is_symlink()

    def cancel(self, driver: str = "") -> None:
        """The run's supervisor ends it, and this driver's tasks start no attempt."""
        if self.is_own():
            # On a full disk the run goes on, and is collected later.
            with (
                contextlib.suppress(OSError),
                open(open_own(self.path / _CANCEL, os.O_WRONLY | os.O_TRUNC), "w") as file,
            ):
                file.write(driver)

    def uncancel(self) -> None:
        (self.path / _CANCEL).unlink(missing_ok=True)

    def is_cancelled(self, driver: str) -> bool:
        try:
            with open(open_plain(self.path / _CANCEL, os.O_RDONLY), "rb") as file:
                return file.read(100) == driver.encode()
        except OSError:
            return False

    def is_going_elsewhere(self) -> bool:
        """Whether another host is making it under a lock that does not show here, or has a result that does not yet."""
        return said_elsewhere(self.lock) in ("beating", "finished") and not (self.path / _RESULT).exists()

    def is_running(self) -> bool:
        return bool(is_locked(self.lock)) or self.is_going_elsewhere()

    def host(self) -> str:
        """That of its latest attempt."""
        return last_said(self.lock)[0]

    def attempts(self) -> int:
        return len(list(self.path.glob("attempt-*/")))

    def last_attempt(self) -> Path | None:
        return next(self.path.glob(f"attempt-{self.attempts()}-*/"), None)

    def starts(self) -> int:
        """The attempts that count against `retries`."""
        return self.attempts() - len(list(self.path.glob(f".attempt-*{_FORGIVEN}")))

    def forgive(self) -> None:
        """Let the latest attempt, which is over, not count."""
        for draft in self.path.glob(f".attempt-{self.attempts()}-*.json"):
            with contextlib.suppress(OSError):
                draft.rename(draft.with_name(draft.name + _FORGIVEN))

    def discard(self) -> None:
        """Remove the folder of a recorded run, unless its attempts left files."""
        with contextlib.suppress(OSError):
            if self.is_own() and not any(self.path.glob("attempt-*/*")):
                shutil.rmtree(self.path)

    def result(self) -> Succeeded | Failed | None:
        return _ending(_read(self.path / _RESULT))


@dataclass(frozen=True, slots=True)
class Draft:
    """One attempt's outcome, until it is published as the run's result.

    The run's folder is held open, so that the result lands in it even if the campaign is moved meanwhile.
    """

    folder: int
    name: str

    @property
    def claim(self) -> Claim:
        return Claim(self.folder)

    def _exists(self, name: str) -> bool:
        return os.access(name, os.F_OK, dir_fd=self.folder)

    def is_cancelled(self) -> bool:
        return self._exists(_CANCEL)

    def is_published(self) -> bool:
        return not self._exists(self.name)

    def reserve(self, size: int) -> None:
        """Claim the result's disk space before the run, so that a disk that fills meanwhile cannot lose it."""
        with open(open_plain(self.name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, within=self.folder), "wb") as file:
            file.write(b" " * size)

    def read(self) -> Outcome | None:
        for name in (self.name, self.name + _FORGIVEN):
            if self._exists(name):
                return _read(name, self.folder)
        return _ending(_read(_RESULT, self.folder))

    def write(self, outcome: Outcome, *, last: bool = False) -> None:
        """The reserve is kept, as blanks, until the `last` writing."""
        with open(open_plain(self.name, os.O_WRONLY, within=self.folder), "wb") as file:
            data = json.dumps(encoded(outcome, bulk=True)).encode()
            file.truncate(file.write(data if last else data.ljust(os.fstat(file.fileno()).st_size)))
            file.flush()
            os.fsync(file.fileno())

    def conclude(self, outcome: Outcome) -> None:
        """Write the outcome and, if it is final, make it the run's result, atomically."""
        self.write(outcome, last=True)
        self.claim.say("finished" if _ending(outcome) else "over")
        if _ending(outcome) or (isinstance(outcome, Fatal | CutOff) and not outcome.counts):
            name = _RESULT if _ending(outcome) else self.name + _FORGIVEN
            os.rename(self.name, name, src_dir_fd=self.folder, dst_dir_fd=self.folder)
            sync_folder(self.folder)
