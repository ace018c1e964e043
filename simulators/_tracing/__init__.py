"""Turning a NumPy function into a formula, by calling it on stand-in values that record what is done to them.

Importing this folder imports NumPy.
"""

from ._arguments import Argument
from ._tracer import trace

__all__ = ["Argument", "trace"]
