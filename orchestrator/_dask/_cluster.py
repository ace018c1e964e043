"""Reach a Dask cluster, or start one. Nothing started here listens beyond loopback unless the user asks."""

import contextlib
import importlib.util
import inspect
import logging
import os
import pkgutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security

from simulators import System

from .._config import BATCH_SYSTEMS, ClusterTable, TLSFiles
from .._errors import CampaignError, log
from .._worker import LOOPBACK, UNPROFILED

_RESTARTS_WITHOUT_A_WORKER = 20
SCHEDULER_LOST = "The Dask scheduler was lost. Every finished run is kept: resume once it is back."


@dataclass(slots=True)
class Connection:
    client: Client
    owned: bool = False  # started here, and closed when the driver stops
    slots: int | None = None  # runs to keep in flight, where that is not the number of threads
    scorers: int | None = None  # the most scoring tasks that can usefully run at once
    awaited: str = "workers to connect to the scheduler"
    maintain: Callable[[], None] = lambda: None
    has_resources: bool = True

    def threads(self) -> dict[str, int]:
        """Each worker's threads."""
        return self._ask(self.client.nthreads)

    def resources(self) -> list[dict[str, float]]:
        """Each worker's resources. The scheduler logs this call, so it is not for polling."""
        return self._ask(
            self.client.run_on_scheduler, lambda dask_scheduler: [w.resources for w in dask_scheduler.workers.values()]
        )

    def _ask(self, call: Callable[..., Any], *arguments: Any) -> Any:
        self.require_scheduler()
        try:
            return call(*arguments)
        except (OSError, RuntimeError, CancelledError) as error:
            raise CampaignError(f"{SCHEDULER_LOST} ({error})") from None

    def require_scheduler(self) -> None:
        if self.client.status != "running":
            raise CampaignError(SCHEDULER_LOST)

    @property
    def dashboard(self) -> str | None:
        served = not self.owned or importlib.util.find_spec("bokeh")
        return (
            self.client.dashboard_link if served and "dashboard" in self.client.scheduler_info()["services"] else None
        )


@contextlib.contextmanager
def connect(
    given: Any, table: ClusterTable, system: System, directory: Path, parallel: int | None
) -> Iterator[Connection]:
    """`given` is the user's own Client or cluster, which is left open, or None to follow the table."""
    with contextlib.ExitStack() as stack:
        if isinstance(given, Client):
            yield Connection(given)
        elif given is not None:
            if not hasattr(given, "scheduler_address"):
                raise CampaignError(f"client is a Dask Client, a cluster or an address, not {given!r}.")
            yield Connection(stack.enter_context(Client(given, set_as_default=False)))
        elif table.kind == "local":
            yield _local(stack, table.workers or min(CPU_COUNT, parallel or CPU_COUNT), parallel, system)
        elif table.kind == "scheduler":
            yield _standing(stack, table)
        else:
            yield _started(stack, table, system, directory)


def _local(stack: contextlib.ExitStack, count: int, parallel: int | None, system: System) -> Connection:
    if needy := [name for name, model in system.models.items() if model.resources]:
        log.warning(
            "The local cluster ignores the resources of %s. Set parallel to what this machine holds.", ", ".join(needy)
        )
    with dask.config.set(UNPROFILED):
        cluster = LocalCluster(
            n_workers=0, host=LOOPBACK, dashboard_address=f"{LOOPBACK}:0", silence_logs=logging.CRITICAL
        )
    client = stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
    # A thread only waits on its run's process, so each worker has one for every slot, and one for scoring.
    command = [
        sys.executable,
        "-P",
        "-m",
        "orchestrator._worker",
        cluster.scheduler_address,
        str((parallel or count) + 1),
    ]
    workers: list[subprocess.Popen[bytes]] = []
    restarts = 0

    def maintain() -> None:
        nonlocal restarts
        restarts = 0 if cluster.scheduler.workers else restarts
        for worker in [worker for worker in workers if worker.poll() is not None]:
            end(worker)
            restarts += 1
        if restarts > _RESTARTS_WITHOUT_A_WORKER * count:
            raise CampaignError("Local workers die as they start. Their errors are above.")
        while len(workers) < count:
            workers.append(
                subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True)
            )

    def end(worker: "subprocess.Popen[bytes]") -> None:
        workers.remove(worker)
        try:
            worker.communicate(timeout=5)
        except subprocess.TimeoutExpired:
            worker.kill()
            worker.wait()

    @stack.callback
    def end_all() -> None:
        while workers:
            end(workers[0])

    return Connection(client, True, count, count, "the local workers to start", maintain, has_resources=False)


