"""Tables in files: reading them as people save them, and writing them."""

from simulators._support import BOOLEANS, MISSING

from ._exported import (
    DEFINITION,
    EXCUSED,
    GUESSED,
    Definition,
    added_column,
    added_name,
    definitions_in,
    possible_names,
)
from ._exported_axes import notes_on_axes
from ._formulas import Column, Mask, WorkedOut, formula_gives, has_value, work_out
from ._given import read_field, read_sample, read_test_runs
from ._long import RUN, varying_within_runs
from ._read import LARGEST_FILE, fields_in, headings_in, read_table
from ._table import Dims, Table
from ._units import require_units, why_other_units
from ._wide import wide_headings
from ._write import check_destination, write_columns, write_table

__all__ = [
    "BOOLEANS",
    "DEFINITION",
    "EXCUSED",
    "GUESSED",
    "LARGEST_FILE",
    "MISSING",
    "RUN",
    "Column",
    "Definition",
    "Dims",
    "Mask",
    "Table",
    "WorkedOut",
    "added_column",
    "added_name",
    "check_destination",
    "definitions_in",
    "fields_in",
    "formula_gives",
    "has_value",
    "headings_in",
    "notes_on_axes",
    "possible_names",
    "read_field",
    "read_sample",
    "read_table",
    "read_test_runs",
    "require_units",
    "varying_within_runs",
    "why_other_units",
    "wide_headings",
    "work_out",
    "write_columns",
    "write_table",
]
