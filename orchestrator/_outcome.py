"""How one run ended, and the file in its folder that says so.

An outcome's status is "ok" or "failed", which are final; "interrupted", which is tried again; or "fatal",
which stops the campaign without blaming the run.
"""

import errno
import json
import os
import shutil
import time
import traceback
from pathlib import Path
from typing import Any

from simulators import Model, SimulatorError

from ._journal import sync_folder

Outcome = dict[str, Any]

RESULT, LOCK, CANCEL = "result.json", "lock", "cancel"
_LONGEST_REASON = 1000


def describe(error: BaseException) -> str:
    text = str(error) if isinstance(error, SimulatorError) else f"{type(error).__name__}: {error}"
    return text[:_LONGEST_REASON].encode(errors="replace").decode()


def attempt(model: Model, inputs: dict[str, float], folder: Path | None, *, log: bool = False) -> Outcome:
    """Run the simulator in this process. With `log`, a traceback goes to stderr."""
    started, clock = time.time(), time.perf_counter()
    try:
        values = model.run(inputs, folder)
    except (Exception, SystemExit) as error:  # noqa: BLE001  (whatever a simulator raises is that run's result)
        if log and not isinstance(error, SimulatorError):
            traceback.print_exc()
        full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
        outcome: Outcome = {"status": "fatal" if full else "failed", "reason": describe(error)}
    else:
        outcome = {"status": "ok", "outputs": {name: values[name] for name in model.outputs}}
        if (sent := {name: values[name] for name in model.inputs}) != inputs:
            outcome["inputs"] = sent
    return outcome | {"started": started, "seconds": time.perf_counter() - clock}


def unless_disk_is_full(outcome: Outcome, folder: Path) -> Outcome:
    if outcome["status"] == "failed" and shutil.disk_usage(folder).free < 4096:
        return outcome | {"status": "fatal", "reason": f"No space left on device ({outcome['reason']})"}
    return outcome


def reserve(draft: Path) -> None:
    """Claim the result's disk space before the run, so that a disk that fills meanwhile cannot lose it."""
    draft.write_bytes(b" " * 4096)


def write(draft: Path, outcome: Outcome) -> None:
    with draft.open("r+b") as file:
        file.truncate(file.write(json.dumps(outcome).encode()))
        file.flush()
        os.fsync(file.fileno())


def publish(draft: Path, outcome: Outcome) -> None:
    """Make a final outcome the run's result, atomically."""
    write(draft, outcome)
    draft.replace(draft.with_name(RESULT))
    sync_folder(draft.parent)


def read(path: Path) -> Outcome | None:
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):  # a draft that is still blank holds no outcome
        return None
