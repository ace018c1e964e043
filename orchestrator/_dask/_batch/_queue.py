"""What the pool of jobs needs from a batch system."""

from collections.abc import Sequence
from concurrent.futures import Future
from typing import Protocol

from ._systems import JobId, Listed


class Queue(Protocol):
    """A batch system whose jobs are all alike. Whatever takes time gives a future."""

    kind: str
    cores: int  # of each job
    processes: int  # the workers in each job
    slots: int  # the threads of all those workers
    walltime: float  # seconds

    def submit(self, name: str) -> Future[JobId]:
        """Submit a job whose workers take this name. The future gives the job's id, or the queue's own error."""

    def cancel(self, name: str) -> None:
        """End the job, or withdraw it if it has not begun."""

    def listing(self, ids: Sequence[JobId]) -> Future[dict[JobId, Listed]]:
        """Ask how these jobs stand. A job of which the queue cannot say is left out of the answer."""

    def stage(self, name: str) -> str:
        """Return what the job's script has said of itself: "", "began" or "ended"."""

    def log(self, ids: Sequence[JobId]) -> str:
        """Quote the end of the log of the last of these jobs to have one."""
