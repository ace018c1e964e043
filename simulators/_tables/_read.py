"""The one way in: telling a file's format by its first bytes, whatever its name, and reading its tables."""

from ._decoding import decode
from ._names import WantedNames
from ._raw_table import RawTable
from ._text import tables_in_text
from ._typed import binary_format


def read_tables(data: bytes, source: str, wanted: WantedNames) -> list[RawTable]:
    """The tables in a file, in their order. Those with no wanted column may be left out. `source` names the file."""
    known = binary_format(data)
    if known:
        return known.read(data, source, wanted)
    return tables_in_text(decode(data, wanted.names), source, wanted)
