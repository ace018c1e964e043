"""Labelled data as this package reads it, which includes a matrix's columns. The rules are in `_linkgasp_common`."""

from _linkgasp_common.labels import counts_rows

from ._axis import GridAxis
from ._columns import flat_columns, in_named_order, labelled_covariance, require_unit
from ._placing import aligned, place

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
