"""A batch system, through any JobQueueCluster. The cluster's class of job writes each script."""

import asyncio
import contextlib
import math
import os
import re
import shlex
import uuid
from collections.abc import Coroutine, Sequence
from concurrent.futures import Future, wait
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from tornado.platform.asyncio import BaseAsyncIOLoop

from ..._config import ClusterTable
from ..._errors import log, printable
from .._background import in_background
from ._commands import Commands
from ._options import LOG_FOLDER, ClassOptions, UserOptions
from ._systems import JobId, Listed, QueueError, is_comment

if TYPE_CHECKING:
    from dask_jobqueue.core import Job, JobQueueCluster

T = TypeVar("T")

# The queue's server is everyone's, so it is sent no more than this many commands at once.
_COMMANDS_AT_ONCE = 4
# At the end, the queue gets this long to cancel the campaign's jobs before the user is told to check on them.
_CANCEL_SECONDS = 60.0
# No more than this of a job's log is quoted, so that the message around it can still be read.
_LOG_BYTES = 2000
_LOG_LINES = 8
# The shells that cannot run the commands with which a script notes its stages.
_OTHER_SHELLS = ("csh", "fish")


class _Submission(NamedTuple):
    job: "Job"
    id: Future[JobId]


class BatchQueue:
    """The `Queue` behind a JobQueueCluster that has been started with no jobs."""

    def __init__(self, cluster: "JobQueueCluster", table: ClusterTable, directory: Path) -> None:
        user = UserOptions(table, type(cluster))
        self._cluster = cluster
        self._job_class = cluster.new_spec["cls"]
        self._job_options = _with_quoted_keys(dict(cluster.new_spec["options"]))
        self._prologue = user.get_list("job_script_prologue", "env_extra")
        self._directives = user.get_list("job_extra_directives", "job_extra")

        self._stage_folder = directory / LOG_FOLDER
        self._stage_folder.mkdir(exist_ok=True)
        self._stage_suffix = uuid.uuid4().hex[:8]  # an earlier driver's jobs had the same names
        self._log_folder = Path(self._job_options.get("log_directory") or self._stage_folder)

        self._turns = asyncio.Semaphore(_COMMANDS_AT_ONCE)
        self._submissions: dict[str, _Submission] = {}
        self._unwanted: set[str] = set()  # so that a job that is still waiting for its turn is never submitted
        self._cancellations: set[Future[None]] = set()

        plain_job = self._job_class(cluster.scheduler_address, name="sample", **self._job_options)
        self._commands = Commands(plain_job, user.config_name)
        self._system = self._commands.system
        self.kind = self._system.kind

        sample = self._job("sample", self._job_options)
        shell = self._system.shell(self._commands.request(sample))
        self._has_posix_shell = bool(shell) and not shell.endswith(_OTHER_SHELLS)
        self.processes: int = sample.worker_processes
        self.slots: int = sample.worker_processes * sample.worker_process_threads
        self.cores: int = max(sample.worker_cores, int(user.get("job_cpu") or 0))
        self.walltime_text = self._commands.walltime(sample, user.get("walltime"))
        self.walltime = self._system.seconds(self.walltime_text) or math.inf

    # Writing scripts.

    def ask_for_ranks(self) -> None:
        """Lay jobs out so that MPI finds a slot on each core, where the queue needs to be asked for that."""
        layout = self._system.directives_for_ranks(self.cores, self._directives)
        if layout:
            self._job_options["job_extra_directives"] = [*self._directives, *layout]

    def job(self, name: str) -> "Job":
        """Make a job whose workers take this name, without submitting it."""
        options = dict(self._job_options)
        if self._has_posix_shell:
            options["job_script_prologue"] = self._prologue_for(name)
        return self._job(name, options)

    def _job(self, name: str, options: ClassOptions) -> "Job":
        scheduler = self._cluster.scheduler
        address = getattr(scheduler, "contact_address", None) or scheduler.address
        job = self._job_class(address, name=name, **options)
        if job.job_header:
            header = self._system.header(job.job_header, self._commands.request(job))
            job.job_header = _with_quoted_folder(header, str(self._log_folder))
        return job

    def _stage_file(self, name: str) -> Path:
        return self._stage_folder / f".{name}-{self._stage_suffix}"

    def _prologue_for(self, name: str) -> list[str]:
        """Have the script note when it begins and ends, which serves for a queue of any kind."""
        stage_file = shlex.quote(str(self._stage_file(name)))
        on_exit = shlex.quote(f"test -e {stage_file} && echo ended > {stage_file}")
        own_commands = [
            f"echo began > {stage_file}",
            f"trap {on_exit} EXIT",
            # A worker holds no results, so one that paused for lack of memory would never go on.
            "export DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False",
        ]
        # Directives count only before the first command.
        directives = list(takewhile(is_comment, self._prologue))
        return [*directives, *own_commands, *self._prologue[len(directives) :]]

    # Commands to the queue. dask-jobqueue's are coroutines, which belong on the cluster's event loop.

    def _on_cluster_loop(self, work: Coroutine[object, object, T]) -> Future[T]:
        loop = self._cluster.loop
        assert isinstance(loop, BaseAsyncIOLoop)  # as that of every cluster that has started is
        return asyncio.run_coroutine_threadsafe(work, loop.asyncio_loop)

    def submit(self, name: str) -> Future[JobId]:
        job = self.job(name)
        id = self._on_cluster_loop(self._submit(name, job))
        self._submissions[name] = _Submission(job, id)
        return id

    async def _submit(self, name: str, job: "Job") -> JobId:
        async with self._turns:
            if name in self._unwanted:
                raise QueueError("it was withdrawn before it was submitted")
            return await self._commands.submit(job)

    def cancel(self, name: str) -> None:
        submission = self._submissions.pop(name)
        self._unwanted.add(name)
        cancellation = self._on_cluster_loop(self._cancel(name, submission))
        self._cancellations.add(cancellation)
        cancellation.add_done_callback(self._cancellations.discard)

    async def _cancel(self, name: str, submission: _Submission) -> None:
        with contextlib.suppress(QueueError):  # the queue named no job, so there is none to cancel
            id = await asyncio.wrap_future(submission.id)
            async with self._turns:
                await self._commands.cancel(submission.job, id)
        with contextlib.suppress(OSError):
            self._stage_file(name).unlink()

    def close(self) -> None:
        """Wait for the cancellations that are under way."""
        if wait(self._cancellations.copy(), _CANCEL_SECONDS).not_done:
            log.warning(
                "%s did not answer within %g s. Check that the campaign's jobs have ended.", self.kind, _CANCEL_SECONDS
            )

    # What has become of jobs.

    def listing(self, ids: Sequence[JobId]) -> Future[dict[JobId, Listed]]:
        return in_background(lambda: self._commands.listing(ids))

    def stage(self, name: str) -> str:
        try:
            return self._stage_file(name).read_text().strip()
        except OSError:
            return ""

    def log(self, ids: Sequence[JobId]) -> str:
        for id in reversed(ids):
            # The id as a whole number: 12 is found in "slurm-12.out", and not in "slurm-123.out".
            has_id = re.compile(rf"(?<!\d){re.escape(id.number)}(?!\d)").search
            paths = [path for path in self._log_folder.glob("*") if has_id(path.name) and not path.name.startswith(".")]
            for path in sorted(paths):
                lines = _last_lines(path)
                if lines:
                    return f"The log {path} ends:\n" + "\n".join(f"    {printable(line)}" for line in lines)
        return f"The job left no log in {self._log_folder}. Check that the nodes can write there."


def _with_quoted_keys(options: ClassOptions) -> ClassOptions:
    """Pass the TLS files as quoted arguments, since dask-jobqueue would put their paths into the script bare."""
    security = options.get("security")
    if not security:
        return options
    arguments = list(options["worker_extra_args"])
    for key, path in security.get_tls_config_for_role("worker").items():
        if path and key != "ciphers":
            expanded = os.path.expanduser(os.path.expandvars(path))
            arguments.append(f"--tls-{key.replace('_', '-')} {shlex.quote(expanded)}")
    return options | {"security": None, "worker_extra_args": arguments}


def _with_quoted_folder(header: str, folder: str) -> str:
    """Quote a folder in a script's directives if it needs that, as one with a space does."""
    if shlex.quote(folder) == folder:
        return header
    # Put a backslash before each double quote and each backslash.
    escaped = re.sub(r'(["\\])', r"\\\1", folder)
    return header.replace(f" {folder}/", f' "{escaped}"/')


def _last_lines(path: Path) -> list[str]:
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - _LOG_BYTES, 0))
            text = file.read(_LOG_BYTES).decode(errors="replace")
    except OSError:
        return []
    return text.strip().splitlines()[-_LOG_LINES:]
