"""The emulator of one output: exact up to some thousands of runs, and in cells beyond."""

from ._gasp import GaSP
from ._sketch import sketch_of, spread_rows

__all__ = ["GaSP", "sketch_of", "spread_rows"]
