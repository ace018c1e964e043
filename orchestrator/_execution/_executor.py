"""What the driver needs from whatever makes its runs, and the version that needs no Dask."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from queue import SimpleQueue

from simulators import PythonFunction, System

from .._design import Array, Best, Scorer, score_here
from .._errors import CampaignError, log
from .._record import Run
from .._running import Job, Report, RunFolder, attempt, bundle, cancel, execute, folder_name
from ._messages import Message, Reported


class Executor:
    """Makes runs one at a time in this process. Each outcome arrives in `inbox` as a Reported.

    A program, or a model with a timeout, still runs under a supervisor.
    """

    ends_runs_on_stop = True
    interruptible = True  # a signal must break into `poll`
    dashboard: str | None = None

    def __init__(self, system: System, campaign: str, directory: Path) -> None:
        self.inbox: SimpleQueue[Message] = SimpleQueue()
        self._system, self._campaign, self._directory = system, campaign, directory
        self._jobs: dict[str, Job] = {}
        self._queue: deque[tuple[Run, int]] = deque()

    def folder(self, run: Run) -> RunFolder:
        return RunFolder.within(self._directory, folder_name(self._campaign, run.id, run.model, run.inputs))

    def _job(self, model: str) -> Job:
        if model not in self._jobs:
            self._jobs[model] = Job.of(self._system.models[model], self._campaign, self._directory)
        return self._jobs[model]

    def _job_for(self, run: Run, last_attempt: int) -> Job:
        return self._job(run.model).at(self.folder(run).path.name, run.inputs, last_attempt)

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
        self._jobs[model] = replace(job, bundle=bundle(model, job.files))

    def forget(self, run: Run) -> None:
        """The run's outcome is recorded, so nothing more is wanted of it."""
        self._queue = deque(entry for entry in self._queue if entry[0].id != run.id)

    def cancel(self, runs: Sequence[Run]) -> None:
        cancel(self._campaign, str(self._directory), [self.folder(run).path.name for run in runs])

    def poll(self) -> None:
        """Called when the driver has nothing to do."""
        if self._queue:
            run, last_attempt = self._queue.popleft()
            model = self._system.models[run.model]
            if isinstance(model.adapter, PythonFunction) and not model.timeout and not self.folder(run).path.exists():
                report = Report(attempt(model, run.inputs, None))
            else:
                report = execute(self._job_for(run, last_attempt))
            self.inbox.put(Reported(run.id, report.outcome, report.lacks))

    def waiting_for(self, runs: Sequence[Run]) -> str:
        return ""

    def decide(self, work: Callable[[], None]) -> None:
        work()

    def score(self, scorer: Scorer, chunks: Sequence[Array]) -> list[Best]:
        return score_here(scorer, chunks)
