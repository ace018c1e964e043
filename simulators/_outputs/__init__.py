"""Finding numbers and fields in what a program wrote, and writing fields for a program to read."""

from ._field_files import from_binary, is_binary, write_array
from ._field_tables import from_text
from ._from_tables import outputs_in_tables
from ._grids import MOST_CELLS, coordinates, placed, require_few_cells
from ._parsers import PARSERS, parse_outputs
from ._words import Classes

__all__ = [
    "MOST_CELLS",
    "PARSERS",
    "Classes",
    "coordinates",
    "from_binary",
    "from_text",
    "is_binary",
    "outputs_in_tables",
    "parse_outputs",
    "placed",
    "require_few_cells",
    "write_array",
]
