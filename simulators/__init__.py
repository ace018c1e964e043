"""What is studied: systems, their sub-models, and the adapters that run them.

Every isolated run imports this package, so it imports nothing heavy until asked.
"""

from ._adapters import Adapter, Command, PythonFunction, UMBridge, file_digest, require_room
from ._errors import DefinitionError, RunInterruptedError, SimulatorError, UnreachableError, hint
from ._outputs import coordinates, parse_number, placed
from ._registry import adapters, load, systems
from ._system import Choice, Input, Link, Model, System, Variable, not_finite, same_coordinates

__all__ = [
    "Adapter",
    "Choice",
    "Command",
    "DefinitionError",
    "Input",
    "Link",
    "Model",
    "PythonFunction",
    "RunInterruptedError",
    "SimulatorError",
    "System",
    "UMBridge",
    "UnreachableError",
    "Variable",
    "adapters",
    "coordinates",
    "file_digest",
    "hint",
    "load",
    "not_finite",
    "parse_number",
    "placed",
    "require_room",
    "same_coordinates",
    "systems",
]
