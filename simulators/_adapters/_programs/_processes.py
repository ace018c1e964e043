"""Run a program to its end, and to the end of whatever it leaves running."""

import contextlib
import fcntl
import os
import select
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO

from .._errors import SimulatorError


def _group(leader: int) -> list[str]:
    """The names of the group's living processes. An orphan that nobody has reaped still counts for `killpg`."""
    try:
        os.killpg(leader, 0)
    except (ProcessLookupError, PermissionError):  # macOS refuses a group of zombies
        return []
    import psutil

    names = []
    for pid in psutil.pids():
        with contextlib.suppress(OSError, psutil.Error):
            if os.getpgid(pid) == leader and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                names.append(psutil.Process(pid).name())
    return names


@contextlib.contextmanager
def _now_and_then(look: Callable[[], None]) -> Iterator[None]:
    done, began = threading.Event(), time.monotonic()

    def watch() -> None:
        while not done.wait(min(0.02 + (time.monotonic() - began) / 100, 1.0)):
            with contextlib.suppress(OSError):  # a folder that cannot be reached is reported when it is read
                look()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _is_free(path: Path) -> bool:
    with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
        return _lock(file)
    return True


def _lock(file: IO[bytes]) -> bool:
    """False if another holds the lock. Where there are no locks, the other signs of life must do."""
    try:
        fcntl.flock(file, fcntl.LOCK_NB | (fcntl.LOCK_EX if file.writable() else fcntl.LOCK_SH))
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    return True


def _await_rest(leader: int, lifeline: int, stdout: Path, seconds: float) -> None:
    """Wait for the group, and for any process that left it but still holds its stdout, or a pipe that all inherit."""
    began, closed = time.monotonic(), select.poll()
    closed.register(lifeline)
    while (names := _group(leader)) or not closed.poll(0) or not _is_free(stdout):
        if (waited := time.monotonic() - began) >= seconds:
            what = f'"{names[0]}"' if names else "a process"
            raise SimulatorError(
                f"The program exited, but {what} that it started is still running {seconds:g} s later, so its output "
                'may be unfinished. Set background to more seconds, or to "ignore" if that is only a helper.'
            )
        time.sleep(min(0.01 + waited / 20, 1.0))


def _start(
    arguments: Sequence[str], folder: Path, env: Mapping[str, str], streams: Sequence[Path], held: int
) -> "subprocess.Popen[bytes]":
    with streams[0].open("rb") as stdin, streams[1].open("ab") as stdout, streams[2].open("ab") as stderr:
        _lock(stdout)
        try:
            return subprocess.Popen(
                arguments,
                cwd=folder,
                env=env,
                stdin=stdin,
                stdout=stdout,
                stderr=stderr,
                process_group=0,
                pass_fds=[held],
            )
        except OSError as error:
            remedy = "Make it executable." if isinstance(error, PermissionError) else "Check its path and any #! line."
            raise SimulatorError(f'Cannot start "{arguments[0]}": {error.strerror}. {remedy}') from None


def run_program(
    arguments: Sequence[str],
    folder: Path,
    *,
    env: Mapping[str, str],
    streams: Sequence[Path],
    background: float | None,
    look: Callable[[], None],
) -> int:
    """The program's exit status. After a success, its other processes get `background` seconds to finish too.

    `streams` are the files for stdin, stdout and stderr. `look` is called now and then meanwhile.
    """
    lifeline, held = os.pipe()
    with open(lifeline, "rb"), _now_and_then(look):
        try:
            program = _start(arguments, folder, env, streams, held)
        finally:
            os.close(held)
        try:
            if not program.wait() and background is not None:
                _await_rest(program.pid, lifeline, streams[1], background)
        except BaseException:  # its group is its own, so Ctrl-C did not reach it
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(program.pid, signal.SIGKILL)
            program.wait()
            raise
    return program.returncode
