"""Reach a Dask cluster, or start one. Nothing started here listens beyond loopback unless the user asks."""

import contextlib
import inspect
import math
import os
import pkgutil
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from distributed import Client, Security
from distributed.deploy import Cluster

from simulators import System

from .._config import BATCH_SYSTEMS, ClusterTable, TLSFiles
from .._errors import CampaignError, log
from .._worker import ANY_LOOPBACK_PORT, LOOPBACK, shared_key_security
from ._background import call_within
from ._batch import BatchQueue, JobPool, batch_options, remove_keys_of, remove_stale_keys
from ._connection import CONNECT_SECONDS, Connection, close_cluster, new_client
from ._local import start_local

AnyCluster = TypeVar("AnyCluster", bound=Cluster)

# A cloud's cluster may take many minutes to start.
_START_SECONDS = 1800.0
# Dask asks for enough workers to finish all tasks in this time. So short a one asks for a slot for every run.
_ADAPT_TARGET = "10ms"
# Dask gives a worker back once it has been spare at this many checks in a row, which come a second apart. That is as
# long as the campaign keeps a spare batch job of its own.
_ADAPT_CHECKS = 30


@contextlib.contextmanager
def connect(
    given: object, table: ClusterTable, system: System, directory: Path, parallel: int | None
) -> Iterator[Connection]:
    """Connect for as long as a driver runs.

    `given` is the user's own Client or cluster, which is left open, or None to follow the table.
    """
    if given is None:  # a cluster of the user's own may keep its keys in the same folder
        remove_stale_keys(directory)
    with contextlib.ExitStack() as stack:
        if isinstance(given, Client):
            yield Connection(given)
        elif given is not None:
            if not hasattr(given, "scheduler_address"):
                raise CampaignError(f"client must be a Dask Client, a cluster or a scheduler's address, not {given!r}.")
            yield Connection(new_client(stack, given))
        elif table.kind == "local":
            yield start_local(stack, table.workers, parallel, system)
        elif table.kind == "scheduler":
            yield _reach_scheduler(stack, table)
        elif _is_job_queue(load_cluster_class(table.kind)):
            yield _start_batch(stack, table, system, directory)
        else:
            yield _start_other(stack, table)


# Security.


def _security_from(files: TLSFiles) -> Security:
    for path in (files.ca_file, files.cert, files.key):
        if not os.path.isfile(path):
            raise CampaignError(
                f"There is no TLS file {path}. Correct the path in the cluster's tls table, or make the files with "
                "deploy/scheduler/make-certificates.sh from linkgasp's source."
            )
    return shared_key_security(files.ca_file, files.cert, files.key)


def security_to_start_with(table: ClusterTable) -> Security | None:
    """Choose a new cluster's keys: the table's, else those in the user's Dask configuration, else temporary ones."""
    if isinstance(table.tls, TLSFiles):
        return _security_from(table.tls)
    if table.tls is False:
        return None
    configured = Security()
    return configured if configured.get_tls_config_for_role("scheduler")["cert"] else Security.temporary()


# A standing scheduler.


def _reach_scheduler(stack: contextlib.ExitStack, table: ClusterTable) -> Connection:
    security = _security_from(table.tls) if isinstance(table.tls, TLSFiles) else None
    if table.scheduler_file and not os.path.isfile(table.scheduler_file):
        raise CampaignError(f"There is no scheduler file {table.scheduler_file}. Start the scheduler first.")
    reach = partial(new_client, stack, table.address, scheduler_file=table.scheduler_file, security=security)
    try:
        return Connection(reach(), reconnect=reach, reconnect_timeout=table.reconnect_timeout)
    except (OSError, TypeError, ValueError, RuntimeError) as error:
        cause = str(error) or "it does not answer"
        raise CampaignError(
            f"Cannot connect to the scheduler at {table.address or table.scheduler_file}: {cause}. "
            "Check the address and, for tls://, the certificates in the cluster's tls table."
        ) from None


# Clusters that are started from a class.


def load_cluster_class(kind: str) -> type[Any]:
    """Import the class that a table's `kind` names. Importing dask-jobqueue writes a file, so it waits until here."""
    try:
        return pkgutil.resolve_name(f"dask_jobqueue:{BATCH_SYSTEMS[kind]}" if kind in BATCH_SYSTEMS else kind)
    except (ImportError, AttributeError, ValueError) as error:
        remedy = ' Install the "cluster" extra: pip install dask-jobqueue.' if kind in BATCH_SYSTEMS else ""
        raise CampaignError(f'Cannot load the cluster "{kind}": {error}.{remedy}') from None


def _is_job_queue(cluster_class: type) -> bool:
    """Whether this is a JobQueueCluster, judged by name so as not to import dask-jobqueue. It may be a function."""
    return any(base.__name__ == "JobQueueCluster" for base in getattr(cluster_class, "__mro__", ()))


