"""One run, where it is made: its folder, its lock, its supervisor and its result.

The driver describes a run as a `Job`, and a worker passes that to `execute`. That locks the run's folder and starts
a supervisor, which starts the process that calls the simulator. The result is written to the folder before anyone
is told of it.

Every isolated run imports this package, so it imports nothing heavy.
"""

from ._attempt import describe_error
from ._folder import RunFolder, folder_name
from ._job import Job
from ._task import Lack, Report, cancel, execute, runs_on_this_host

__all__ = [
    "Job",
    "Lack",
    "Report",
    "RunFolder",
    "cancel",
    "describe_error",
    "execute",
    "folder_name",
    "runs_on_this_host",
]
