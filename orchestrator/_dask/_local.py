"""The local cluster: a scheduler in the driver's process, and workers that live exactly as long as it does."""

import contextlib
import json
import logging
import os
import subprocess
import sys
import time

import dask
import psutil
from dask.system import CPU_COUNT
from distributed import Security, SpecCluster

from simulators import System

from .._errors import CampaignError, log
from .._worker import ANY_LOOPBACK_PORT, LOOPBACK, UNPROFILED, PrivateScheduler
from ._connection import ANSWER_SECONDS, Connection, close_cluster, new_client

# If each worker has been replaced this many times and none has connected meanwhile, none ever will.
_MOST_RESTARTS = 20
# A new worker has this long to connect, since its imports may be slow on a busy machine or a shared disk.
_START_SECONDS = 120.0
# A worker that has been stopped, or dropped by the scheduler, for this long is replaced. That loses no isolated run.
_FROZEN_SECONDS = 5.0
# The scheduler is in this process, so it closes quickly if it closes at all.
_CLOSE_SECONDS = 2 * ANSWER_SECONDS


class _Workers:
    """Keeps `count` worker processes at work. An isolated run goes on under its supervisor if its worker is ended."""

    def __init__(self, cluster: SpecCluster, count: int, threads: int) -> None:
        self._cluster = cluster
        self._count = count
        self._command = [sys.executable, "-P", "-m", "orchestrator._worker", cluster.scheduler_address, str(threads)]
        keys = cluster.security.get_tls_config_for_role("worker")
        self._keys = json.dumps([keys["ca_file"], keys["cert"], keys["key"]]).encode() + b"\n"
        self._deadlines: dict[subprocess.Popen[bytes], float] = {}  # by which each must next be seen at work
        self._restarts = 0  # since any worker was last seen connected

    def maintain(self) -> None:
        """End the workers that have died or frozen, and start as many as are missing."""
        now = time.monotonic()
        connected = {worker.pid for worker in list(self._cluster.scheduler.workers.values())}
        if connected:
            self._restarts = 0
        for worker, deadline in list(self._deadlines.items()):
            is_alive = worker.poll() is None
            is_stopped = is_alive and psutil.Process(worker.pid).status() == psutil.STATUS_STOPPED
            if is_alive and not is_stopped and worker.pid in connected:
                self._deadlines[worker] = now + _FROZEN_SECONDS
            elif not is_alive or now > deadline:
                self._end(worker, grace=0)
                self._restarts += 1
            elif is_stopped:
                self._deadlines[worker] = min(deadline, now + _FROZEN_SECONDS)
        if self._restarts > _MOST_RESTARTS * self._count:
            raise CampaignError(
                "The local Dask workers keep dying as they start. Any errors that they printed are above. "
                "To run without workers, use --inline, or inline=True in Python."
            )
        while len(self._deadlines) < self._count:
            self._deadlines[self._start()] = now + _START_SECONDS

    def _start(self) -> subprocess.Popen[bytes]:
        # In a session of its own, it is not sent the terminal's Ctrl-C.
        worker = subprocess.Popen(
            self._command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True
        )
        assert worker.stdin
        with contextlib.suppress(BrokenPipeError):  # it has died, and will be replaced
            os.write(worker.stdin.fileno(), self._keys)
        return worker

    def _end(self, worker: subprocess.Popen[bytes], grace: float) -> None:
        """Close a worker's stdin, which tells it to exit, and kill it if it has not within `grace` seconds."""
        del self._deadlines[worker]
        try:
            worker.communicate(timeout=grace)
        except subprocess.TimeoutExpired:
            worker.kill()
            with contextlib.suppress(subprocess.TimeoutExpired):  # it is stuck in the kernel, as on a dead mount
                worker.wait(ANSWER_SECONDS)

    def close(self) -> None:
        for worker in list(self._deadlines):
            self._end(worker, grace=ANSWER_SECONDS)


def _start_scheduler(stack: contextlib.ExitStack) -> SpecCluster:
    """Start a cluster with no workers. Its TLS keys are made for the occasion, and are held in memory."""
    security = Security.temporary()
    options = {
        "host": LOOPBACK,
        "port": 0,
        "protocol": "tls://",
        "dashboard_address": ANY_LOOPBACK_PORT,
        "security": security,
    }
    with dask.config.set(UNPROFILED):
        cluster = SpecCluster(
            scheduler={"cls": PrivateScheduler, "options": options}, security=security, silence_logs=logging.CRITICAL
        )
    stack.callback(close_cluster, cluster, _CLOSE_SECONDS)
    return cluster


def start_local(stack: contextlib.ExitStack, workers: int | None, parallel: int | None, system: System) -> Connection:
    """Start the local cluster, which closes with `stack`. It has a worker for each core, unless `workers` is given."""
    cores = workers or CPU_COUNT
    count = workers or min(cores, parallel or cores)
    needing_resources = [name for name, model in system.simulators.items() if model.resources]
    if needing_resources:
        log.warning(
            "The local cluster ignores the resources of %s. To keep within this machine's resources, set the model's "
            "parallel to the number of its runs that fit at once.",
            ", ".join(needing_resources),
        )
    cluster = _start_scheduler(stack)
    client = new_client(stack, cluster)
    # A thread only waits on its run's process, so each worker has one for every slot, and one for scoring.
    processes = _Workers(cluster, count, threads=(parallel or count) + 1)
    stack.callback(processes.close)
    return Connection(
        client,
        owned=True,
        slots=count,
        scorers=count,
        cores=cores,
        has_resources=False,
        awaited="the local workers to start",
        maintain=processes.maintain,
    )
