"""Tables in files: reading them as people save them, and writing them."""

from ._read import Table, decode, read_table
from ._write import check_destination, write_table

__all__ = ["Table", "check_destination", "decode", "read_table", "write_table"]
