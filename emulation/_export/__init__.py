"""A fitted emulator as plain values, from which another language can predict."""

from ._kinds import can_sketch, why_not_sketched
from ._sketch import sketch

__all__ = ["can_sketch", "sketch", "why_not_sketched"]