def _security(files: TLSFiles) -> Security:
    for path in (files.ca_file, files.cert, files.key):
        if not os.path.isfile(path):
            raise CampaignError(f"There is no TLS file {path}. deploy/scheduler/make-certificates.sh makes them.")
    roles = ("client", "scheduler", "worker")
    pairs = {f"tls_{role}_{part}": path for role in roles for part, path in (("cert", files.cert), ("key", files.key))}
    return Security(require_encryption=True, tls_ca_file=files.ca_file, **pairs)


def _standing(stack: contextlib.ExitStack, table: ClusterTable) -> Connection:
    security = _security(table.tls) if isinstance(table.tls, TLSFiles) else None
    if table.scheduler_file and not os.path.isfile(table.scheduler_file):
        raise CampaignError(f"There is no scheduler file {table.scheduler_file}. Start the scheduler first.")
    # Made in two steps so that one that fails can be closed. Left to the garbage collector, it can deadlock the next.
    client = Client.__new__(Client)
    stack.callback(client.__del__)
    try:
        Client.__init__(
            client, table.address, scheduler_file=table.scheduler_file, security=security, set_as_default=False
        )
    except (OSError, TypeError, ValueError, RuntimeError) as error:
        raise CampaignError(
            f"Cannot connect to the scheduler at {table.address or table.scheduler_file}: {error}. "
            "Check the address and, for tls://, the certificates in the cluster's tls table."
        ) from None
    return Connection(client)


def _cluster_class(kind: str) -> Any:
    try:
        return pkgutil.resolve_name(f"dask_jobqueue:{BATCH_SYSTEMS[kind]}" if kind in BATCH_SYSTEMS else kind)
    except (ImportError, AttributeError, ValueError) as error:
        remedy = (
            ' Install the "cluster" extra: pip install dask-jobqueue cryptography.' if kind in BATCH_SYSTEMS else ""
        )
        raise CampaignError(f'Cannot load the cluster "{kind}": {error}.{remedy}') from None


def _security_to_start_with(table: ClusterTable) -> Security | None:
    if isinstance(table.tls, TLSFiles):
        return _security(table.tls)
    if table.tls is False:
        return None
    if importlib.util.find_spec("cryptography") is None:
        raise CampaignError("TLS needs the cryptography package. Install it, or set tls = false.")
    return Security.temporary()


def batch_options(table: ClusterTable, shared: str) -> dict[str, Any]:
    """The arguments for a dask-jobqueue cluster. The user's own options win."""
    options = dict(table.options)
    scheduler = {"dashboard_address": f"{LOOPBACK}:0", **options.get("scheduler_options", {})}
    extra = ["--dashboard-address", f"{LOOPBACK}:0"]
    if table.interface:
        options["interface"] = table.interface
    if table.host:
        scheduler["host"] = table.host
    if (
        not options.get("interface")
        and not scheduler.get("interface")
        and scheduler.setdefault("host", LOOPBACK) == LOOPBACK
    ):
        extra += ["--host", LOOPBACK]
    if security := _security_to_start_with(table):
        options = {"security": security, "protocol": "tls://", "shared_temp_directory": shared} | options
    extra += options.get("worker_extra_args", [])
    return options | {"scheduler_options": scheduler, "worker_extra_args": extra}


