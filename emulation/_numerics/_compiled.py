"""Routines that numba compiles when they are first needed, and that a small prediction can do without.

Loading numba takes about a second, and compiling far longer. So within `sparing`, a process runs the same source as
plain Python until that would have cost as much. The two agree to rounding, as two processors do. Outside it, and in
every fit, the machine code is used, so that a seed always gives the same campaign.

Routines are serial and release the GIL: two of numba's parallel regions at once abort the process.
"""

import logging
import multiprocessing
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property, partial, update_wrapper
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from ._arrays import Array, Indices

if TYPE_CHECKING:
    from ._numba import MachineCode

# A routine's annotations are its signature, so that it can be compiled before it is called.
Vector = Annotated[Array, "float64", 1]
Matrix = Annotated[Array, "float64", 2]
Cube = Annotated[Array, "float64", 3]
IndexVector = Annotated[Indices, "int64", 1]
IndexMatrix = Annotated[Indices, "int64", 2]

_ALLOWANCE = 1e6  # steps of an inner loop, each of about a microsecond in Python
_is_sparing = ContextVar("sparing", default=False)


class _Process:
    steps_left = _ALLOWANCE
    has_said = False


@contextmanager
def sparing() -> Iterator[None]:
    token = _is_sparing.set(True)
    try:
        yield
    finally:
        _is_sparing.reset(token)


def say_compiling(when: str = "") -> None:
    """Once, and not from a worker of the user's own process."""
    if not (_Process.has_said or multiprocessing.parent_process()):
        _Process.has_said = True
        words = "Compiling the numerical routines%s. It takes up to half a minute, and they are then kept."
        logging.getLogger("linkgasp").warning(words, when, extra={"notice": True})


class Part:
    """A function that only routines call. It is compiled into them, or else run as `plain`."""

    def __init__(
        self, function: Callable[..., Any], *, inline: bool = True, plain: Callable[..., Any] | None = None
    ) -> None:
        self.function, self._inline, self._plain = function, inline, plain or function

    def __call__(self, *arguments: Any) -> Any:
        return self._plain(*arguments)

    @cached_property
    def _numba_type_(self) -> Any:
        from ._numba import type_of_part

        return type_of_part(self.function, self._inline)


class Routine:
    """`steps` estimates the work of `plain` from the arguments, by their names. `reorder` lets sums be vectorised."""

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        steps: Callable[..., float],
        reorder: bool = False,
        plain: Callable[..., Any] | None = None,
    ) -> None:
        update_wrapper(self, function)
        self.function, self._steps, self._reorder, self.plain = function, steps, reorder, plain or function

    @cached_property
    def code(self) -> "MachineCode":
        from ._numba import MachineCode

        return MachineCode(self.function, self._reorder, say_compiling)

    def __call__(self, *arguments: Any) -> Any:
        if _Process.steps_left > 0:
            named = dict(zip(self.function.__code__.co_varnames, arguments, strict=False))
            _Process.steps_left -= self._steps(**named) if _is_sparing.get() else _ALLOWANCE
        if _Process.steps_left <= 0:
            return self.code.call(*arguments)
        with np.errstate(all="ignore"):  # as in machine code, whose padding may hold anything
            return self.plain(*arguments)


def part(**options: Any) -> Callable[[Callable[..., Any]], Part]:
    return partial(Part, **options)


def routine(**options: Any) -> Callable[[Callable[..., Any]], Routine]:
    return partial(Routine, **options)