def _start(
    stack: contextlib.ExitStack, kind: str, cluster_class: type[AnyCluster], options: Mapping[str, object]
) -> tuple[AnyCluster, Client]:
    """Start a cluster and connect to it. Both close with `stack`."""
    try:
        cluster = call_within(_START_SECONDS, lambda: cluster_class(**options).__enter__())
    except (TypeError, ValueError, OSError, RuntimeError) as error:
        raise CampaignError(f'Cannot start the cluster "{kind}": {error}') from error
    stack.callback(close_cluster, cluster, CONNECT_SECONDS)
    return cluster, new_client(stack, cluster)


def _size(table: ClusterTable, default: int) -> tuple[int, int]:
    """Return the fewest and the most jobs."""
    if isinstance(table.jobs, tuple):
        return table.jobs
    count = table.jobs or default
    return count, count


def _start_batch(stack: contextlib.ExitStack, table: ClusterTable, system: System, directory: Path) -> Connection:
    """Start a scheduler through dask-jobqueue, for jobs that the campaign submits itself."""
    cluster_class = load_cluster_class(table.kind)
    security = None if "security" in table.options else security_to_start_with(table)
    options = batch_options(table, cluster_class, directory, security)
    cluster, client = _start(stack, table.kind, cluster_class, options)
    stack.callback(remove_keys_of, cluster)

    queue = BatchQueue(cluster, table, directory)
    _suit_jobs_to_simulators(queue, system)
    workers_asked_for = table.options.get("n_workers") or 1
    fewest, most = _size(table, default=math.ceil(workers_asked_for / queue.processes))
    pool = JobPool(queue, fewest, most, table.start_timeout)
    stack.callback(queue.close)
    stack.callback(pool.close)

    awaited = f"{queue.kind} to start a worker's job. The jobs' logs are in {options['log_directory']}"
    if options["scheduler_options"].get("host") == LOOPBACK:
        awaited += (
            ". Only this machine can reach the Dask scheduler: if the jobs run on other nodes, "
            "set interface in the [cluster] table"
        )
    return Connection(client, owned=True, cores=queue.cores, pool=pool, awaited=awaited)


def _suit_jobs_to_simulators(queue: BatchQueue, system: System) -> None:
    """Refuse or warn of a simulator that is too large for a job, and lay jobs out for MPI if one may use it."""
    for name, model in system.simulators.items():
        cores = model.cores or 1
        if cores > queue.cores:
            raise CampaignError(
                f'Model "{name}" needs {model.cores} cores, and a job has {queue.cores}. '
                "Raise cores in the cluster's options."
            )
        if (model.timeout or 0) > queue.walltime:
            log.warning(
                f'Model "{name}" may run for {model.timeout:g} s, but a worker\'s walltime is {queue.walltime_text}. '
                "Longer runs will be cut off: raise walltime in the cluster's options."
            )
        if cores > model.threads:
            queue.ask_for_ranks()


def _start_other(stack: contextlib.ExitStack, table: ClusterTable) -> Connection:
    """Start a cluster of any other class, and leave its size to Dask."""
    cluster_class = load_cluster_class(table.kind)
    fewest, most = _size(table, default=1)
    cluster, client = _start(stack, table.kind, cluster_class, _safe_options(table, cluster_class) | table.options)
    if table.jobs is not None:
        # A fixed size adapts too, since that is what replaces a lost worker.
        adapt = partial(
            cluster.adapt, minimum=fewest, maximum=most, target_duration=_ADAPT_TARGET, wait_count=_ADAPT_CHECKS
        )
        call_within(CONNECT_SECONDS, adapt)
    # An adaptive cluster grows only for tasks that are waiting, so it is given enough for its full size.
    slots = None if fewest == most else most
    return Connection(client, owned=True, slots=slots, awaited="the cluster's workers to start")


def _safe_options(table: ClusterTable, cluster_class: type) -> dict[str, object]:
    """Choose the arguments that keep a cluster on loopback and under TLS, unless the table says otherwise."""
    accepted = inspect.signature(cluster_class).parameters
    options: dict[str, object] = {}
    for key in ("dashboard_address", "worker_dashboard_address"):
        if key in accepted:
            options[key] = ANY_LOOPBACK_PORT
    if table.interface:
        options["interface"] = table.interface
    elif table.host:
        options["host"] = table.host
    elif "host" in accepted and "interface" not in table.options:
        options["host"] = LOOPBACK
    if table.tls is not False and "security" not in table.options:
        if "security" not in accepted:
            raise CampaignError(
                f"{table.kind} takes no security argument, so linkgasp cannot turn TLS on for it. Secure it through "
                "its own options, then set tls = false."
            )
        options["security"] = security_to_start_with(table)
    return options
