"""Variables, models, and the system that they are wired into."""

from ._feedback import Link
from ._fields import not_finite, same_coordinates
from ._model import Model
from ._scales import AUTO, SCALES, Scale, scale_admits
from ._system import System
from ._use import Use
from ._variables import Choice, Input, Variable

__all__ = [
    "AUTO",
    "SCALES",
    "Choice",
    "Input",
    "Link",
    "Model",
    "Scale",
    "System",
    "Use",
    "Variable",
    "not_finite",
    "same_coordinates",
    "scale_admits",
]
