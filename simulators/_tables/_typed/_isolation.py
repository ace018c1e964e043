"""Reading a file in a child process, since a damaged one can make a C library crash, loop or fill the memory."""

import contextlib
import faulthandler
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable
from typing import NoReturn, TypeVar

_Result = TypeVar("_Result")

# The largest file that is allowed is read in a few seconds. A child that computes for this long is in an endless loop.
_MOST_CPU_SECONDS = 60
# A child that lives this long, even on a busy machine, waits for a lock that another thread held when it was forked.
_MOST_SECONDS = 600
# What a child may add to its address space: the largest table, the copies made in reading it, and the libraries' pools.
_MOST_BYTES = 6 * 2**30


def in_child_process(read: Callable[[], _Result]) -> _Result:
    """Return what `read` returns, or raise what it raises. If it crashes or never ends, raise ChildProcessError."""
    if not hasattr(os, "fork"):
        return read()
    reading_end, writing_end = os.pipe()
    with open(reading_end, "rb") as pipe:
        with open(writing_end, "wb") as childs_pipe:
            with warnings.catch_warnings():
                # Python warns of forking beside threads. The child only parses bytes, and is ended if it gets stuck.
                warnings.simplefilter("ignore", DeprecationWarning)
                child = os.fork()
            if not child:
                _serve(read, childs_pipe.fileno())
        try:
            is_error, answer = pickle.load(pipe)
        except (EOFError, pickle.UnpicklingError):
            raise ChildProcessError("the library that reads it crashed, or did not finish") from None
        finally:
            with contextlib.suppress(ProcessLookupError, ChildProcessError):  # where the host ignores its children
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
    if is_error:
        raise answer
    return answer


def _serve(read: Callable[[], object], pipe: int) -> NoReturn:
    """Send the result, or the error, and end without running any of the parent's clean-up."""
    try:
        _confine()
        try:
            answer = (False, read())
        except Exception as error:  # noqa: BLE001  (the parent raises it)
            answer = (True, error)
        with open(pipe, "wb") as file:
            pickle.dump(answer, file, pickle.HIGHEST_PROTOCOL)
    finally:
        os._exit(0)


def _confine() -> None:
    """Limit this process, and keep it from acting for its parent."""
    import gc
    import resource

    gc.freeze()  # collecting the parent's garbage here could flush its files or delete its temporary folders
    faulthandler.disable()
    signal.set_wakeup_fd(-1)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGALRM):
        signal.signal(number, signal.SIG_DFL)
    signal.alarm(_MOST_SECONDS)

    limits = {resource.RLIMIT_CORE: 0, resource.RLIMIT_CPU: _MOST_CPU_SECONDS}
    if sys.platform == "linux":
        with open("/proc/self/statm") as sizes:
            limits[resource.RLIMIT_AS] = int(sizes.read().split()[0]) * resource.getpagesize() + _MOST_BYTES
    for kind, most in limits.items():
        present, hard = resource.getrlimit(kind)
        if present == resource.RLIM_INFINITY or most < present:
            resource.setrlimit(kind, (most, hard))
