"""A fitted emulator as plain values, from which another language can predict."""

from ._formulas import can_sketch
from ._sketch import sketch

__all__ = ["can_sketch", "sketch"]
