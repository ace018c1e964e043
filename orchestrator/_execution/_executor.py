"""What the driver needs from whatever makes its runs, and the version that needs no Dask."""

import uuid
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from queue import SimpleQueue

from simulators import Model, PythonFunction, System

from .._design import Best, Quota, Scorer, score_here
from .._fitting import Array, Beside
from .._record import Run, fields_of
from .._running import Job, RunFolder, cancel, execute, folder_name
from .._stored import Arrays
from ._messages import Message, Reported


def _quotas(models: Mapping[str, Model]) -> dict[str, Quota]:
    servers = {name: ask() for name, model in models.items() if callable(ask := getattr(model.adapter, "server", None))}
    return {
        name: Quota(model.parallel or 1, frozenset([name, *(m for m in servers if servers[m] == servers.get(name))]))
        for name, model in models.items()
        if model.parallel or name in servers
    }


class Executor:
    """Makes runs one at a time in this process. Each outcome arrives in `inbox` as a Reported.

    A program, or a model with a timeout, still runs under a supervisor. tests/orchestrator/execution/test_contract.py
    holds what every executor must do.
    """

    ends_runs_on_stop = True
    runs_outlive_it = True  # unless they are ended on purpose
    interruptible = True  # a signal must break into `poll`
    dashboard: str | None = None
    beside: Beside | None = None

    def __init__(self, system: System, campaign: str, directory: Path) -> None:
        self.inbox: SimpleQueue[Message] = SimpleQueue()
        self._campaign, self._directory, self._name = campaign, directory, uuid.uuid4().hex
        self._models = {name: model.pinned() for name, model in system.models.items() if model.adapter}
        self._jobs = {
            name: Job.of(model, campaign, directory, packed=not self._calls_here(model), driver=self._name)
            for name, model in self._models.items()
        }
        self.simulators = {name: job.simulator for name, job in self._jobs.items() if job.simulator}
        self.roundings = {name: rounding for name, model in self._models.items() if (rounding := model.rounding())}
        self.cells: dict[str, int] = {}  # in each model's fields, so that room can be claimed for them before a run
        self.seconds: dict[str, list[float]] = {}  # that each model's latest runs took
        self.quotas = _quotas(self._models)
        self._queue: deque[tuple[Run, int]] = deque()

    def _calls_here(self, model: Model) -> bool:
        return isinstance(model.adapter, PythonFunction) and not model.timeout

    def folder(self, run: Run) -> RunFolder:
        return RunFolder.within(self._directory, folder_name(self._campaign, run.id, run.model, run.inputs))

    def _job_for(self, run: Run, retries: int) -> Job:
        fields = {name: Arrays(self._directory).carrying(value) for name, value in fields_of(run.inputs).items()}
        inputs, cells = run.proposal.inputs | fields, self.cells.get(run.model, 0)
        return self._jobs[run.model].at(self.folder(run).path.name, inputs, retries, cells)

    def slots(self) -> int:
        return 1

    def submit(self, run: Run, retries: int, *, again: bool = False) -> None:
        """`again` says that an earlier attempt may still be going, or have left its result."""
        self._queue.append((run, retries))

    def send_files(self, model: str, lacking: list[str]) -> None:
        """From now on, send this model's files with its runs."""
        self._jobs[model] = self._jobs[model].supplying(model, lacking)

    def release(self, run: Run) -> None:
        """Nothing more is wanted of the run."""
        self._queue = deque(entry for entry in self._queue if entry[0].id != run.id)
        if run.status != "pending" and (model := self._models.get(run.model)) and self._calls_here(model):
            self.folder(run).discard()

    def cancel(self, runs: Sequence[Run]) -> None:
        cancel(self._campaign, str(self._directory), [self.folder(run).path.name for run in runs], self._name)

    def poll(self) -> None:
        """Called when the driver has nothing to do."""
        if self._queue:
            run, retries = self._queue.popleft()
            model = self._models[run.model]
            report = execute(self._job_for(run, retries), model if self._calls_here(model) else None)
            self.inbox.put(Reported(run.id, report.outcome, report.lacks))

    def unsent(self) -> list[int]:
        """The runs that are waiting here for room on a cluster, and have never begun."""
        return []

    def waiting_for(self, runs: Sequence[Run]) -> str:
        return ""

    def decide(self, work: Callable[[], None]) -> None:
        work()

    def score(self, scorer: Scorer, chunks: Sequence[Array]) -> list[Best]:
        return score_here(scorer, chunks)
