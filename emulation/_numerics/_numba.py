"""Everything that touches numba: compiling a routine once, however many processes want it, and keeping it on disk."""

import fcntl
import pickle
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import get_host_cpu_features

_BAD_CACHE = (OSError, EOFError, pickle.UnpicklingError)
_PATIENCE = 60.0  # seconds for another process that is compiling the same routine, since it may be frozen
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_SCALARS = {bool: numba.boolean, int: numba.int64, float: numba.float64}
_parts: list[Any] = []  # since a dispatcher's type refers to it only weakly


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
        self.lock = Path(self._cache_path, f"{name}.lock")

    def is_filled(self) -> bool:
        with suppress(*_BAD_CACHE):
            return bool(self._cache_file._load_index())
        return False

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


@contextmanager
def _turn(path: Path, patience: float) -> Iterator[bool]:
    """Yields whether nobody else is at work. Where there are no locks, that is taken to be so."""
    deadline, is_free = time.monotonic() + patience, True
    with ExitStack() as stack:
        with suppress(OSError):
            file = stack.enter_context(path.open("a"))
            while True:
                with suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                if not (is_free := time.monotonic() < deadline):
                    break
                time.sleep(0.05)
        yield is_free


def _type_of(annotation: Any) -> Any:
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    kind, dimensions = annotation.__metadata__
    return numba.types.Array(getattr(numba, kind), dimensions, "C")


def type_of_part(function: Callable[..., Any], inline: bool) -> Any:
    options: dict[str, Any] = _OPTIONS | {"forceinline": inline, "no_cpython_wrapper": True}
    dispatcher = numba.njit(fastmath={"contract"}, **options)(function)
    _parts.append(dispatcher)
    return numba.typeof(dispatcher)


class MachineCode:
    def __init__(self, function: Callable[..., Any], reorder: bool, say: Callable[[], None]) -> None:
        flags = {"contract", "reassoc", "nsz"} if reorder else {"contract"}
        self._dispatcher, self._say = numba.njit(fastmath=flags, **_OPTIONS)(function), say
        self.signature = tuple(_type_of(kind) for name, kind in function.__annotations__.items() if name != "return")
        self.is_coming: Callable[[], bool] = bool  # from processes that have undertaken to keep it
        self._cache: _Cache | None = None
        with suppress(RuntimeError):  # neither the installation nor the user's cache folder is writable
            self._cache = self._dispatcher._cache = _Cache(function)

    @property
    def can_be_kept(self) -> bool:
        return self._cache is not None

    @property
    def is_kept(self) -> bool:
        return self._cache is not None and self._cache.is_filled()

    @cached_property
    def call(self) -> Any:
        deadline = time.monotonic() + _PATIENCE
        while self.is_coming() and not self.is_kept and time.monotonic() < deadline:
            time.sleep(0.05)
        with ExitStack() as stack:
            if not self.is_kept:
                self._say()
                if self._cache:
                    stack.enter_context(_turn(self._cache.lock, _PATIENCE))
            self._dispatcher.compile(self.signature)
        return self._dispatcher

    def keep(self) -> None:
        """Compile it to disk, unless it is there or another process is at it."""
        if self._cache:
            with _turn(self._cache.lock, 0.0) as is_free:
                if is_free and not self.is_kept:
                    self._dispatcher.compile(self.signature)
