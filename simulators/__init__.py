"""What is studied: systems, their sub-models, and the adapters that run them.

Every isolated run imports this package, so it imports nothing heavy until asked.
"""

from ._adapter import Adapter
from ._command import Command
from ._errors import DefinitionError, SimulatorError, hint
from ._feedback import Link
from ._model import Input, Model
from ._numbers import parse_number
from ._python import PythonFunction
from ._registry import adapters, load, systems
from ._system import System
from ._umbridge import UMBridge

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
