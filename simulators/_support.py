"""What the orchestrator needs beyond the public names."""

from ._adapters import file_digest, require_room
from ._outputs import coordinates, placed
from ._switches import checked_switch
from ._system import AUTO, SCALES, Scale, Use, not_finite, same_coordinates, scale_admits
from ._tables import (
    MOST_VALUES,
    Cell,
    RawTable,
    TableError,
    WantedNames,
    binary_format,
    check_size,
    clean,
    decode,
    read_tables,
    split_unit,
    tables_in_rows,
    tables_in_text,
)

__all__ = [
    "AUTO",
    "MOST_VALUES",
    "SCALES",
    "Cell",
    "RawTable",
    "Scale",
    "TableError",
    "Use",
    "WantedNames",
    "binary_format",
    "check_size",
    "checked_switch",
    "clean",
    "coordinates",
    "decode",
    "file_digest",
    "not_finite",
    "placed",
    "read_tables",
    "require_room",
    "same_coordinates",
    "scale_admits",
    "split_unit",
    "tables_in_rows",
    "tables_in_text",
]
