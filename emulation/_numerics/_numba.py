"""Everything that touches numba: compiling a routine once, however many processes want it, and keeping it on disk."""

import fcntl
import pickle
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, cached_property
from pathlib import Path
from typing import IO, Any, Generic, ParamSpec, TypeVar, get_args

import numba
from llvmlite import binding as llvm
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import get_host_cpu_features
from numba.core.dispatcher import Dispatcher

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result", covariant=True)

# How long to wait for another process that is compiling the same routine. It may be frozen, so there is a limit.
_PATIENCE_SECONDS = 60.0

# How often to look whether it has finished.
_POLL_SECONDS = 0.05

# What reading or writing the cache raises on a full disk, or on a file that a full disk cut short.
_CACHE_FAULTS = (OSError, EOFError, pickle.UnpicklingError)

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_SCALAR_TYPES: dict[object, numba.types.Type] = {bool: numba.boolean, int: numba.int64, float: numba.float64}

# A dispatcher's numba type refers to it only weakly, so the subroutines' dispatchers are kept alive here.
_subroutine_dispatchers: list[Dispatcher] = []


class MachineCode(Generic[Parameters, Result]):
    """One routine's compiled form, and its cache on disk.

    `announce` is called before a caller is made to wait for the compiler.
    """

    def __init__(self, function: Callable[Parameters, Result], *, reorder: bool, announce: Callable[[], None]) -> None:
        # "contract" allows fused multiply-adds, and the other two allow sums in any order.
        fastmath = {"contract", "reassoc", "nsz"} if reorder else {"contract"}
        self._dispatcher = numba.njit(fastmath=fastmath, **_OPTIONS)(function)
        self._announce = announce
        self.signature = _signature_of(function)
        # Whoever starts processes that undertake to compile this routine replaces this function.
        self.is_compiling_elsewhere: Callable[[], bool] = lambda: False
        self._cache: _Cache | None = None
        # numba raises this if neither the installation nor the user's cache folder is writable.
        with suppress(RuntimeError):
            self._cache = _Cache(function)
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


def type_of_subroutine(function: Callable[..., object], inline: bool) -> numba.types.Type:
    """Give the numba type through which routines call this function. It cannot be called from Python."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": inline, "no_cpython_wrapper": True}
    dispatcher = numba.njit(fastmath={"contract"}, **options)(function)
    _subroutine_dispatchers.append(dispatcher)
    return numba.typeof(dispatcher)


def _signature_of(function: Callable[..., object]) -> tuple[numba.types.Type, ...]:
    return tuple(_type_of(annotation) for name, annotation in function.__annotations__.items() if name != "return")


def _type_of(annotation: object) -> numba.types.Type:
    """Translate a scalar type, or one of the annotated array types in `_compiled`."""
    if annotation in _SCALAR_TYPES:
        return _SCALAR_TYPES[annotation]
    _, element, dimensions = get_args(annotation)
    return numba.types.Array(getattr(numba, element), dimensions, "C")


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
        with suppress(*_CACHE_FAULTS):
            return bool(self._cache_file._load_index())
        return False

    def save_overload(self, sig: object, data: object) -> None:
        with suppress(*_CACHE_FAULTS):
            super().save_overload(sig, data)

    def load_overload(self, sig: object, target_context: object) -> object:
        try:
            return super().load_overload(sig, target_context)
        except _CACHE_FAULTS:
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
