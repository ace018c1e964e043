"""The emulator of one output: exact up to some thousands of runs, and in cells beyond."""

from ._gasp import GaSP

__all__ = ["GaSP"]
