"""A reader for each form that a table comes in: text, a workbook, NetCDF, and arrays in memory."""

from ._cells import from_cells
from ._excel import WORKBOOK_MAGIC, sheets
from ._in_memory import from_columns
from ._netcdf import NETCDF_MAGIC, netcdf_fields, read_netcdf

__all__ = ["NETCDF_MAGIC", "WORKBOOK_MAGIC", "from_cells", "from_columns", "netcdf_fields", "read_netcdf", "sheets"]
