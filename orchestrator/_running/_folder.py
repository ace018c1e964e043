"""A run's folder, as the driver and the workers see it.

lock                        Held by every process of the run. `_claim.py` describes what it says.
attempt-N-XXXX/             The working folder of the Nth attempt, with its logs.
.attempt-N-XXXX.json        That attempt's outcome, until it becomes the result. `_draft.py` writes it.
.attempt-N-XXXX.json.forgiven    The same, for an attempt that does not count against `retries`.
result.json                 The run's success or failure. It appears whole, by a rename.
cancel                      An order to end the run, which names the driver that gave it.
"""

import contextlib
import hashlib
import json
import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

from .._stored import Failed, Inputs, Outcome, Succeeded, Withdrawn, is_locked, open_own, open_plain, outcome_from
from ._claim import LOCK, last_statement, stage_elsewhere

RESULT = "result.json"
CANCEL = "cancel"
FORGIVEN = ".forgiven"

# These two are part of every folder's name, by which a later driver finds it, so they must not change.
_DIGEST_CHARACTERS = 8
_NAME_CHARACTERS = 40
# No more of an order to cancel is read than this, which is ample for a driver's name.
_ORDER_BYTES = 100


def folder_name(campaign: str, id: int, simulator: str, inputs: Inputs) -> str:
    """Name a run's folder. A digest ties it to this campaign and these inputs, so no stale result is taken for it."""
    identity = json.dumps([campaign, simulator, inputs], default=lambda field: field.digest)
    digest = hashlib.sha256(identity.encode()).hexdigest()[:_DIGEST_CHARACTERS]
    # The whole name is such as 000017-heat_flow-3fa9c2d4, for run 17 of "heat flow".
    safe_name = re.sub(r"[^A-Za-z0-9_]", "_", simulator)[:_NAME_CHARACTERS]
    return f"{id:06d}-{safe_name}-{digest}"


def read_outcome(path: str | Path, within: int | None = None) -> Outcome | None:
    """Return the outcome in a file, or None if it holds none. `within` is a descriptor of the file's folder."""
    try:
        with open(open_plain(path, os.O_RDONLY, within=within), "rb") as file:
            outcome = outcome_from(json.loads(file.read()))
    except (OSError, ValueError, RecursionError):  # a draft that is still blank holds no outcome
        return None
    return None if isinstance(outcome, Withdrawn) else outcome  # only the journal can withdraw a run


def as_result(outcome: Outcome | None) -> Succeeded | Failed | None:
    """Return the outcome if it is the simulator's last word on the run, and otherwise None."""
    return outcome if isinstance(outcome, Succeeded | Failed) else None


@dataclass(frozen=True, slots=True)
class RunFolder:
    """The folder of one run, which need not exist yet."""

    path: Path

    @classmethod
    def within(cls, directory: str | Path, name: str) -> "RunFolder":
        """Return the folder of this name in a campaign's directory."""
        return cls(Path(directory, "runs", name))

    @classmethod
    def all_in(cls, directory: Path) -> list["RunFolder"]:
        """List the runs' folders in a campaign's directory."""
        paths = Path(directory, "runs").glob("*-*")
        return [cls(path) for path in paths if path.name.partition("-")[0].isdecimal()]

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def number(self) -> int:
        """The run's id."""
        return int(self.name.partition("-")[0])

    @property
    def lock(self) -> Path:
        """The file whose lock is held for as long as any process of the run lives."""
        return self.path / LOCK

    def exists(self) -> bool:
        """Say whether the folder is there. A link in its place does not count, since it could lead anywhere."""
        return self.path.is_dir() and not self.path.is_symlink()

    def result(self) -> Succeeded | Failed | None:
        return as_result(read_outcome(self.path / RESULT))

    def is_running(self) -> bool:
        return bool(is_locked(self.lock)) or self.is_going_elsewhere()

    def is_going_elsewhere(self) -> bool:
        """Say whether another host has the run under a lock that does not show here, or has a result on its way."""
        return stage_elsewhere(self.lock) in ("beating", "finished") and not (self.path / RESULT).exists()

    def host(self) -> str:
        """Return the name of the host that made the latest attempt, or "" if that is not known."""
        return last_statement(self.lock).host

    def cancel(self, driver: str = "") -> None:
        """Order the run's supervisor to end it, and this driver's tasks to start no further attempt."""
        if not self.exists():
            return
        # On a full disk the order cannot be written. The run then goes on, and is collected later.
        with contextlib.suppress(OSError), open(open_own(self.path / CANCEL, os.O_WRONLY | os.O_TRUNC), "w") as file:
            file.write(driver)

    def uncancel(self) -> None:
        (self.path / CANCEL).unlink(missing_ok=True)

    def is_cancelled(self, driver: str) -> bool:
        """Say whether this driver has cancelled the run. An earlier driver's order does not bind it."""
        try:
            with open(open_plain(self.path / CANCEL, os.O_RDONLY), "rb") as file:
                return file.read(_ORDER_BYTES) == driver.encode()
        except OSError:
            return False

    def attempts(self) -> int:
        return len(list(self.path.glob("attempt-*/")))

    def last_attempt(self) -> Path | None:
        """Return the working folder of the latest attempt, if there has been one."""
        return next(self.path.glob(f"attempt-{self.attempts()}-*/"), None)

    def counted_attempts(self) -> int:
        """Count the attempts that use up `retries`."""
        return self.attempts() - len(list(self.path.glob(f".attempt-*{FORGIVEN}")))

    def forgive(self) -> None:
        """Let the latest attempt, which must be over, use up no retry."""
        for draft in self.path.glob(f".attempt-{self.attempts()}-*.json"):
            with contextlib.suppress(OSError):
                draft.rename(draft.with_name(draft.name + FORGIVEN))

    def discard(self) -> None:
        """Remove the folder of a recorded run, unless its attempts left files."""
        with contextlib.suppress(OSError):
            if self.exists() and not any(self.path.glob("attempt-*/*")):
                shutil.rmtree(self.path)
