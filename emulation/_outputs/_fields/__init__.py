"""Outputs that are series or maps: their grid, their principal components, and their emulator."""

from ._components import Components
from ._field import MINOR_DIRECTIONS, MOST_LEADING, FieldGaSP, PropagatedParts
from ._grid import MAX_FIELD_VALUES, Grid
from ._shared import SharedGaSP
from ._stored import components_as_arrays, components_from_arrays, notes_on_axes

__all__ = [
    "MAX_FIELD_VALUES",
    "MINOR_DIRECTIONS",
    "MOST_LEADING",
    "Components",
    "FieldGaSP",
    "Grid",
    "PropagatedParts",
    "SharedGaSP",
    "components_as_arrays",
    "components_from_arrays",
    "notes_on_axes",
]
