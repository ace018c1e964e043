"""Call a simulator once, and turn whatever happens into an outcome.

A field is a variable that is an array.
"""

import contextlib
import errno
import sys
import time
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from simulators import Model, RunInterruptedError, SimulatorError, UnreachableError
from simulators._support import (
    ByPosition,
    Digest,
    KnownFiles,
    changed_link_message,
    file_digest,
    learn_files,
    require_room,
)

from .._errors import printable
from .._stored import CutOff, Failed, Fatal, Field, Inputs, Outcome, Succeeded, pack_field, unpack_field

# A reason is cut to this many characters, so that any failure fits in the room that its run has reserved.
LONGEST_REASON = 1000
_DISK_FULL_ERRORS = (errno.ENOSPC, errno.EDQUOT)

# The paths of files, each with the digest that it had when the driver started.
Sources = Mapping[str, str | None]


@dataclass(frozen=True, slots=True, kw_only=True)
class Call:
    """What one attempt needs beside the simulator itself."""

    inputs: Inputs
    sources: Sources  # the files that must not have changed
    linked: Sources  # more such files, which the run uses where they are
    known: KnownFiles  # which spares the run from reading those
    notes: Path  # the file in which the simulator's adapter may keep what it learns, for this driver's later runs
    simulator_digest: str | None


def describe_error(error: BaseException) -> str:
    """Word an exception as a run's reason: short, printable, and with its class unless that is linkgasp's own."""
    prefix = "" if isinstance(error, SimulatorError) else f"{type(error).__name__}: "
    try:
        return printable((prefix + str(error))[:LONGEST_REASON])
    except Exception:  # noqa: BLE001  (the user's exception has a __str__ that raises)
        return type(error).__name__


def changed_files(sources: Sources) -> list[str]:
    return [path for path, digest in sources.items() if file_digest(Path(path)) != digest]


def changed_file_message(path: str) -> str:
    return (
        f"{path} was changed or removed while the campaign was running, and runs must not mix two versions of a "
        "simulator. Restore the file and resume, or just resume to use the new version."
    )


def file_of(module: object) -> str | None:
    """Return a module's file without asking the module, which might load lazily or not be a module at all."""
    return getattr(module, "__dict__", {}).get("__file__")


def not_yet_imported(sources: Sources) -> Sources:
    """Leave out the modules that this process has imported, since an edit to those can no longer affect it."""
    imported = {file_of(module) for module in list(sys.modules.values())}
    return {path: digest for path, digest in sources.items() if path not in imported}


def attempt(model: Model, call: Call, folder: Path, *, log: bool = False) -> Outcome:
    """Run a loaded simulator in this process. With `log`, an unexpected exception's traceback goes to stderr.

    The simulator's files are checked before the run and after it, so that no result comes from a mix of versions.
    """
    learn_files(call.known)
    changed = changed_files({**call.sources, **call.linked})
    if changed:
        return Fatal(changed_file_message(changed[0]))
    keep_notes_in = getattr(model.adapter, "keep_notes_in", None)
    if keep_notes_in:
        keep_notes_in(call.notes)
    read_during_run = not_yet_imported(call.sources)
    outcome = _outcome_of_running(model, call, folder, log=log)
    changed = changed_files(call.linked)
    if changed:
        return Fatal(f"{changed_link_message(changed[0])} If you changed it yourself, resume to use the new version.")
    changed = changed_files(read_during_run)
    if changed:
        return Fatal(changed_file_message(changed[0]))
    return outcome


def _outcome_of_running(model: Model, call: Call, folder: Path, *, log: bool) -> Outcome:
    started = time.time()
    clock = time.perf_counter()
    try:
        values = _run(model, call.inputs, folder)
    except RunInterruptedError as error:
        return CutOff(describe_error(error), counts=not isinstance(error, UnreachableError))
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # noqa: BLE001  (whatever a simulator raises is that run's result)
        if log and not isinstance(error, SimulatorError):
            with contextlib.suppress(OSError, ValueError):  # the log is on a full disk, or was closed
                traceback.print_exc()
        if isinstance(error, OSError) and error.errno in _DISK_FULL_ERRORS:
            return Fatal(describe_error(error), counts=True)
        return Failed(describe_error(error), started=started, seconds=time.perf_counter() - clock)

    seconds = time.perf_counter() - clock
    sent = {name: values[name] for name in model.inputs}
    was_sent_as_asked = sent.items() <= call.inputs.items()
    return Succeeded(
        {name: values[name] for name in model.outputs},
        inputs=None if was_sent_as_asked else sent,
        started=started,
        seconds=seconds,
        simulator=_digest_of_run(call.simulator_digest, values),
    )


def _digest_of_run(digest: str | None, values: Inputs) -> str | None:
    """Only a run shows whether a simulator gives its outputs by position, so that their order counts."""
    if digest is None or isinstance(values, ByPosition):
        return digest
    return str(Digest.read(digest).with_outputs_by_name())


def _run(model: Model, inputs: Inputs, folder: Path) -> Inputs:
    """Return the outputs and the inputs as they were really sent, with each field in its stored form."""
    input_fields = {name: value for name, value in inputs.items() if isinstance(value, Field)}
    wants_labels = hasattr(model.adapter, "with_fields")
    arrays = {
        name: unpack_field(field, model.fields[name], labelled=wants_labels) for name, field in input_fields.items()
    }
    values = model.run(inputs | arrays, folder)
    for name, dims in model.fields.items():
        if name in model.outputs:
            values[name] = pack_field(values[name], dims)
    for name, field in input_fields.items():
        values[name] = replace(field, blobs=None)  # the driver has these arrays already
    return values


def excuse_if_disk_is_full(outcome: Outcome, folder: Path) -> Outcome:
    """Blame a failure on the disk if that is full, so that the run is made again and its inputs are not avoided."""
    if isinstance(outcome, Failed):
        try:
            require_room(folder)
        except OSError as error:
            return Fatal(f"{error.strerror} ({outcome.reason})", counts=True)
    return outcome
