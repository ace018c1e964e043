"""What a change to a study does to its runs. This reads a state and gives the events, and records nothing.

`_plan.py` has the steps in their order.
"""

from ._live import for_a_driver, runs_the_same
from ._older_digests import digests_to_record
from ._plan import plan_amendment
from ._preview import Amendment
from ._wishes import Wishes

__all__ = ["Amendment", "Wishes", "digests_to_record", "for_a_driver", "plan_amendment", "runs_the_same"]
