"""Running a command in a run's folder, and wording the ways in which that can fail."""

import os
import signal
from collections.abc import Sequence
from pathlib import Path

from ..._errors import RunInterruptedError, SimulatorError
from ._full_disk import DiskWatch
from ._processes import Streams, run_program
from ._run_files import STDERR, STDOUT, tail_of_logs

_SIGNALS_FROM_OUTSIDE = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)


def execute(
    arguments: list[str],
    folder: Path,
    *,
    name: str,
    env: dict[str, str],
    stdin: str | None,
    results: Sequence[str],
    background: float | None,
) -> None:
    """Run the program that the user calls `name`. Raise unless it succeeded, with room on the disk for `results`."""
    disk = DiskWatch(folder)
    status = run_program(
        arguments,
        folder,
        env=os.environ | env,
        streams=Streams(folder / (stdin or os.devnull), folder / STDOUT, folder / STDERR),
        background=background,
        look=disk.note_if_full,
    )
    disk.require_room([folder / file for file in results])
    if status != 0:
        raise _exit_error(name, status, folder)


def _exit_error(program: str, status: int, folder: Path) -> SimulatorError:
    """The error for an exit status that is not zero."""
    signal_number = -status if status < 0 else status - 128  # the second is how a shell reports its child's end
    if signal_number in _SIGNALS_FROM_OUTSIDE:
        return RunInterruptedError(f'"{program}" was ended by {signal.Signals(signal_number).name}.')
    if status > 0:
        how = f"exited with status {status}"
    else:
        how = f"was killed by a signal ({signal.strsignal(signal_number)})"
    words = tail_of_logs(folder)
    return SimulatorError(f'"{program}" {how}: {words}' if words else f'"{program}" {how}.')
