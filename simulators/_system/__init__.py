"""Variables, models, and the system that they are wired into."""

from ._cutting import Link
from ._model import Model
from ._naming import why_no_simulator
from ._system import System
from ._use import Use
from ._variables import (
    AUTO,
    SCALES,
    Choice,
    Input,
    Scale,
    Variable,
    as_class,
    as_declared,
    not_finite,
    scale_admits,
    why_impossible,
)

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
    "as_class",
    "as_declared",
    "not_finite",
    "scale_admits",
    "why_impossible",
    "why_no_simulator",
]
