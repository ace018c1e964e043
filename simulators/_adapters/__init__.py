"""The ways to run a simulator: a Python callable, a program, a UM-Bridge server."""

from ._adapter import Adapter
from ._command import Command
from ._python import PythonFunction, resolve
from ._umbridge import UMBridge

__all__ = ["Adapter", "Command", "PythonFunction", "UMBridge", "resolve"]
