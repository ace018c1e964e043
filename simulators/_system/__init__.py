"""Variables, models, and the system that they are wired into."""

from ._feedback import Link
from ._model import Model
from ._system import System
from ._variables import Input

__all__ = ["Input", "Link", "Model", "System"]
