"""The ways to run a simulator: a Python callable, a program, a UM-Bridge server."""

from ._adapter import Adapter
from ._identity import digest_of, file_digest, sources_of
from ._programs import Command, require_room
from ._python import PythonFunction, resolve
from ._umbridge import UMBridge

__all__ = [
    "Adapter",
    "Command",
    "PythonFunction",
    "UMBridge",
    "digest_of",
    "file_digest",
    "require_room",
    "resolve",
    "sources_of",
]
