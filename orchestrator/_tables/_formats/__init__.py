"""A reader for each form that a table comes in: text, a workbook, NetCDF, and arrays in memory."""

from ._decoding import decode
from ._excel import WORKBOOK_MAGIC, sheets
from ._in_memory import from_columns
from ._netcdf import NETCDF_MAGIC, netcdf_fields, read_netcdf
from ._text import count_names_in_header, from_text

__all__ = [
    "NETCDF_MAGIC",
    "WORKBOOK_MAGIC",
    "count_names_in_header",
    "decode",
    "from_columns",
    "from_text",
    "netcdf_fields",
    "read_netcdf",
    "sheets",
]
