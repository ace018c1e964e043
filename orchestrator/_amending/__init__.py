"""What a change to a study does to its runs. This reads a state and gives the events, and records nothing.

`_plan.py` has the steps in their order.
"""

from ._plan import plan_amendment
from ._preview import Amendment
from ._wishes import Wishes

__all__ = ["Amendment", "Wishes", "plan_amendment"]
