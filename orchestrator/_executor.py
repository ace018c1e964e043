"""What the driver needs from whatever makes its runs, and the version that needs no Dask."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from simulators import PythonFunction, System

from . import _outcome, _select, _shipping, _task
from ._errors import CampaignError, log
from ._space import Array
from ._state import Run


class Executor:
    """Makes runs one at a time in this process. Each outcome arrives in `inbox` as (run id, outcome).

    A program, or a model with a timeout, still runs under a supervisor.
    """

    ends_runs_on_stop = True
    interruptible = True  # a signal must break into `poll`
    dashboard: str | None = None

    def __init__(self, system: System, campaign: str, directory: Path) -> None:
        self.inbox: SimpleQueue[Any] = SimpleQueue()
        self._system, self._campaign, self._directory = system, campaign, directory
        self._jobs: dict[str, _task.Job] = {}
        self._queue: deque[tuple[Run, int]] = deque()

    def folder(self, run: Run) -> Path:
        return self._directory / "runs" / _task.folder_name(self._campaign, run)

    def _job(self, model: str) -> _task.Job:
        if model not in self._jobs:
            self._jobs[model] = _task.Job.of(self._system.models[model], self._campaign, self._directory)
        return self._jobs[model]

    def slots(self) -> int:
        return 1

    def submit(self, run: Run, last_attempt: int) -> None:
        self._queue.append((run, last_attempt))

    def send_files(self, model: str) -> None:
        """From now on, send this model's files with its runs."""
        if (job := self._job(model)).bundle is not None:
            return
        if missing := [path for path in job.files if not Path(path).exists()]:
            raise CampaignError(f'Model "{model}" needs {missing[0]}, which is gone. Put it back, then resume.')
        log.info('Sending the files of model "%s" to workers that cannot see them.', model)
        self._jobs[model] = replace(job, bundle=_shipping.bundle(model, job.files))

    def forget(self, run: Run) -> None:
        """The run's outcome is recorded, so nothing more is wanted of it."""
        self._queue = deque(entry for entry in self._queue if entry[0].id != run.id)

    def cancel(self, runs: Sequence[Run]) -> None:
        _task.cancel(self._campaign, str(self._directory), [self.folder(run).name for run in runs])

    def poll(self) -> None:
        """Called when the driver has nothing to do."""
        if self._queue:
            run, last_attempt = self._queue.popleft()
            model = self._system.models[run.model]
            if isinstance(model.adapter, PythonFunction) and not model.timeout and not self.folder(run).exists():
                self.inbox.put((run.id, _outcome.attempt(model, run.inputs, None)))
            else:
                self.inbox.put((run.id, _task.execute(self._job(run.model).at(run, last_attempt))))

    def waiting_for(self, runs: Sequence[Run]) -> str:
        return ""

    def decide(self, work: Callable[[], None]) -> None:
        work()

    def score(self, scorer: _select.Scorer, chunks: Sequence[Array]) -> list[_select.Best]:
        return _select.here(scorer, chunks)
