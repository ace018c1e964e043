"""A batch system, through any JobQueueCluster. Its class writes, submits and cancels jobs; `Jobs` says when."""

import asyncio
import contextlib
import inspect
import math
import os
import re
import shlex
import sys
import uuid
from collections.abc import Sequence
from concurrent.futures import Future, wait
from itertools import takewhile
from pathlib import Path
from typing import Any

import dask
from distributed import Security

from .._config import ClusterTable
from .._errors import log, printable
from .._worker import LOOPBACK, PrivateScheduler
from ._bounded import in_background
from ._queues import Listed, listing, walltime_seconds

_AT_ONCE = 4  # commands to the queue
_TO_CANCEL = 60.0  # seconds
_LAYOUT = re.compile(r"(^| )(-[nc]|--ntasks|--cpus|(-N|--nodes)[ =]?(?!1( |$))\d)")


class Options:
    """The arguments of a cluster's class. What the table leaves out comes from the user's Dask configuration."""

    def __init__(self, table: ClusterTable, cluster_class: Any) -> None:
        self.given = dict(table.options)
        self.job_class = self.given.get("job_cls") or getattr(cluster_class, "job_cls", None)
        self.config_name = self.given.get("config_name") or getattr(self.job_class, "config_name", "")

    def __getitem__(self, key: str) -> Any:
        given = self.given.get(key)
        return dask.config.get(f"jobqueue.{self.config_name}.{key}", None) if given is None else given

    def or_older(self, key: str, older: str) -> Any:
        return self[key] or self[older] or []


def batch_options(
    table: ClusterTable, cluster_class: Any, directory: Path, security: Security | None
) -> dict[str, Any]:
    """The user's own options win, then their Dask configuration, and then what is safe."""
    own = Options(table, cluster_class)
    options, scheduler = dict(own.given), dict(own["scheduler_options"] or {})
    if "dashboard_address" not in scheduler:
        scheduler["dashboard_address"] = f"{LOOPBACK}:0"
        options.setdefault("scheduler_cls", PrivateScheduler)
    if table.interface or table.host:
        scheduler = {key: value for key, value in scheduler.items() if key not in ("host", "interface")}
        options |= {"interface": table.interface} if table.interface else {}
        scheduler |= {"host": table.host} if table.host else {}
    theirs, extra = list(own.or_older("worker_extra_args", "extra")), ["--dashboard-address", f"{LOOPBACK}:0"]
    if not (table.interface or own["interface"] or scheduler.get("interface")):
        bound = any(re.search("--(host|interface|listen-address)", str(argument)) for argument in theirs)
        if scheduler.setdefault("host", LOOPBACK) == LOOPBACK and not bound:
            extra += ["--host", LOOPBACK]
    if security:
        options = {"security": security, "protocol": "tls://"} | options
    defaults = {"shared_temp_directory": directory, "log_directory": directory / "cluster-logs"}
    options |= {key: str(own[key] or path) for key, path in defaults.items()}
    options["python"] = own["python"] or shlex.quote(sys.executable)
    options.pop("n_workers", None)  # every job is the campaign's own
    return options | {"scheduler_options": scheduler, "worker_extra_args": extra + theirs}


def _own_words(error: BaseException) -> str:
    """dask-jobqueue puts the command and its status round them."""
    streams = re.search(r"stdout:\n(.*)stderr:\n(.*)", str(error), re.DOTALL)
    return printable(" ".join(((streams and (streams[1] + streams[2]).strip()) or str(error)).split())[:1000])


