"""What the orchestrator needs beyond the public names."""

from ._adapters import file_digest, require_room
from ._outputs import coordinates, placed
from ._switches import checked_switch
from ._system import AUTO, SCALES, Scale, Use, not_finite, same_coordinates, scale_admits
from ._tables import (
    MOST_VALUES,
    TRUE_NAME,
    Cell,
    RawTable,
    TableError,
    Unread,
    WantedNames,
    binary_format,
    cf_values,
    check_size,
    clean,
    decode,
    is_default_fill,
    read_folder,
    read_tables,
    split_unit,
    tables_in_rows,
    tables_in_text,
)

__all__ = [
    "AUTO",
    "MOST_VALUES",
    "SCALES",
    "TRUE_NAME",
    "Cell",
    "RawTable",
    "Scale",
    "TableError",
    "Unread",
    "Use",
    "WantedNames",
    "binary_format",
    "cf_values",
    "check_size",
    "checked_switch",
    "clean",
    "coordinates",
    "decode",
    "file_digest",
    "is_default_fill",
    "not_finite",
    "placed",
    "read_folder",
    "read_tables",
    "require_room",
    "same_coordinates",
    "scale_admits",
    "split_unit",
    "tables_in_rows",
    "tables_in_text",
]
