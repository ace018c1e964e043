"""A run's folder: its lock, its attempts, and the file that says how it ended."""

import hashlib
import json
import os
import re
from dataclasses import dataclass
from pathlib import Path

from .._stored import Failed, Outcome, Succeeded, Values, encoded, is_locked, outcome_from, sync_folder

_RESULT = "result.json"


def folder_name(campaign: str, id: int, model: str, inputs: Values) -> str:
    """The digest ties the folder to this campaign and these inputs, so a stale result is never taken for this one."""
    digest = hashlib.sha256(json.dumps([campaign, model, inputs]).encode()).hexdigest()[:8]
    return f"{id:06d}-{re.sub(r'[^A-Za-z0-9_]', '_', model)[:40]}-{digest}"


def _read(path: Path) -> Outcome | None:
    try:
        return outcome_from(json.loads(path.read_bytes()))
    except (FileNotFoundError, ValueError):  # a draft that is still blank holds no outcome
        return None


@dataclass(frozen=True, slots=True)
class RunFolder:
    path: Path

    @classmethod
    def within(cls, directory: str | Path, name: str) -> "RunFolder":
        return cls(Path(directory, "runs", name))

    @property
    def lock(self) -> Path:
        """Held by every process of the run, for as long as one lives."""
        return self.path / "lock"

    @property
    def cancel(self) -> Path:
        """While this exists, the run's supervisor ends it and no attempt starts."""
        return self.path / "cancel"

    def is_running(self) -> bool:
        return bool(is_locked(self.lock))

    def attempts(self) -> int:
        return len(list(self.path.glob("attempt-*/")))

    def has_result(self) -> bool:
        return (self.path / _RESULT).exists()

    def result(self) -> Succeeded | Failed | None:
        outcome = _read(self.path / _RESULT)
        return outcome if isinstance(outcome, Succeeded | Failed) else None


@dataclass(frozen=True, slots=True)
class Draft:
    """One attempt's outcome, until it is published as the run's result."""

    path: Path

    @property
    def folder(self) -> RunFolder:
        return RunFolder(self.path.parent)

    @property
    def leader(self) -> Path:
        """Holds the number of the simulator's process group."""
        return self.path.with_suffix(".pid")

    def reserve(self) -> None:
        """Claim the result's disk space before the run, so that a disk that fills meanwhile cannot lose it."""
        self.path.write_bytes(b" " * 4096)

    def read(self) -> Outcome | None:
        return _read(self.path)

    def write(self, outcome: Outcome) -> None:
        with self.path.open("r+b") as file:
            file.truncate(file.write(json.dumps(encoded(outcome)).encode()))
            file.flush()
            os.fsync(file.fileno())

    def conclude(self, outcome: Outcome) -> None:
        """Write the outcome and, if it is final, make it the run's result, atomically."""
        self.write(outcome)
        if isinstance(outcome, Succeeded | Failed):
            self.path.replace(self.path.with_name(_RESULT))
            sync_folder(self.path.parent)
