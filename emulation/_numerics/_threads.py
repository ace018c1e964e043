"""Working on chunks of points in threads, while BLAS is held to one thread."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")

# glibc hands freed memory back to the system unless it has seen a larger block freed. So a block of 24 MB is allocated
# and freed here. Without it, every chunk's working arrays are faulted in afresh, which takes a third of a small
# model's prediction time.
np.empty(2**21 + 2**20)

_controller = cache(ThreadpoolController)

# The limit on BLAS is in force for as long as any `serial_blas` block is open. The lock guards it and their count.
_lock = threading.Lock()
_limit = ExitStack()
_open_blocks = 0


@contextmanager
def serial_blas() -> Iterator[None]:
    """Limit BLAS, the linear algebra library behind NumPy and SciPy, to one thread within a ``with`` block.

    linkgasp does this around its own calculations. Use it around your own, such as those of a custom rule, if they run
    in several threads or share a machine with simulators.

    The limit applies to the whole process. Blocks may nest, or overlap in several threads: the last to end lifts it.

    Yields
    ------
    None
        The block is given no value.
    """
    global _open_blocks
    with _lock:
        if _open_blocks == 0:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _open_blocks += 1
    try:
        yield
    finally:
        with _lock:
            _open_blocks -= 1
            if _open_blocks == 0:
                _limit.close()


def map_chunks(work: Callable[[slice], Result], chunks: Iterable[slice], threads: int = 1) -> list[Result]:
    """Do the work on each chunk, on this many threads with one BLAS thread each, and list the results in order."""
    with serial_blas():
        if threads == 1:
            return [work(chunk) for chunk in chunks]
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(work, chunks))
