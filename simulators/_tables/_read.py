"""The one way in: telling a file's format by its first bytes, whatever its name, and reading its tables."""

from collections.abc import Callable
from typing import NamedTuple

from ._decoding import decode
from ._names import WantedNames
from ._raw_table import RawTable
from ._text import tables_in_text


class Format(NamedTuple):
    """A binary format. Its reader imports its libraries only when it is called."""

    magic: tuple[bytes, ...]  # the ways in which such a file starts
    read: Callable[[bytes, str, WantedNames], list[RawTable]]  # takes the arguments of `read_tables`


_FORMATS: list[Format] = []


def binary_format(data: bytes) -> Format | None:
    """The format of a file with these contents, or None if it is text."""
    return next((known for known in _FORMATS if data.startswith(known.magic)), None)


def read_tables(data: bytes, source: str, wanted: WantedNames) -> list[RawTable]:
    """The tables in a file, in their order. Those with no wanted column may be left out. `source` names the file."""
    known = binary_format(data)
    if known:
        return known.read(data, source, wanted)
    return tables_in_text(decode(data, wanted.names), source, wanted)
