"""What is studied: systems, their sub-models, and the adapters that run them.

Every isolated run imports this package, so it imports nothing heavy until asked.
"""

try:
    import fcntl  # noqa: F401  (Its file locks keep a run from being made twice, and Windows has none of them.)
except ImportError:
    raise ImportError("linkgasp needs Linux or macOS. On Windows, install it inside WSL.", name="fcntl") from None

from ._adapters import Adapter, Command, PythonFunction, UMBridge
from ._errors import DefinitionError, RunInterruptedError, SimulatorError, UnreachableError, hint
from ._expressions import Formula
from ._registry import adapters, load, systems
from ._system import Choice, Input, Link, Model, System, Variable
from ._tables import parse_number

__all__ = [
    "Adapter",
    "Choice",
    "Command",
    "DefinitionError",
    "Formula",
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
    "hint",
    "load",
    "parse_number",
    "systems",
]
