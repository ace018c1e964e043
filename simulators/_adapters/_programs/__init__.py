"""External programs as simulators: filling in their inputs, running them, and reading what they wrote."""

from ._command import Command
from ._full_disk import require_room
from ._support_files import changed_link_message

__all__ = ["Command", "changed_link_message", "require_room"]
