"""Show an adaptive cluster the runs that wait in the executor, since it grows only for tasks that are waiting."""

from distributed import Future

from .._sending import Sender


class Demand:
    """Keeps placeholder tasks on the scheduler. They ask for a resource that no worker has, so they never start."""

    def __init__(self, sender: Sender) -> None:
        self._sender = sender
        self._placeholders: list[Future] = []

    def show(self, threads: int) -> None:
        """Keep one placeholder for each thread that is wanted."""
        self._placeholders = [task for task in self._placeholders if not task.done()]  # as when the scheduler was lost
        while len(self._placeholders) > threads:
            self._placeholders.pop().release()
        while len(self._placeholders) < threads:
            self._placeholders.append(self._sender.task("waiting_run", dict, resources={"linkgasp-never": 1}))
