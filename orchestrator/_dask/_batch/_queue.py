"""What the pool of jobs needs from a batch system."""

from collections.abc import Sequence
from concurrent.futures import Future
from typing import Protocol

from ._listings import Listed


class Queue(Protocol):
    """A batch system whose jobs are all alike. Whatever takes time gives a future."""

    kind: str
    cores: int  # of each job
    processes: int  # the workers in each job
    slots: int  # the threads of all those workers
    walltime: float  # seconds

    def submit(self, name: str) -> Future[str]:
        """Submit a job whose workers take this name. The future gives the job's id, or the queue's own error."""

    def cancel(self, name: str) -> None:
        """End the job, or withdraw it if it has not begun."""

    def listing(self) -> Future[dict[str, Listed] | None]:
        """List the user's jobs by id. The future gives None if the queue cannot say."""

    def stage(self, name: str) -> str:
        """Return what the job's script has said of itself: "", "began" or "ended"."""

    def log(self, ids: Sequence[str]) -> str:
        """Quote the end of the log of the last of these jobs to have one."""
