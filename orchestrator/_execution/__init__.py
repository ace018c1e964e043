"""Keeping the slots full: the policy that decides, the driver that acts, and the executor that makes the runs.

The driver turns what happens into messages for the policy, and carries out the instructions that it gets back.
"""

from ._driver import Driver, Terms
from ._executor import BaseExecutor
from ._inline import InlineExecutor
from ._job_factory import JobFactory
from ._messages import Message, Reported

__all__ = ["BaseExecutor", "Driver", "InlineExecutor", "JobFactory", "Message", "Reported", "Terms"]