class BatchQueue:
    def __init__(self, cluster: Any, table: ClusterTable, directory: Path) -> None:
        own, self._cluster = Options(table, type(cluster)), cluster
        self._class, self._options = cluster.new_spec["cls"], dict(cluster.new_spec["options"])
        self._notes, self._token = directory / "cluster-logs", uuid.uuid4().hex[:8]
        self._notes.mkdir(exist_ok=True)
        self._logs = Path(self._options.get("log_directory") or self._notes)
        self._prologue = list(own.or_older("job_script_prologue", "env_extra"))
        self._submitted: dict[str, tuple[Any, Future[str]]] = {}
        self._unwanted: set[str] = set()  # so that one still waiting for its turn is never submitted
        self._cancelling: set[Future[None]] = set()
        self._turns = asyncio.Semaphore(_AT_ONCE)
        kinds = (base.config_name for base in self._class.__mro__ if base.__module__.startswith("dask_jobqueue"))
        self.kind = next(kinds, None) or own.config_name
        self._quote_keys()
        sample = self._class(cluster.scheduler_address, name="sample", **self._options)
        self._has_shell = bool(sample.shebang) and "csh" not in sample.shebang
        self.processes, self.slots = sample.worker_processes, sample.worker_processes * sample.worker_process_threads
        self.cores = max(sample.worker_cores, int(own["job_cpu"] or 0))
        self.limit = own["walltime"]
        self.walltime = (self.limit and walltime_seconds(self.limit, self.kind)) or math.inf
        self._directives = own.or_older("job_extra_directives", "job_extra")

    def _quote_keys(self) -> None:
        """dask-jobqueue would put their paths into the script bare."""
        if security := self._options.get("security"):
            files = {key: path for key, path in security.get_tls_config_for_role("worker").items() if key != "ciphers"}
            paths = {key: os.path.expanduser(os.path.expandvars(path)) for key, path in files.items() if path}
            keys = [f"--tls-{key.replace('_', '-')} {shlex.quote(path)}" for key, path in paths.items()]
            self._options |= {"security": None, "worker_extra_args": [*self._options["worker_extra_args"], *keys]}

    def ask_for_ranks(self) -> None:
        """A job of one task has one slot for MPI, however many cores it has. The user's own layout stands."""
        if self.kind == "slurm" and not _LAYOUT.search(" ".join(self._directives)):
            layout = ["--nodes=1", f"--ntasks={self.cores}", "--cpus-per-task=1"]
            self._options["job_extra_directives"] = [*self._directives, *layout]

    def _note(self, name: str) -> Path:
        return self._notes / f".{name}-{self._token}"

    def job(self, name: str) -> Any:
        """Its script notes when it begins and ends, which serves for a queue of any kind."""
        options, note = dict(self._options), shlex.quote(str(self._note(name)))
        if self._has_shell:
            on_exit = shlex.quote(f"test -e {note} && echo ended > {note}")
            ours = [f"echo began > {note}", f"trap {on_exit} EXIT"]
            # A worker holds no results, so one that paused for lack of memory would never go on.
            ours += ["export DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False"]
            # Directives count only before the first command.
            first = len(list(takewhile(lambda line: line.lstrip().startswith("#"), self._prologue)))
            options["job_script_prologue"] = [*self._prologue[:first], *ours, *self._prologue[first:]]
        scheduler = self._cluster.scheduler
        job = self._class(getattr(scheduler, "contact_address", None) or scheduler.address, name=name, **options)
        if job.job_header and shlex.quote(folder := str(self._logs)) != folder:
            escaped = re.sub(r'(["\\])', r"\\\1", folder)
            job.job_header = job.job_header.replace(f" {folder}/", f' "{escaped}"/')
        return job

    def _in_turn(self, work: Any) -> Future[Any]:
        return asyncio.run_coroutine_threadsafe(work, self._cluster.loop.asyncio_loop)

    def submit(self, name: str) -> Future[str]:
        job = self.job(name)

        async def submit() -> str:
            try:
                async with self._turns:
                    if name not in self._unwanted:
                        await job.start()
            except Exception as error:  # noqa: BLE001  (a job's class may raise anything, and `Jobs` reports it)
                raise RuntimeError(_own_words(error)) from None
            return str(job.job_id)

        self._submitted[name] = job, (submission := self._in_turn(submit()))
        return submission

    def cancel(self, name: str) -> None:
        job, submission = self._submitted.pop(name)
        self._unwanted.add(name)

        async def cancel() -> None:
            with contextlib.suppress(RuntimeError):  # it was refused
                await asyncio.wrap_future(submission)
            async with self._turns:
                with contextlib.suppress(OSError):  # it has gone already
                    if job.job_id and inspect.isawaitable(closing := job.close()):
                        await closing
            with contextlib.suppress(OSError):
                self._note(name).unlink()

        self._cancelling.add(cancelling := self._in_turn(cancel()))
        cancelling.add_done_callback(self._cancelling.discard)

    def close(self) -> None:
        if wait(self._cancelling.copy(), _TO_CANCEL).not_done:
            log.warning(
                "%s did not answer within %g s. Check that the campaign's jobs have ended.", self.kind, _TO_CANCEL
            )

    def listing(self) -> Future[dict[str, Listed] | None]:
        return in_background(lambda: listing(self.kind))

    def stage(self, name: str) -> str:
        try:
            return self._note(name).read_text().strip()
        except OSError:
            return ""

    def log(self, ids: Sequence[str]) -> str:
        for id in reversed(ids):
            own = re.compile(rf"(?<!\d){re.escape(id)}(?!\d)")
            for path in sorted(path for path in self._logs.glob("*") if own.search(path.name) and path.name[0] != "."):
                with contextlib.suppress(OSError), path.open("rb") as file:
                    file.seek(max(path.stat().st_size - 2000, 0))
                    if lines := file.read(2000).decode(errors="replace").strip().splitlines()[-8:]:
                        return f"The log {path} ends:\n" + "\n".join(f"    {printable(line)}" for line in lines)
        return f"It left no log in {self._logs}. Check that the nodes can write there."
