"""Tables in files: reading them as people save them, and writing them."""

from ._choices import BOOLEANS
from ._given import read_field, read_sample, read_test_runs
from ._long import RUN, varying_within_runs
from ._numbers import MISSING
from ._read import LARGEST_FILE, fields_in, headings_in, read_table
from ._table import Dims, Table
from ._wide import wide_headings
from ._write import check_destination, write_columns, write_table

__all__ = [
    "BOOLEANS",
    "LARGEST_FILE",
    "MISSING",
    "RUN",
    "Dims",
    "Table",
    "check_destination",
    "fields_in",
    "headings_in",
    "read_field",
    "read_sample",
    "read_table",
    "read_test_runs",
    "varying_within_runs",
    "wide_headings",
    "write_columns",
    "write_table",
]
