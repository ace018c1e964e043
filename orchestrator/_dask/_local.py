"""The local cluster: a scheduler in the driver's process, and workers that live exactly as long as it does."""

import contextlib
import json
import logging
import os
import subprocess
import sys
import time
from typing import Any

import dask
import psutil
from dask.system import CPU_COUNT
from distributed import Security, SpecCluster

from simulators import System

from .._errors import CampaignError, log
from .._worker import LOOPBACK, UNPROFILED, PrivateScheduler
from ._connection import TO_ANSWER, Connection, close_cluster, new_client

_RESTARTS_WITHOUT_A_WORKER = 20
_TO_START, _FROZEN = 120.0, 5.0  # seconds


class _Workers:
    """Keeps `count` workers at work. Ending one loses no isolated run, which goes on under its supervisor."""

    def __init__(self, cluster: SpecCluster, count: int, threads: int) -> None:
        self._cluster, self._count, self._restarts = cluster, count, 0
        self._command = [sys.executable, "-P", "-m", "orchestrator._worker", cluster.scheduler_address, str(threads)]
        keys = cluster.security.get_tls_config_for_role("worker")
        self._keys = json.dumps([keys["ca_file"], keys["cert"], keys["key"]]).encode() + b"\n"
        self._deadlines: dict[subprocess.Popen[bytes], float] = {}  # by which each must next be seen at work

    def maintain(self) -> None:
        now, connected = time.monotonic(), {worker.pid for worker in list(self._cluster.scheduler.workers.values())}
        self._restarts = 0 if connected else self._restarts
        for worker, deadline in list(self._deadlines.items()):
            stopped = worker.poll() is None and psutil.Process(worker.pid).status() == psutil.STATUS_STOPPED
            if worker.returncode is None and worker.pid in connected and not stopped:
                self._deadlines[worker] = now + _FROZEN
            elif worker.returncode is not None or now > deadline:
                self._end(worker, 0)
                self._restarts += 1
            elif stopped:
                self._deadlines[worker] = min(deadline, now + _FROZEN)
        if self._restarts > _RESTARTS_WITHOUT_A_WORKER * self._count:
            raise CampaignError("Local workers die as they start. Their errors are above.")
        while len(self._deadlines) < self._count:
            worker = subprocess.Popen(
                self._command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True
            )
            assert worker.stdin
            with contextlib.suppress(BrokenPipeError):  # it has died, and will be replaced
                os.write(worker.stdin.fileno(), self._keys)
            self._deadlines[worker] = now + _TO_START

    def _end(self, worker: "subprocess.Popen[bytes]", grace: float) -> None:
        del self._deadlines[worker]
        try:
            worker.communicate(timeout=grace)
        except subprocess.TimeoutExpired:
            worker.kill()
            with contextlib.suppress(subprocess.TimeoutExpired):  # it is stuck in the kernel, as on a dead mount
                worker.wait(TO_ANSWER)

    def end(self) -> None:
        for worker in list(self._deadlines):
            self._end(worker, TO_ANSWER)


def local(stack: contextlib.ExitStack, given: int | None, parallel: int | None, system: System) -> Connection:
    """Its keys are made for the occasion, and are held in memory."""
    cores = given or CPU_COUNT
    count = given or min(cores, parallel or cores)
    if needy := [name for name, model in system.models.items() if model.resources]:
        log.warning(
            "The local cluster ignores the resources of %s. Set parallel to what this machine holds.", ", ".join(needy)
        )
    security = Security.temporary()
    options: dict[str, Any] = {"host": LOOPBACK, "port": 0, "protocol": "tls://", "dashboard_address": f"{LOOPBACK}:0"}
    scheduler = {"cls": PrivateScheduler, "options": options | {"security": security}}
    with dask.config.set(UNPROFILED):
        cluster = SpecCluster(scheduler=scheduler, security=security, silence_logs=logging.CRITICAL)
    stack.callback(close_cluster, cluster, 2 * TO_ANSWER)
    client = new_client(stack, cluster)
    # A thread only waits on its run's process, so each worker has one for every slot, and one for scoring.
    workers = _Workers(cluster, count, (parallel or count) + 1)
    stack.callback(workers.end)
    return Connection(
        client,
        owned=True,
        slots=count,
        scorers=count,
        cores=cores,
        awaited="the local workers to start",
        maintain=workers.maintain,
        has_resources=False,
    )
