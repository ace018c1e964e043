"""From a run in the journal to the job that a worker is sent, and the folder that it is made in.

A field is a variable that is an array.
"""

import uuid
from collections.abc import Callable, Sequence
from pathlib import Path

from simulators import Model, System

from .._record import Run, fields_of
from .._running import Job, RunFolder, cancel, folder_name
from .._stored import Arrays


class JobFactory:
    """Holds one driver's simulators, pinned as they were when it started, and makes the job for each run.

    `is_called_here` says which simulators are called in the driver's own process, and so need not be pickled.
    """

    def __init__(self, system: System, campaign: str, directory: Path, is_called_here: Callable[[Model], bool]) -> None:
        self.campaign = campaign  # its id
        self.directory = directory
        self.driver = uuid.uuid4().hex  # a name for this driver, so that its orders to cancel bind no later one
        self.simulators = {name: model.pinned() for name, model in system.simulators.items() if model.adapter}
        self.cells: dict[str, int] = {}  # in each simulator's fields, so that room can be reserved for its result
        self._jobs = {
            name: Job.of(model, campaign, directory, packed=not is_called_here(model), driver=self.driver)
            for name, model in self.simulators.items()
        }

    def digests(self) -> dict[str, str]:
        return {name: job.simulator_digest for name, job in self._jobs.items() if job.simulator_digest}

    def folder(self, run: Run) -> RunFolder:
        return RunFolder.within(self.directory, folder_name(self.campaign, run.id, run.model, run.inputs))

    def job_for(self, run: Run, retries: int) -> Job:
        """Return the run's job. It carries the arrays of any input fields, since the worker may not see them."""
        arrays = Arrays(self.directory)
        fields = {name: arrays.with_arrays_attached(field) for name, field in fields_of(run.inputs).items()}
        inputs = run.proposal.inputs | fields
        return self._jobs[run.model].at(self.folder(run).name, inputs, retries, cells=self.cells.get(run.model, 0))

    def include_files(self, simulator: str, lacking: list[str]) -> None:
        """Put the simulator's files in all its later jobs, since a worker lacks these."""
        self._jobs[simulator] = self._jobs[simulator].with_files_bundled(simulator, lacking)

    def cancel(self, runs: Sequence[Run]) -> None:
        """Leave an order to cancel in each run's folder, as this host sees it."""
        cancel(self.campaign, str(self.directory), [self.folder(run).name for run in runs], self.driver)
