"""External programs as simulators: filling in their inputs, running them, and reading what they wrote."""

from ._command import Command
from ._full_disk import require_room

__all__ = ["Command", "require_room"]
