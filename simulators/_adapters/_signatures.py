"""The signatures of users' functions and classes."""

import inspect
import sys
from collections.abc import Callable


def signature_of(function: Callable[..., object]) -> inspect.Signature:
    """A callable's signature, even if its annotations name things that are imported only for a type checker."""
    if sys.version_info >= (3, 14):  # which evaluates annotations when they are first asked for
        from annotationlib import Format

        return inspect.signature(function, annotation_format=Format.FORWARDREF)
    return inspect.signature(function)