def _class_options(table: ClusterTable, cluster_class: Any) -> dict[str, Any]:
    accepted = inspect.signature(cluster_class).parameters
    safe = {"dashboard_address": f"{LOOPBACK}:0", "worker_dashboard_address": f"{LOOPBACK}:0"}
    options: dict[str, Any] = {key: value for key, value in safe.items() if key in accepted}
    if table.interface or table.host:
        options |= {"interface": table.interface} if table.interface else {"host": table.host}
    elif "host" in accepted and "interface" not in table.options:
        options["host"] = LOOPBACK
    if table.tls is not False and "security" not in table.options:
        if "security" not in accepted:
            raise CampaignError(
                f"{table.kind} takes no security argument, so linkgasp cannot turn TLS on for it. Secure it through "
                "its own options, then set tls = false."
            )
        options["security"] = _security_to_start_with(table)
    return options | table.options


def walltime_seconds(text: str, kind: str) -> float | None:
    """Read a batch system's time limit, or return None for one like "unlimited"."""
    days, _, clock = str(text).rpartition("-")
    try:
        parts, whole_days = [float(part) for part in clock.split(":")], float(days or 0)
    except ValueError:
        return None
    if days or len(parts) == 3 or (kind == "lsf" and len(parts) == 2):
        units: tuple[int, ...] = (3600, 60, 1)
    else:
        units = (1,) if len(parts) == 1 and kind in ("pbs", "sge") else (60, 1)
    return 86400 * whole_days + sum(part * unit for part, unit in zip(parts, units, strict=False))


def _warn_of_walltime(table: ClusterTable, system: System) -> None:
    walltime = table.options.get("walltime") or dask.config.get(f"jobqueue.{table.kind}.walltime", None)
    seconds = walltime_seconds(walltime, table.kind) if walltime else None
    for name, model in system.models.items():
        if seconds and model.timeout and model.timeout > seconds:
            log.warning(
                f'Model "{name}" may run for {model.timeout:g} s, but a worker\'s walltime is {walltime}. '
                "Longer runs will be cut off: raise walltime in the cluster's options."
            )


@contextlib.contextmanager
def _silenced(name: str) -> Iterator[None]:
    logger = logging.getLogger(name)
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before


def _started(stack: contextlib.ExitStack, table: ClusterTable, system: System, directory: Path) -> Connection:
    cluster_class, batch = _cluster_class(table.kind), table.kind in BATCH_SYSTEMS
    awaited = "the cluster's workers to start"
    if batch:
        _warn_of_walltime(table, system)
        options = batch_options(table, str(directory))
        options.setdefault("log_directory", str(directory / "cluster-logs"))
        awaited = f"{table.kind} to start a worker's job (logs: {options['log_directory']})"
        if options["scheduler_options"].get("host") == LOOPBACK:
            awaited += ". Only this machine can reach the scheduler: set the cluster's interface for other nodes"
    else:
        options = _class_options(table, cluster_class)
    try:
        hushed = stack.enter_context(contextlib.ExitStack())
        cluster = stack.enter_context(cluster_class(**options))
    except (TypeError, ValueError, OSError, RuntimeError) as error:
        raise CampaignError(f'Cannot start the cluster "{table.kind}": {error}') from error
    # A worker that is cut off as it connects makes the closing scheduler log a traceback, which means nothing.
    stack.callback(hushed.enter_context, _silenced("tornado.application"))
    client = stack.enter_context(Client(cluster, set_as_default=False))
    if not batch and table.jobs is None:
        return Connection(client, True, awaited=awaited)
    fewest, most = table.jobs if isinstance(table.jobs, tuple) else (table.jobs or 1,) * 2
    # A fixed size adapts too, since that is what replaces a lost job. The short target asks for a slot a run.
    limits = {"minimum_jobs": fewest, "maximum_jobs": most} if batch else {"minimum": fewest, "maximum": most}
    cluster.adapt(**limits, target_duration="10ms", wait_count=30)
    # An adaptive cluster grows only for tasks that are waiting, so it is given enough for its full size.
    slots = None if fewest == most else most * (options.get("cores", 1) if batch else 1)
    return Connection(client, True, slots, awaited=awaited)
