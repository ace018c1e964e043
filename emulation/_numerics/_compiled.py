"""Routines that numba compiles when they are first needed, and that a small prediction can run as plain Python.

Loading numba takes about a second, and compiling takes far longer. So within `avoiding_compilation`, a process runs a
routine's source as plain Python until that would have cost as much. The two agree to rounding, as two processors do.
Outside it, and in every fit, the machine code is used, so that a seed always gives the same campaign.

Routines are serial and release the GIL, because two of numba's parallel regions at once abort the process.

Three habits recur in their source:

- An index is cast to `np.uint64`, because numba checks every signed index for being negative.
- Arrays are copied and filled by explicit loops, because numba takes seconds to compile an assignment to a slice.
- A loop runs on into padding, up to a multiple of 4 or 8, because its remainder would run one element at a time.
"""

import logging
import multiprocessing
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, cached_property, update_wrapper
from typing import TYPE_CHECKING, Annotated, Any, Generic, ParamSpec, TypeAlias, TypeVar

import numpy as np

from ._arrays import Array, Indices

if TYPE_CHECKING:
    from ._numba import MachineCode

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result", covariant=True)

# A stand-in takes and returns what its function does. A decorator's options cannot be typed by the function below it.
StandIn = Callable[..., Any]

# A routine's annotations are its numba signature, so that it can be compiled before it is called.
# Each gives the type of an array's elements and its number of dimensions. The array must be in C order.
Vector = Annotated[Array, "float64", 1]
Matrix = Annotated[Array, "float64", 2]
Cube = Annotated[Array, "float64", 3]
IndexVector = Annotated[Indices, "int64", 1]
IndexMatrix = Annotated[Indices, "int64", 2]

# How many steps of inner loops a process may run as Python. Each takes about a microsecond, so together they cost
# about as much as loading numba.
_PYTHON_STEPS = 1e6

# What is raised where one of numba's private names has moved, has gone, or takes other arguments.
_SIGNS_OF_ANOTHER_NUMBA = (ImportError, AttributeError, TypeError)

_is_avoiding_compilation = ContextVar("avoiding_compilation", default=False)


class _ThisProcess:
    """The state that all of a process's routines share."""

    python_steps_left = _PYTHON_STEPS
    has_announced = False


@contextmanager
def avoiding_compilation() -> Iterator[None]:
    """Let routines run as plain Python within the block, if the process has steps left and has used no machine code."""
    token = _is_avoiding_compilation.set(True)
    try:
        yield
    finally:
        _is_avoiding_compilation.reset(token)


def announce_compiling(when: str = "") -> None:
    """Tell the user why there is a wait. A process does so once, and a worker of the user's own process never does."""
    if _ThisProcess.has_announced or multiprocessing.parent_process():
        return
    _ThisProcess.has_announced = True
    message = "Compiling the numerical routines%s. This takes about half a minute, and is saved for next time."
    logging.getLogger("linkgasp").warning(message, when, extra={"notice": True})


@cache
def _can_compile() -> bool:
    """Whether numba will compile. If it will not, the user is told once why everything is slow."""
    from ._numba import is_jit_disabled

    if is_jit_disabled() and not multiprocessing.parent_process():
        message = "NUMBA_DISABLE_JIT is set, so the numerical routines run as plain Python, which is far slower."
        logging.getLogger("linkgasp").warning(message)
    return not is_jit_disabled()


class Routine(Generic[Parameters, Result]):
    """A function that runs as machine code, or as plain Python while that is cheaper. Make one with `@routine`."""

    def __init__(
        self,
        function: Callable[Parameters, Result],
        steps: Callable[..., float],
        reorder: bool,
        plain: Callable[..., Result] | None,
    ) -> None:
        update_wrapper(self, function)
        self._function = function
        self._steps = steps
        self._reorder = reorder
        self._plain: Callable[..., Result] = plain or function

    @cached_property
    def code(self) -> "MachineCode[Parameters, Result]":
        """The compiled form. Asking for it loads numba."""
        from ._numba import MachineCode

        try:
            from ._numba_cache import SharedMachineCode

            return SharedMachineCode(self._function, reorder=self._reorder, announce=announce_compiling)
        except _SIGNS_OF_ANOTHER_NUMBA:
            return MachineCode(self._function, reorder=self._reorder)

    def __call__(self, *arguments: Parameters.args, **keywords: Parameters.kwargs) -> Result:
        if _ThisProcess.python_steps_left > 0:
            if _is_avoiding_compilation.get():
                by_name = dict(zip(self._function.__code__.co_varnames, arguments, strict=False))
                _ThisProcess.python_steps_left -= self._steps(**by_name, **keywords)
            else:
                _ThisProcess.python_steps_left -= _PYTHON_STEPS
        if _ThisProcess.python_steps_left <= 0 and _can_compile():
            return self.code.call(*arguments, **keywords)
        # Machine code gives no warnings either, and the padding of an array may hold anything.
        with np.errstate(all="ignore"):
            return self._plain(*arguments, **keywords)


AnyRoutine: TypeAlias = Routine[..., object]


class Subroutine(Generic[Parameters, Result]):
    """A function that only routines call, and that is compiled into them. Make one with `@subroutine`."""

    def __init__(
        self, function: Callable[Parameters, Result], inline: bool, plain: Callable[..., Result] | None
    ) -> None:
        self._function = function
        self._inline = inline
        self._plain: Callable[..., Result] = plain or function

    def __call__(self, *arguments: Parameters.args, **keywords: Parameters.kwargs) -> Result:
        return self._plain(*arguments, **keywords)

    @cached_property
    def _numba_type_(self) -> object:
        """numba reads this attribute to type a global that it meets in a routine."""
        from ._numba import type_of_subroutine

        return type_of_subroutine(self._function, self._inline)


def routine(
    *, steps: Callable[..., float], reorder: bool = False, plain: StandIn | None = None
) -> Callable[[Callable[Parameters, Result]], Routine[Parameters, Result]]:
    """Declare a function that numba compiles. Its parameters are annotated with scalars and the array types above.

    `steps` is given the arguments by name, and estimates how many steps of inner loops they would take as Python.
    `reorder` lets the compiler add up sums in any order, so that it can vectorise them. It does not extend to
    subroutines. `plain` stands in for the function as Python, where NumPy can do the same work faster.
    """
    return lambda function: Routine(function, steps, reorder, plain)


def subroutine(
    *, inline: bool = True, plain: StandIn | None = None
) -> Callable[[Callable[Parameters, Result]], Subroutine[Parameters, Result]]:
    """Declare a function that routines call. `plain` stands in for it when they run as Python."""
    return lambda function: Subroutine(function, inline, plain)
