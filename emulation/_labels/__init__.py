"""Labelled data: units, calendars, the axes of a field's grid, and placing values, rows and columns by their labels.

This package cannot import `simulators`, which has a folder like this one. tests/contracts holds the two alike.
"""

from ._axis import GridAxis
from ._columns import flat_columns, in_named_order, labelled_covariance, require_unit
from ._placing import place
from ._rows import aligned, counts_rows

__all__ = [
    "GridAxis",
    "aligned",
    "counts_rows",
    "flat_columns",
    "in_named_order",
    "labelled_covariance",
    "place",
    "require_unit",
]
