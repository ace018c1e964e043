"""Reach a Dask cluster, or start one. Nothing started here listens beyond loopback unless the user asks."""

import contextlib
import inspect
import math
import os
import pkgutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from distributed import Client, Security

from simulators import System

from .._config import BATCH_SYSTEMS, ClusterTable, TLSFiles
from .._errors import CampaignError, log
from .._worker import LOOPBACK, keyed
from ._batch import BatchQueue, batch_options
from ._bounded import within
from ._connection import TO_CONNECT, Connection, close_cluster, new_client, silenced
from ._jobs import Jobs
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
            yield local(stack, table.workers, parallel, system)
        elif table.kind == "scheduler":
            yield _standing(stack, table)
        elif _is_batch(_cluster_class(table.kind)):
            yield _batch(stack, table, system, directory)
        else:
            yield _started(stack, table)


def _security(files: TLSFiles) -> Security:
    for path in (files.ca_file, files.cert, files.key):
        if not os.path.isfile(path):
            raise CampaignError(f"There is no TLS file {path}. deploy/scheduler/make-certificates.sh makes them.")
    return keyed(files.ca_file, files.cert, files.key)


def _standing(stack: contextlib.ExitStack, table: ClusterTable) -> Connection:
    security = _security(table.tls) if isinstance(table.tls, TLSFiles) else None
    if table.scheduler_file and not os.path.isfile(table.scheduler_file):
        raise CampaignError(f"There is no scheduler file {table.scheduler_file}. Start the scheduler first.")
    reach = partial(new_client, stack, table.address, scheduler_file=table.scheduler_file, security=security)
    try:
        return Connection(reach(), reconnect=reach, patience=table.reconnect_timeout)
    except (OSError, TypeError, ValueError, RuntimeError) as error:
        cause = str(error) or "it does not answer"
        raise CampaignError(
            f"Cannot connect to the scheduler at {table.address or table.scheduler_file}: {cause}. "
            "Check the address and, for tls://, the certificates in the cluster's tls table."
        ) from None


def _cluster_class(kind: str) -> Any:
    try:
        return pkgutil.resolve_name(f"dask_jobqueue:{BATCH_SYSTEMS[kind]}" if kind in BATCH_SYSTEMS else kind)
    except (ImportError, AttributeError, ValueError) as error:
        remedy = ' Install the "cluster" extra: pip install dask-jobqueue.' if kind in BATCH_SYSTEMS else ""
        raise CampaignError(f'Cannot load the cluster "{kind}": {error}.{remedy}') from None


def _security_to_start_with(table: ClusterTable) -> Security | None:
    if isinstance(table.tls, TLSFiles):
        return _security(table.tls)
    if table.tls is False:
        return None
    configured = Security()  # from the user's Dask configuration
    return configured if configured.get_tls_config_for_role("scheduler")["cert"] else Security.temporary()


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


def _is_batch(cluster_class: Any) -> bool:
    return any(base.__name__ == "JobQueueCluster" for base in getattr(cluster_class, "__mro__", ()))


def _check_fit(queue: BatchQueue, system: System) -> None:
    for name, model in system.models.items():
        if (model.cores or 1) > queue.cores:
            raise CampaignError(
                f'Model "{name}" needs {model.cores} cores, and a job has {queue.cores}. '
                "Raise cores in the cluster's options."
            )
        if (model.timeout or 0) > queue.walltime:
            log.warning(
                f'Model "{name}" may run for {model.timeout:g} s, but a worker\'s walltime is {queue.limit}. '
                "Longer runs will be cut off: raise walltime in the cluster's options."
            )
        if (model.cores or 1) > model.threads:
            queue.ask_for_ranks()


def _opened(stack: contextlib.ExitStack, kind: str, cluster_class: Any, options: dict[str, Any]) -> tuple[Any, Client]:
    try:
        hushed = stack.enter_context(contextlib.ExitStack())
        cluster = within(_TO_START, lambda: cluster_class(**options).__enter__())
    except (TypeError, ValueError, OSError, RuntimeError) as error:
        raise CampaignError(f'Cannot start the cluster "{kind}": {error}') from error
    stack.callback(close_cluster, cluster, TO_CONNECT)
    # A connection that is cut off as it is made has the closing scheduler log a traceback, which means nothing.
    for name in ("tornado.application", "distributed.core", "distributed.scheduler"):
        stack.callback(hushed.enter_context, silenced(name))
    return cluster, new_client(stack, cluster)


def _size(table: ClusterTable) -> tuple[int, int]:
    return table.jobs if isinstance(table.jobs, tuple) else (table.jobs or 1,) * 2


def _batch(stack: contextlib.ExitStack, table: ClusterTable, system: System, directory: Path) -> Connection:
    cluster_class = _cluster_class(table.kind)
    security = None if "security" in table.options else _security_to_start_with(table)
    options = batch_options(table, cluster_class, directory, security)
    cluster, client = _opened(stack, table.kind, cluster_class, options)
    _check_fit(queue := BatchQueue(cluster, table, directory), system)
    asked = math.ceil((table.options.get("n_workers") or 1) / queue.processes)
    fewest, most = _size(table) if table.jobs else (asked, asked)
    jobs = Jobs(queue, fewest, most, table.start_timeout)
    stack.callback(queue.close)
    stack.callback(jobs.close)
    awaited = f"{queue.kind} to start a worker's job (logs: {options['log_directory']})"
    if options["scheduler_options"].get("host") == LOOPBACK:
        awaited += ". Only this machine can reach the scheduler: set the cluster's interface for other nodes"
    return Connection(client, owned=True, cores=queue.cores, jobs=jobs, awaited=awaited)


def _started(stack: contextlib.ExitStack, table: ClusterTable) -> Connection:
    cluster_class, (fewest, most) = _cluster_class(table.kind), _size(table)
    cluster, client = _opened(stack, table.kind, cluster_class, _class_options(table, cluster_class))
    if table.jobs is not None:
        # A fixed size adapts too, since that is what replaces a lost worker. The short target asks for a slot a run.
        within(TO_CONNECT, lambda: cluster.adapt(minimum=fewest, maximum=most, target_duration="10ms", wait_count=30))
    # An adaptive cluster grows only for tasks that are waiting, so it is given enough for its full size.
    slots = None if fewest == most else most
    return Connection(client, owned=True, slots=slots, awaited="the cluster's workers to start")
