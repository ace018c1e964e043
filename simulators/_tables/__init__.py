"""The one reader of tables, for the files that users import and for what programs write.

It imports NumPy and other libraries only for a binary format.
"""

from ._bare import BareLine, bare_lines
from ._decoding import decode
from ._errors import MOST_ROWS, MOST_VALUES, TableError, check_size
from ._names import WantedNames, clean, split_unit
from ._notation import Notation
from ._numbers import MISSING, Kind, is_cut_short, kind_of, parse_number
from ._raw_table import TRUE_NAME, Cell, RawTable, Unread
from ._read import read_tables
from ._sheets import tables_in_rows
from ._spelt_choices import BOOLEANS, choice_meant, spelt_number
from ._text import tables_in_log, tables_in_text
from ._typed import binary_format, cf_values, is_default_fill, is_folder_of_parts, read_folder
from ._units import unit_after
from ._words import COMMENT_MARK, COUNTER, FINAL, STATISTIC, quoted, without_mark

__all__ = [
    "BOOLEANS",
    "COMMENT_MARK",
    "COUNTER",
    "FINAL",
    "MISSING",
    "MOST_ROWS",
    "MOST_VALUES",
    "STATISTIC",
    "TRUE_NAME",
    "BareLine",
    "Cell",
    "Kind",
    "Notation",
    "RawTable",
    "TableError",
    "Unread",
    "WantedNames",
    "bare_lines",
    "binary_format",
    "cf_values",
    "check_size",
    "choice_meant",
    "clean",
    "decode",
    "is_cut_short",
    "is_default_fill",
    "is_folder_of_parts",
    "kind_of",
    "parse_number",
    "quoted",
    "read_folder",
    "read_tables",
    "spelt_number",
    "split_unit",
    "tables_in_log",
    "tables_in_rows",
    "tables_in_text",
    "unit_after",
    "without_mark",
]
