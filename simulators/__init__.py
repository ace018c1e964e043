"""What is studied: systems, their sub-models, and the adapters that run them.

Every isolated run imports this package, so it imports nothing heavy until asked.
"""

from ._adapters import Adapter, Command, PythonFunction, UMBridge
from ._errors import DefinitionError, SimulatorError, hint
from ._outputs import parse_number
from ._registry import adapters, load, systems
from ._system import Input, Link, Model, System

__all__ = [
    "Adapter",
    "Command",
    "DefinitionError",
    "Input",
    "Link",
    "Model",
    "PythonFunction",
    "SimulatorError",
    "System",
    "UMBridge",
    "adapters",
    "hint",
    "load",
    "parse_number",
    "systems",
]
