"""What is known of a function's inputs before any run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

# From the inputs to the outputs, both by name. The values are numbers, arrays or stand-ins.
Function = Callable[[Mapping[str, Any]], Mapping[str, Any]]


@dataclass(frozen=True, slots=True)
class Argument:
    """One input of a traced function. By default it is a number whose range is unknown."""

    at: Callable[[float], Any] | None = None  # its value at a fraction of its range, if that is known
    values: tuple[Any, ...] = ()  # all that it can be, if those are few
    dims: tuple[str, ...] = ()
    shape: tuple[int | None, ...] = ()  # None for a length that only a run will tell

    @property
    def is_numeric(self) -> bool:
        """Whether a stand-in can take its place. None can pass for text, or for `True` in `flag is True`."""
        return not any(isinstance(value, str | bool) for value in self.values)
