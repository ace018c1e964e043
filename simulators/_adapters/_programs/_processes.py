"""Run a program to its end, and to the end of whatever it leaves running.

Three signs show that something is left. A process may still be in the program's process group. It may hold a pipe
that every descendant inherits, called the lifeline here. Or it may hold the lock that is taken on the file for stdout.
"""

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
from typing import IO, NamedTuple

from ..._errors import SimulatorError

# Both kinds of polling here start quick, for short runs, and slow down with the time waited to this many seconds.
_LONGEST_PAUSE = 1.0


class Streams(NamedTuple):
    """The files of a program's standard streams."""

    stdin: Path
    stdout: Path
    stderr: Path


def run_program(
    arguments: Sequence[str],
    folder: Path,
    *,
    env: Mapping[str, str],
    streams: Streams,
    background: float | None,
    look: Callable[[], None],
) -> int:
    """Run a program in a folder, and give its exit status. `look` is called now and then meanwhile.

    After a success, the processes that it left get `background` seconds to finish too. With None they are ignored.
    """
    lifeline, inherited_end = os.pipe()
    with open(lifeline, "rb"), _calling_now_and_then(look):
        try:
            program = _start(arguments, folder, env, streams, inherited_end)
        finally:
            os.close(inherited_end)
        try:
            if program.wait() == 0 and background is not None:
                _await_descendants(program.pid, lifeline, streams.stdout, seconds=background)
        except BaseException:  # its group is its own, so Ctrl-C did not reach it
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(program.pid, signal.SIGKILL)
            program.wait()
            raise
    return program.returncode


@contextlib.contextmanager
def _calling_now_and_then(look: Callable[[], None]) -> Iterator[None]:
    done = threading.Event()
    began = time.monotonic()

    def watch() -> None:
        while not done.wait(min(0.02 + (time.monotonic() - began) / 100, _LONGEST_PAUSE)):
            with contextlib.suppress(OSError):  # a folder that cannot be reached is reported when it is read
                look()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _start(
    arguments: Sequence[str], folder: Path, env: Mapping[str, str], streams: Streams, inherited_end: int
) -> "subprocess.Popen[bytes]":
    """Start the program in a process group of its own, holding the lifeline and the lock on its stdout."""
    with streams.stdin.open("rb") as stdin, streams.stdout.open("ab") as stdout, streams.stderr.open("ab") as stderr:
        _try_lock(stdout)
        try:
            return subprocess.Popen(
                arguments,
                cwd=folder,
                env=env,
                stdin=stdin,
                stdout=stdout,
                stderr=stderr,
                process_group=0,
                pass_fds=[inherited_end],
            )
        except OSError as error:
            remedy = "Make it executable." if isinstance(error, PermissionError) else "Check its path and any #! line."
            raise SimulatorError(f'Cannot start "{arguments[0]}": {error.strerror}. {remedy}') from None


def _await_descendants(leader: int, lifeline: int, stdout: Path, *, seconds: float) -> None:
    """Wait until none of the three signs of life is left. It is a SimulatorError if that takes over `seconds`."""
    began = time.monotonic()
    hang_up = select.poll()
    hang_up.register(lifeline)
    while True:
        names = _living_in_group(leader)
        if not names and hang_up.poll(0) and _is_unlocked(stdout):
            return
        waited = time.monotonic() - began
        if waited >= seconds:
            what = f'"{names[0]}"' if names else "a process"
            raise SimulatorError(
                f"The program exited, but {what} that it started is still running {seconds:g} s later, so its output "
                'may be unfinished. Set background to more seconds, or to "ignore" if that is only a helper.'
            )
        time.sleep(min(0.01 + waited / 20, _LONGEST_PAUSE))


def _living_in_group(leader: int) -> list[str]:
    """The names of a group's living processes. `killpg` alone would also count an orphan that nobody has reaped."""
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


def _is_unlocked(path: Path) -> bool:
    with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
        return _try_lock(file)
    return True


def _try_lock(file: IO[bytes]) -> bool:
    """Lock a file, and give False if another process holds the lock. A file system with no locks gives True."""
    try:
        fcntl.flock(file, fcntl.LOCK_NB | (fcntl.LOCK_EX if file.writable() else fcntl.LOCK_SH))
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    return True
