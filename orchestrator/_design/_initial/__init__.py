"""Space-filling runs: the initial design, and further runs that are chosen by distance alone."""

from ._filling import fill, fill_without_emulator
from ._points import make_design
from ._progress import InitialDesign
from ._rows import Rows

__all__ = ["InitialDesign", "Rows", "fill", "fill_without_emulator", "make_design"]
