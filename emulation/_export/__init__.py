"""A fitted emulator as plain values, from which another language can predict."""

from ._sketch import sketch

__all__ = ["sketch"]
