"""Call a simulator, and say how that turned out."""

import errno
import shutil
import time
import traceback
from pathlib import Path

from simulators import Model, SimulatorError

from .._stored import Failed, Fatal, Outcome, Succeeded, Values

_LONGEST_REASON = 1000


def describe(error: BaseException) -> str:
    text = str(error) if isinstance(error, SimulatorError) else f"{type(error).__name__}: {error}"
    return text[:_LONGEST_REASON].encode(errors="replace").decode()


def attempt(model: Model, inputs: Values, folder: Path | None, *, log: bool = False) -> Succeeded | Failed | Fatal:
    """Run the simulator in this process. With `log`, a traceback goes to stderr."""
    started, clock = time.time(), time.perf_counter()
    try:
        values = model.run(inputs, folder)
    except (Exception, SystemExit) as error:  # noqa: BLE001  (whatever a simulator raises is that run's result)
        if log and not isinstance(error, SimulatorError):
            traceback.print_exc()
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            return Fatal(describe(error))
        return Failed(describe(error), started=started, seconds=time.perf_counter() - clock)
    outputs, sent = ({name: values[name] for name in names} for names in (model.outputs, model.inputs))
    seconds = time.perf_counter() - clock
    return Succeeded(outputs, inputs=sent if sent != inputs else None, started=started, seconds=seconds)


def unless_disk_is_full(outcome: Outcome, folder: Path) -> Outcome:
    if isinstance(outcome, Failed) and shutil.disk_usage(folder).free < 4096:
        return Fatal(f"No space left on device ({outcome.reason})")
    return outcome
