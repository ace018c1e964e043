"""What NetCDF, MATLAB and Parquet files have in common: named arrays, whose sizes are known before they are loaded."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from .._errors import TableError

# A small file can unpack to fill the memory, so this limit on its bytes is checked first.
LARGEST_UNPACKED = 2**30


@dataclass(frozen=True, slots=True)
class StoredArray:
    """One variable of a file."""

    shape: tuple[int, ...]
    load: Callable[[], NDArray[Any]]
    dims: tuple[str, ...] | None = None  # None in a format whose dimensions have no names
    attrs: Mapping[str, Any] = field(default_factory=dict)
    itemsize: int = 8  # the bytes of one value
    holds_characters: bool = False  # one in each cell, as NetCDF stores text
    may_label_rows: bool = False  # it is text that is loaded even if it is not wanted, in case a row is a total


@dataclass(frozen=True, slots=True)
class Contents:
    """A file's variables, each under the names of the groups or structs that hold it, and then its own."""

    arrays: Mapping[tuple[str, ...], StoredArray]
    attrs: Mapping[str, Any] = field(default_factory=dict)
    has_rows: bool = False  # whether it is a table by its format, whose variables' first dimension is its rows


def check_unpacked_size(source: str, size: int) -> None:
    if size > LARGEST_UNPACKED:
        raise TableError(f"{source} unpacks to over the {LARGEST_UNPACKED >> 20:,} MB that is allowed. Split it.")
