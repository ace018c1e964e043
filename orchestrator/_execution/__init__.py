"""Keeping the slots full: the policy that decides, the driver that acts, and the executor's interface."""

from ._driver import Driver, Terms
from ._executor import Executor
from ._messages import Reported

__all__ = ["Driver", "Executor", "Reported", "Terms"]
