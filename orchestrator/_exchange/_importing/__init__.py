"""Importing runs from a table or from another campaign. `_import.py` has the steps in their order."""

from ._import import ImportPlan, plan_import
from ._reuse import plan_reuse

__all__ = ["ImportPlan", "plan_import", "plan_reuse"]
