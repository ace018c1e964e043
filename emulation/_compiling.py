"""Compiling ahead of need, in other processes, so that a first campaign's initial design hides the wait."""

import gc
import os
import subprocess
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress

from ._gp import FITTING, LINKING, LINKING_MATERN, LINKING_SQUARED_EXPONENTIAL
from ._numerics import Routine, say_compiling

ROUTINES = (*LINKING_MATERN, *LINKING, *FITTING, *LINKING_SQUARED_EXPONENTIAL)  # about the slowest to compile first
_MOST_HELPERS = 3  # with more, the slowest routine is all that is left to wait for
_HELPER = "import sys; sys.path[:] = sys.argv[2:]; from emulation._compiling import keep; keep(sys.argv[1])"


def _needed(kernels: Collection[str], linked: Collection[str]) -> set[Routine]:
    needed = {*(FITTING if kernels else ()), *(LINKING if linked else ())}
    needed.update(LINKING_MATERN if set(linked) - {"squared-exponential"} else ())
    return needed.union(LINKING_SQUARED_EXPONENTIAL if {"auto", "squared-exponential"} & set(linked) else ())


def keep(places: str) -> None:
    gc.disable()  # numba makes millions of objects, and this process is short-lived
    for place in places.split(","):
        ROUTINES[int(place)].code.keep()


@contextmanager
def compiling(kernels: Collection[str], linked: Collection[str]) -> Iterator[Callable[[], bool]]:
    """Meanwhile compile what fitting these `kernels` needs, and what those that are `linked` to an emulator need.

    It yields a function that says whether that is still going on. With everything compiled, it starts nothing.
    """
    needed = _needed(kernels, linked)
    places = [str(k) for k, r in enumerate(ROUTINES) if r in needed and r.code.can_be_kept and not r.code.is_kept]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    helpers: list[subprocess.Popen[bytes]] = []

    def is_going() -> bool:
        return any(helper.poll() is None for helper in helpers)

    try:
        # A helper only saves time. Whatever it leaves undone is compiled when it is called, where any fault shows.
        with suppress(OSError):
            for _ in range(min(len(places), cores, _MOST_HELPERS) if sys.executable else 0):
                say_compiling(" while the first runs are made")
                command, nothing = [sys.executable, "-c", _HELPER, ",".join(places), *sys.path], subprocess.DEVNULL
                helpers.append(subprocess.Popen(command, stdin=nothing, stdout=nothing, stderr=nothing))
        for place in places:
            ROUTINES[int(place)].code.is_coming = is_going
        yield is_going
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()
