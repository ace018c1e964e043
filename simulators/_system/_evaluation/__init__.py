"""Running a whole system in this process. It needs NumPy, so it is imported only when it is used."""

from ._datasets import Layout, evaluate
from ._solver import Solver

__all__ = ["Layout", "Solver", "evaluate"]
