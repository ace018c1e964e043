"""Compiling a routine by numba's documented interface alone. `_numba_cache.py` improves on this where it can."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, Generic, ParamSpec, TypeVar, get_args

import numba

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result", covariant=True)

# What reading or writing the cache raises on a full disk, or on a file that a full disk cut short.
CACHE_FAULTS = (OSError, EOFError, pickle.UnpicklingError)

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_SCALAR_TYPES: dict[object, numba.types.Type] = {bool: numba.boolean, int: numba.int64, float: numba.float64}

# A dispatcher's numba type refers to it only weakly, so the subroutines' dispatchers are kept alive here.
_subroutine_dispatchers: list[object] = []


class MachineCode(Generic[Parameters, Result]):
    """One routine's compiled form, which numba's own cache keeps on disk.

    That cache cannot be asked what it holds, so nothing is compiled ahead for it.
    """

    def __init__(self, function: Callable[Parameters, Result], *, reorder: bool) -> None:
        self._function = function
        # "contract" allows fused multiply-adds, and the other two allow sums in any order.
        fastmath = {"contract", "reassoc", "nsz"} if reorder else {"contract"}
        self._options: dict[str, Any] = _OPTIONS | {"fastmath": fastmath}
        self.signature = _signature_of(function)
        # Whoever starts processes that undertake to compile this routine replaces this function.
        self.is_compiling_elsewhere: Callable[[], bool] = lambda: False

    @property
    def can_be_kept(self) -> bool:
        """Whether another process can compile it ahead of need."""
        return False

    @property
    def is_kept(self) -> bool:
        """Whether it is known to be on disk."""
        return False

    @cached_property
    def call(self) -> Callable[Parameters, Result]:
        """The compiled function."""
        # numba raises RuntimeError if neither the installation nor the user's cache folder is writable.
        with suppress(RuntimeError, *CACHE_FAULTS):
            return self._compiled(cache=True)
        return self._compiled(cache=False)

    def keep(self) -> None:
        """Compile it to disk, if it `can_be_kept`."""

    def _compiled(self, cache: bool) -> Callable[Parameters, Result]:
        dispatcher = numba.njit(cache=cache, **self._options)(self._function)
        dispatcher.compile(self.signature)
        return dispatcher


def is_jit_disabled() -> bool:
    """Whether the user has set NUMBA_DISABLE_JIT, as people do to debug their own code or to measure its coverage."""
    config: Any = numba.config  # its settings are made at run time, from the environment
    return bool(config.DISABLE_JIT)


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
