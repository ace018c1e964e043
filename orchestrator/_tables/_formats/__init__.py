"""From the columns of a table, as cells or as arrays, to the numbers and texts that are wanted."""

from ._arrays import from_arrays
from ._cells import from_cells
from ._guessing import fields_among_arrays
from ._in_memory import as_raw_table

__all__ = ["as_raw_table", "fields_among_arrays", "from_arrays", "from_cells"]
