"""Importing runs from a table or from another campaign. `_import.py` has the steps in their order."""

from ._import import News, imported
from ._reuse import reused

__all__ = ["News", "imported", "reused"]
