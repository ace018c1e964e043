"""Compile routines ahead of need, in other processes, so that a first campaign's initial design hides the wait.

A helper process only saves time. Whatever it leaves undone is compiled when it is called, where any fault shows.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress

from ._gp import FITTING, LINKING, LINKING_MATERN, LINKING_SQUARED_EXPONENTIAL
from ._numerics import AnyRoutine, announce_compiling

# Helpers take these in order, so those that are slowest to compile come about first.
ROUTINES: tuple[AnyRoutine, ...] = (*LINKING_MATERN, *LINKING, *FITTING, *LINKING_SQUARED_EXPONENTIAL)

# With more helpers, the slowest routine is all that is left to wait for.
_MOST_HELPERS = 3

# Its arguments are the positions in ROUTINES, and then the parent's search path.
_HELPER_PROGRAM = (
    "import sys; sys.path[:] = sys.argv[2:]; "
    "from emulation._compiling import compile_to_disk; compile_to_disk(sys.argv[1])"
)


@contextmanager
def compiling(kernels: Collection[str], linked: Collection[str]) -> Iterator[Callable[[], bool]]:
    """Compile in the background for as long as the block lasts.

    `kernels` are those that will be fitted, and `linked` are those whose inputs will come from another emulator.
    The block is given a function that says whether compiling is still going on. If everything that these kernels need
    is already on disk, no process is started.
    """
    missing = [
        routine
        for routine in _routines_needed(kernels, linked)
        if routine.code.can_be_kept and not routine.code.is_kept
    ]
    helper_count = min(len(missing), _usable_cores(), _MOST_HELPERS) if sys.executable else 0
    helpers: list[subprocess.Popen[bytes]] = []

    def is_compiling() -> bool:
        return any(helper.poll() is None for helper in helpers)

    try:
        with suppress(OSError):
            for _ in range(helper_count):
                announce_compiling(" while the first runs are made")
                helpers.append(_start_helper(missing))
        for routine in missing:
            routine.code.is_compiling_elsewhere = is_compiling
        yield is_compiling
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


def compile_to_disk(positions: str) -> None:
    """Compile the routines at these comma-separated positions, except those that another process is compiling."""
    gc.disable()  # numba makes millions of objects, and this process is short-lived
    for position in positions.split(","):
        ROUTINES[int(position)].code.keep()


def _routines_needed(kernels: Collection[str], linked: Collection[str]) -> list[AnyRoutine]:
    """List the routines that fitting and linking these kernels may call, in the order of ROUTINES."""
    needed: set[AnyRoutine] = set()
    if kernels:
        needed.update(FITTING)
    if linked:
        needed.update(LINKING)
    if any(kernel != "squared-exponential" for kernel in linked):
        needed.update(LINKING_MATERN)
    if any(kernel in ("auto", "squared-exponential") for kernel in linked):
        needed.update(LINKING_SQUARED_EXPONENTIAL)
    return [routine for routine in ROUTINES if routine in needed]


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _start_helper(routines: Collection[AnyRoutine]) -> subprocess.Popen[bytes]:
    positions = ",".join(str(ROUTINES.index(routine)) for routine in routines)
    command = [sys.executable, "-c", _HELPER_PROGRAM, positions, *sys.path]
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
