"""The one reader of tables, for the files that users import and for what programs write.

It imports NumPy and other libraries only for a binary format.
"""

from ._decoding import decode
from ._errors import MOST_ROWS, MOST_VALUES, TableError, check_size
from ._names import WantedNames, clean, split_unit
from ._numbers import parse_number
from ._raw_table import Cell, RawTable
from ._read import binary_format, read_tables
from ._sheets import tables_in_rows
from ._text import tables_in_text

__all__ = [
    "MOST_ROWS",
    "MOST_VALUES",
    "Cell",
    "RawTable",
    "TableError",
    "WantedNames",
    "binary_format",
    "check_size",
    "clean",
    "decode",
    "parse_number",
    "read_tables",
    "split_unit",
    "tables_in_rows",
    "tables_in_text",
]
