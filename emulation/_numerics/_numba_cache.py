"""Compiling a routine once, however many processes want it, and keeping it on disk.

This is the only module that uses numba's private names. Under a numba that has changed them, importing it or making a
`SharedMachineCode` fails, and `MachineCode` serves instead.
"""

import fcntl
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, cached_property
from pathlib import Path
from typing import IO, Any

import numba
from llvmlite import binding as llvm
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import get_host_cpu_features

from ._numba import CACHE_FAULTS, MachineCode, Parameters, Result

# How long to wait for another process that is compiling the same routine. It may be frozen, so there is a limit.
_PATIENCE_SECONDS = 60.0

# How often to look whether it has finished.
_POLL_SECONDS = 0.05


class SharedMachineCode(MachineCode[Parameters, Result]):
    """One routine's compiled form, with a cache on disk that processes take turns to fill.

    `announce` is called before a caller is made to wait for the compiler.
    """

    def __init__(self, function: Callable[Parameters, Result], *, reorder: bool, announce: Callable[[], None]) -> None:
        super().__init__(function, reorder=reorder)
        self._announce = announce
        self._dispatcher = numba.njit(**self._options)(function)
        if not hasattr(self._dispatcher, "_cache"):
            raise AttributeError("numba's dispatcher keeps its cache under another name.")
        self._cache: _Cache | None = None
        # numba raises this if neither the installation nor the user's cache folder is writable.
        with suppress(RuntimeError):
            self._cache = _Cache(function)
            self._cache.is_filled()  # so that a change in numba shows now, while there is still a way round it
            self._dispatcher._cache = self._cache

    @property
    def can_be_kept(self) -> bool:
        """Whether there is a folder to keep it in."""
        return self._cache is not None

    @property
    def is_kept(self) -> bool:
        """Whether it is on disk."""
        return self._cache is not None and self._cache.is_filled()

    @cached_property
    def call(self) -> Callable[Parameters, Result]:
        """The compiled function. It is loaded from disk, awaited from another process, or else compiled here."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while self.is_compiling_elsewhere() and not self.is_kept and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
        with ExitStack() as stack:
            if not self.is_kept:
                self._announce()
                if self._cache:
                    stack.enter_context(_turn_to_compile(self._cache.lock, _PATIENCE_SECONDS))
            self._dispatcher.compile(self.signature)  # this loads from the cache if it can
        return self._dispatcher

    def keep(self) -> None:
        """Compile it to disk, unless it is there already or another process is compiling it."""
        if not self._cache:
            return
        with _turn_to_compile(self._cache.lock, patience=0.0) as has_turn:
            if has_turn and not self.is_kept:
                self._dispatcher.compile(self.signature)


class _Cache(FunctionCache):
    """numba's cache of one function, with two changes.

    The cache only saves time, so a full disk, or a file that one cut short, stops nothing. And each kind of processor
    has its own files, since two that share a disk could otherwise load each other's code.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        name = f"{self._impl.filename_base}-{_processor_digest()}"
        self._cache_file = IndexDataCacheFile(self._cache_path, name, self._impl.locator.get_source_stamp())
        self.lock = Path(self._cache_path, f"{name}.lock")

    def is_filled(self) -> bool:
        with suppress(*CACHE_FAULTS):
            return bool(self._cache_file._load_index())
        return False

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        with suppress(*CACHE_FAULTS):
            super().save_overload(*arguments, **keywords)

    def load_overload(self, *arguments: Any, **keywords: Any) -> object:
        try:
            return super().load_overload(*arguments, **keywords)
        except CACHE_FAULTS:
            with suppress(OSError):
                self.flush()
            return None


@cache
def _processor_digest() -> str:
    """Digest the name and the features of the processor that numba compiles for."""
    config: Any = numba.config  # its settings are made at run time, from the environment
    name = config.CPU_NAME or llvm.get_host_cpu_name()
    features = config.CPU_FEATURES or get_host_cpu_features()
    return f"{zlib.crc32(repr([name, features]).encode()):08x}"


@contextmanager
def _turn_to_compile(path: Path, patience: float) -> Iterator[bool]:
    """Hold the lock at `path` during the block, which is given False if another process held it for `patience` seconds.

    Where the file system has no locks, it is always this process's turn.
    """
    with ExitStack() as stack:
        try:
            has_turn = _lock(stack.enter_context(path.open("a")), patience)
        except OSError:
            has_turn = True
        yield has_turn


def _lock(file: IO[str], patience: float) -> bool:
    """Try to lock the file for this many seconds, and say whether that succeeded."""
    deadline = time.monotonic() + patience
    while True:
        with suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        if time.monotonic() >= deadline:
            return False
        time.sleep(_POLL_SECONDS)
