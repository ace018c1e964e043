"""Reach a Dask cluster, or start one. Nothing started here listens beyond loopback unless the user asks."""

import contextlib
import importlib.util
import inspect
import os
import pkgutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, Security

from simulators import System

from .._config import BATCH_SYSTEMS, ClusterTable, TLSFiles
from .._errors import CampaignError, log
from .._worker import LOOPBACK
from ._bounded import within
from ._connection import TO_CONNECT, Connection, close_cluster, new_client, silenced
from ._local import local

_TO_START = 1800.0  # seconds; a cloud's cluster may take many minutes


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
            yield Connection(new_client(stack, given))
        elif table.kind == "local":
            yield local(stack, table.workers or min(CPU_COUNT, parallel or CPU_COUNT), parallel, system)
        elif table.kind == "scheduler":
            yield _standing(stack, table)
        else:
            yield _started(stack, table, system, directory)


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
    try:
        client = new_client(stack, table.address, scheduler_file=table.scheduler_file, security=security)
    except (OSError, TypeError, ValueError, RuntimeError) as error:
        cause = str(error) or "it does not answer"
        raise CampaignError(
            f"Cannot connect to the scheduler at {table.address or table.scheduler_file}: {cause}. "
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
        cluster = within(_TO_START, lambda: cluster_class(**options).__enter__())
    except (TypeError, ValueError, OSError, RuntimeError) as error:
        raise CampaignError(f'Cannot start the cluster "{table.kind}": {error}') from error
    stack.callback(close_cluster, cluster, TO_CONNECT)
    # A connection that is cut off as it is made has the closing scheduler log a traceback, which means nothing.
    for name in ("tornado.application", "distributed.core", "distributed.scheduler"):
        stack.callback(hushed.enter_context, silenced(name))
    client = new_client(stack, cluster)
    if not batch and table.jobs is None:
        return Connection(client, True, awaited=awaited)
    fewest, most = table.jobs if isinstance(table.jobs, tuple) else (table.jobs or 1,) * 2
    # A fixed size adapts too, since that is what replaces a lost job. The short target asks for a slot a run.
    limits = {"minimum_jobs": fewest, "maximum_jobs": most} if batch else {"minimum": fewest, "maximum": most}
    within(TO_CONNECT, lambda: cluster.adapt(**limits, target_duration="10ms", wait_count=30))
    # An adaptive cluster grows only for tasks that are waiting, so it is given enough for its full size.
    slots = None if fewest == most else most * (options.get("cores", 1) if batch else 1)
    return Connection(client, True, slots, awaited=awaited)
