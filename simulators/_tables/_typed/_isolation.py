"""Reading a file in a child process, since a damaged one can make a C library crash, loop or fill the memory."""

import contextlib
import faulthandler
import gc
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable
from typing import NoReturn, TypeVar

from .._errors import TableError

_Result = TypeVar("_Result")

# The largest file that is allowed is read in a few seconds. A child that computes for this long is in an endless loop.
_MOST_CPU_SECONDS = 60
# A child that lives this long, even on a busy machine, waits for a lock that another thread held when it was forked.
_MOST_SECONDS = 600
# What a child may add to its address space: the largest table, the copies made in reading it, and the libraries' pools.
_MOST_BYTES = 4 * 2**30


def in_child_process(read: Callable[[], _Result]) -> _Result:
    """Return what `read` returns, or raise its TableError. Any other end, such as a crash, is a ChildProcessError."""
    reading_end, writing_end = os.pipe()
    with open(reading_end, "rb") as pipe:
        with open(writing_end, "wb"):
            child = _fork()
            if child == 0:
                os.close(reading_end)  # or else the child would wait for ever to write to a parent that was killed
                _serve(read, writing_end)
        if child is None:
            return read()
        try:
            answer = pickle.load(pipe)
        except (EOFError, pickle.UnpicklingError):
            raise ChildProcessError("the library that reads it crashed, or did not finish") from None
        finally:
            with contextlib.suppress(ProcessLookupError, ChildProcessError):  # where the host ignores its children
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
    if isinstance(answer, Exception):
        raise answer
    return answer


def _fork() -> int | None:
    """As `os.fork`, but None where no process can be started. A whole file must still be read there."""
    with warnings.catch_warnings():
        # Python warns of forking beside threads. The child only parses bytes, and is ended if it gets stuck.
        warnings.simplefilter("ignore", DeprecationWarning)
        try:
            return os.fork() if hasattr(os, "fork") else None
        except OSError:
            return None


def _serve(read: Callable[[], object], pipe: int) -> NoReturn:
    """Send the result, or the error, and end without running any of the parent's clean-up."""
    try:
        try:
            _confine()
            answer = read()
        except TableError as error:
            answer = error
        except Exception as error:  # noqa: BLE001  (the libraries raise anything, and the parent reports it)
            answer = ChildProcessError(str(error) or type(error).__name__)
        with open(pipe, "wb") as file:
            pickle.dump(answer, file, pickle.HIGHEST_PROTOCOL)
    finally:
        os._exit(0)


def _confine() -> None:
    """Limit this process, and keep it from acting for its parent."""
    import resource

    gc.freeze()  # collecting the parent's garbage here could flush its files or delete its temporary folders
    faulthandler.disable()
    sys.unraisablehook = lambda _: None  # h5netcdf prints a traceback when it lets go of a file that it could not open
    signal.set_wakeup_fd(-1)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGALRM):
        signal.signal(number, signal.SIG_DFL)
    signal.alarm(_MOST_SECONDS)

    limits = {resource.RLIMIT_CORE: 0, resource.RLIMIT_CPU: _MOST_CPU_SECONDS}
    if os.path.exists("/proc/self/statm"):  # Linux has it, and macOS would not keep to the limit
        with open("/proc/self/statm") as sizes:
            limits[resource.RLIMIT_AS] = int(sizes.read().split()[0]) * resource.getpagesize() + _MOST_BYTES
    for kind, most in limits.items():
        present, hard = resource.getrlimit(kind)
        if present == resource.RLIM_INFINITY or most < present:
            resource.setrlimit(kind, (most, hard))
