"""The journal's events, each a frozen dataclass. docs/reference/formats.md lists them.

An event's `kind` is its name in the journal, and the names of its fields are its keys there, so all are part of the
stored format.
"""

from ._codec import Event, event_from, with_events
from ._driver import Limited, Paced, Reason, Served, Started, Stopped, Stopping, Waiting
from ._fits import Answer, Assessed, Classified, Fitted, LoopSummary
from ._runs import (
    Completed,
    Excluded,
    Excused,
    Finished,
    Imported,
    ImportedRun,
    Included,
    Interrupted,
    Proposed,
    Retried,
)
from ._study import Aimed, Amended, Candidates, Declared, Header, Points, Renames, SetAside

__all__ = [
    "Aimed",
    "Amended",
    "Answer",
    "Assessed",
    "Candidates",
    "Classified",
    "Completed",
    "Declared",
    "Event",
    "Excluded",
    "Excused",
    "Finished",
    "Fitted",
    "Header",
    "Imported",
    "ImportedRun",
    "Included",
    "Interrupted",
    "Limited",
    "LoopSummary",
    "Paced",
    "Points",
    "Proposed",
    "Reason",
    "Renames",
    "Retried",
    "Served",
    "SetAside",
    "Started",
    "Stopped",
    "Stopping",
    "Waiting",
    "event_from",
    "with_events",
]
