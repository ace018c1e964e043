"""The executor that needs no Dask."""

from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from simulators import Model, PythonFunction, System

from .._design import Best, Scorer, score_here
from .._fitting import Array
from .._record import Run
from .._running import execute
from ._executor import BaseExecutor
from ._job_factory import JobFactory
from ._messages import Reported


class _Queued(NamedTuple):
    run: Run
    retries: int


def _is_called_here(model: Model) -> bool:
    """Whether the driver calls the simulator itself. A program, or a function with a timeout, needs a supervisor."""
    return isinstance(model.adapter, PythonFunction) and not model.timeout


class InlineExecutor(BaseExecutor):
    """Makes runs one at a time, from the driver's own thread."""

    ends_runs_on_stop = True
    runs_outlive_it = True
    interruptible = True

    def __init__(self, system: System, campaign: str, directory: Path) -> None:
        super().__init__(JobFactory(system, campaign, directory, _is_called_here))
        self._called_here = {name: model for name, model in self.factory.simulators.items() if _is_called_here(model)}
        self._queue: deque[_Queued] = deque()

    def slots(self) -> int:
        return 1

    def submit(self, run: Run, retries: int, *, again: bool = False) -> None:
        self._queue.append(_Queued(run, retries))

    def release(self, run: Run) -> None:
        self._queue = deque(queued for queued in self._queue if queued.run.id != run.id)
        if run.status != "pending" and run.model in self._called_here:
            self.folder(run).discard()

    def cancel(self, runs: Sequence[Run]) -> None:
        self.factory.cancel(runs)

    def poll(self) -> None:
        """Make the next run, from start to end."""
        if self._queue:
            run, retries = self._queue.popleft()
            report = execute(self.factory.job_for(run, retries), here=self._called_here.get(run.model))
            self.inbox.put(Reported(run.id, report.outcome, report.lacks))

    def unsent(self) -> list[int]:
        return []

    def waiting_for(self, runs: Sequence[Run]) -> str:
        return ""

    def decide(self, work: Callable[[], None]) -> None:
        work()

    def score(self, scorer: Scorer, chunks: Sequence[Array]) -> list[Best]:
        return score_here(scorer, chunks)
