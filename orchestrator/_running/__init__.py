"""One run, where it is made: its folder, its lock, its supervisor and its result.

Every isolated run imports this, so it imports nothing heavy.
"""

from ._attempt import describe
from ._folder import RunFolder, folder_name
from ._job import Job
from ._task import Lack, Report, cancel, execute, kept_here

__all__ = ["Job", "Lack", "Report", "RunFolder", "cancel", "describe", "execute", "folder_name", "kept_here"]
