"""What a campaign remembers: its events, the journal that holds them, and the state that they give.

`linkgasp status` imports this, so it imports nothing heavy.
"""

from ._changes import check_same_system
from ._costs import run_costs, spending, unit_costs
from ._events import (
    Assessed,
    Candidates,
    Event,
    Finished,
    Fitted,
    Header,
    Imported,
    ImportedRun,
    Interrupted,
    Points,
    Proposed,
    Reason,
    Started,
    Stopped,
    Waiting,
)
from ._journal import FORMAT
from ._ledger import Ledger
from ._limits import Limits
from ._lock import is_driven, writing
from ._options import keywords, optional, whole
from ._settings import EmulatorSettings, Settings, as_stored
from ._state import Proposal, Run, State

__all__ = [
    "FORMAT",
    "Assessed",
    "Candidates",
    "EmulatorSettings",
    "Event",
    "Finished",
    "Fitted",
    "Header",
    "Imported",
    "ImportedRun",
    "Interrupted",
    "Ledger",
    "Limits",
    "Points",
    "Proposal",
    "Proposed",
    "Reason",
    "Run",
    "Settings",
    "Started",
    "State",
    "Stopped",
    "Waiting",
    "as_stored",
    "check_same_system",
    "is_driven",
    "keywords",
    "optional",
    "run_costs",
    "spending",
    "unit_costs",
    "whole",
    "writing",
]
