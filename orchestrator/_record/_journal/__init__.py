"""The journal on the disk: its file, its one writer's lock, and the requests that others leave for that writer."""

from ._journal import FORMAT
from ._ledger import Ledger
from ._lock import is_driven, is_ours, writer_of
from ._requests import Inbox, Posted
from ._serving import as_news, served

__all__ = ["FORMAT", "Inbox", "Ledger", "Posted", "as_news", "is_driven", "is_ours", "served", "writer_of"]
