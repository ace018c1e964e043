"""Compilation and threads.

Compiled functions are serial and release the GIL: two of numba's parallel regions at once abort the
process.
"""

import pickle
import threading
import zlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

import numba
import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from llvmlite import binding as llvm
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import get_host_cpu_features
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
_BAD_CACHE = (OSError, EOFError, pickle.UnpicklingError)

# glibc hands freed memory back to the system unless it has seen a larger block freed. Without this one, every
# chunk's working arrays are faulted in afresh, which takes a third of a small model's prediction time.
np.empty(2**21 + 2**20)


@cache
def _processor() -> str:
    chosen: Any = numba.config
    kind = [chosen.CPU_NAME or llvm.get_host_cpu_name(), chosen.CPU_FEATURES or get_host_cpu_features()]
    return f"{zlib.crc32(repr(kind).encode()):08x}"


class _Cache(FunctionCache):
    """The cache only saves time, so a full disk, or a file that one cut short, must not stop anything."""

    def __init__(self, function: Callable[..., Any]) -> None:
        """Each kind of processor has its own files. Two that share a disk could otherwise load each other's code."""
        super().__init__(function)
        name, stamp = f"{self._impl.filename_base}-{_processor()}", self._impl.locator.get_source_stamp()
        self._cache_file = IndexDataCacheFile(self._cache_path, name, stamp)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(*_BAD_CACHE):
            super().save_overload(sig, data)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except _BAD_CACHE:
            with suppress(OSError):
                self.flush()
            return None


def compiled(*, reorder: bool = False, inline: bool = False) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile with numba. `reorder` lets sums be vectorised."""
    flags = {"contract", "reassoc", "nsz"} if reorder else {"contract"}
    options: dict[str, Any] = {"nogil": True, "fastmath": flags, "error_model": "numpy", "forceinline": inline}

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        dispatcher = numba.njit(**options)(function)
        with suppress(RuntimeError):  # neither the installation nor the user's cache folder is writable
            dispatcher._cache = _Cache(function)
        return dispatcher

    return decorate


_controller = cache(ThreadpoolController)
_lock = threading.Lock()
_limit = ExitStack()
_users = 0


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread. The limit is process-wide, so the last thread out restores it."""
    global _users
    with _lock:
        if _users == 0:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limit.close()


def each(work: Callable[[slice], T], parts: Iterable[slice], threads: int = 1) -> list[T]:
    """Do the work on each part, on `threads` threads with one BLAS thread each."""
    with serial_blas():
        if threads == 1:
            return [work(part) for part in parts]
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(work, parts))
