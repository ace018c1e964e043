"""What a campaign remembers: its events, the journal that holds them, and the state that they give.

Each run's supervisor and `linkgasp status` import this, so it imports nothing heavy.
"""

from ._changes import check_same_system
from ._codec import encoded, outcome_from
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
from ._journal import FORMAT, JOURNAL, sync_folder
from ._ledger import Ledger
from ._limits import Limits
from ._lock import DRIVER_LOCK, is_driven, is_locked, take_lock, writing
from ._options import keywords, optional, whole
from ._outcomes import Abandoned, CutOff, Ending, Failed, Fatal, NeedsFiles, Outcome, Succeeded, Values, Withdrawn
from ._settings import EmulatorSettings, Settings, as_stored
from ._state import Proposal, Run, State

__all__ = [
    "DRIVER_LOCK",
    "FORMAT",
    "JOURNAL",
    "Abandoned",
    "Assessed",
    "Candidates",
    "CutOff",
    "EmulatorSettings",
    "Ending",
    "Event",
    "Failed",
    "Fatal",
    "Finished",
    "Fitted",
    "Header",
    "Imported",
    "ImportedRun",
    "Interrupted",
    "Ledger",
    "Limits",
    "NeedsFiles",
    "Outcome",
    "Points",
    "Proposal",
    "Proposed",
    "Reason",
    "Run",
    "Settings",
    "Started",
    "State",
    "Stopped",
    "Succeeded",
    "Values",
    "Waiting",
    "Withdrawn",
    "as_stored",
    "check_same_system",
    "encoded",
    "is_driven",
    "is_locked",
    "keywords",
    "optional",
    "outcome_from",
    "run_costs",
    "spending",
    "sync_folder",
    "take_lock",
    "unit_costs",
    "whole",
    "writing",
]
