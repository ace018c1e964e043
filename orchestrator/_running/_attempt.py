"""Call a simulator, and say how that turned out."""

import contextlib
import errno
import sys
import time
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from simulators import Model, RunInterruptedError, SimulatorError, UnreachableError
from simulators._support import file_digest, require_room

from .._errors import printable
from .._stored import CutOff, Failed, Fatal, Field, Inputs, Outcome, Succeeded, packed, unpacked

LONGEST_REASON = 1000
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)

Sources = Mapping[str, str | None]  # files, each with its digest when the driver started


@dataclass(frozen=True, slots=True, kw_only=True)
class Call:
    inputs: Inputs
    sources: Sources
    simulator: str | None  # its digest


def describe(error: BaseException) -> str:
    kind = "" if isinstance(error, SimulatorError) else f"{type(error).__name__}: "
    try:
        return printable((kind + str(error))[:LONGEST_REASON])
    except Exception:  # noqa: BLE001  (the user's exception has a __str__ that raises)
        return type(error).__name__


def changed_among(sources: Sources) -> list[str]:
    return [path for path, digest in sources.items() if file_digest(Path(path)) != digest]


def was_changed(path: str) -> str:
    return (
        f"{path} was changed or removed after the driver started, and a driver's runs must all use the same files. "
        "Resume to go on with it as it is now."
    )


def not_yet_imported(sources: Sources) -> Sources:
    """Those that can still affect this process."""
    files = {getattr(module, "__dict__", {}).get("__file__") for module in list(sys.modules.values())}
    return {path: digest for path, digest in sources.items() if path not in files}


def attempt(model: Model, call: Call, folder: Path, *, log: bool = False) -> Outcome:
    """Run the simulator, which is loaded, in this process. With `log`, a traceback goes to stderr."""
    if changed := changed_among(call.sources):
        return Fatal(was_changed(changed[0]))
    read_later, started, clock = not_yet_imported(call.sources), time.time(), time.perf_counter()
    outcome: Outcome
    try:
        fields = {name: value for name, value in call.inputs.items() if isinstance(value, Field)}
        labelled = hasattr(model.adapter, "with_fields")
        arrays = {name: unpacked(value, model.fields[name], labelled=labelled) for name, value in fields.items()}
        values = model.run(call.inputs | arrays, folder)
        values |= {name: packed(values[name], dims) for name, dims in model.fields.items() if name in model.outputs}
        values |= {name: replace(value, blobs=None) for name, value in fields.items()}
    except RunInterruptedError as error:
        outcome = CutOff(describe(error), counts=not isinstance(error, UnreachableError))
    except BaseException as error:  # whatever a simulator raises is that run's result
        if isinstance(error, KeyboardInterrupt):
            raise
        if log and not isinstance(error, SimulatorError):
            with contextlib.suppress(OSError, ValueError):  # the log is on a full disk, or was closed
                traceback.print_exc()
        outcome = Failed(describe(error), started=started, seconds=time.perf_counter() - clock)
        if isinstance(error, OSError) and error.errno in _NO_ROOM:
            outcome = Fatal(describe(error), counts=True)
    else:
        outputs, sent = ({name: values[name] for name in names} for names in (model.outputs, model.inputs))
        seconds, inputs = time.perf_counter() - clock, None if sent.items() <= call.inputs.items() else sent
        outcome = Succeeded(outputs, inputs=inputs, started=started, seconds=seconds, simulator=call.simulator)
    if changed := changed_among(read_later):
        return Fatal(was_changed(changed[0]))
    return outcome


def unless_disk_is_full(outcome: Outcome, folder: Path) -> Outcome:
    if isinstance(outcome, Failed):
        try:
            require_room(folder)
        except OSError as error:
            return Fatal(f"{error.strerror} ({outcome.reason})", counts=True)
    return outcome
