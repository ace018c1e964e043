"""The journal on the disk: its file, its one writer's lock, and the requests that others leave for that writer."""

from ._journal import FORMAT
from ._ledger import Ledger
from ._lock import is_driven, is_this_thread_writing, writer_of
from ._requests import Inbox, Posted
from ._serving import answer_with_events, events_to_finish

__all__ = [
    "FORMAT",
    "Inbox",
    "Ledger",
    "Posted",
    "answer_with_events",
    "events_to_finish",
    "is_driven",
    "is_this_thread_writing",
    "writer_of",
]
