"""The one reader of tables, for the files that users import and for what programs write.

It imports NumPy and other libraries only for a binary format.
"""

from ._decoding import decode
from ._errors import MOST_ROWS, MOST_VALUES, TableError, check_size
from ._names import WantedNames, clean, split_unit
from ._numbers import parse_number
from ._raw_table import TRUE_NAME, Cell, RawTable, Unread
from ._read import read_tables
from ._sheets import tables_in_rows
from ._text import tables_in_text
from ._typed import binary_format, cf_values, is_default_fill, read_folder

__all__ = [
    "MOST_ROWS",
    "MOST_VALUES",
    "TRUE_NAME",
    "Cell",
    "RawTable",
    "TableError",
    "Unread",
    "WantedNames",
    "binary_format",
    "cf_values",
    "check_size",
    "clean",
    "decode",
    "is_default_fill",
    "parse_number",
    "read_folder",
    "read_tables",
    "split_unit",
    "tables_in_rows",
    "tables_in_text",
]
