"""What the orchestrator needs beyond the public names."""

from ._adapters import file_digest, require_room
from ._outputs import coordinates, placed
from ._switches import checked_switch
from ._system import AUTO, SCALES, Scale, Use, not_finite, same_coordinates, scale_admits

__all__ = [
    "AUTO",
    "SCALES",
    "Scale",
    "Use",
    "checked_switch",
    "coordinates",
    "file_digest",
    "not_finite",
    "placed",
    "require_room",
    "same_coordinates",
    "scale_admits",
]
