"""One run, where it is made: its folder, its lock, its supervisor and its result.

Every isolated run imports this, so it imports nothing heavy.
"""

from ._attempt import attempt, describe
from ._folder import RunFolder, folder_name
from ._shipping import bundle
from ._task import Job, Lack, Report, cancel, execute

__all__ = ["Job", "Lack", "Report", "RunFolder", "attempt", "bundle", "cancel", "describe", "execute", "folder_name"]
