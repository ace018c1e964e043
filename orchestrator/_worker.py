"""The local cluster's servers. `python -m orchestrator._worker ADDRESS THREADS` is a worker, with its keys on stdin.

It lives exactly as long as its driver. Starting workers this way, and not through multiprocessing, means that a user's
script needs no `__main__` guard, and that Dask's thread settings never leak into the driver.
"""

import asyncio
import contextlib
import json
import logging
import os
import shutil
import sys
import tempfile
import threading
from typing import Any

import dask
import psutil
from distributed import Scheduler, Security, Worker

LOOPBACK = "127.0.0.1"
# Sampling threads that only wait on runs shows nothing, and takes a twentieth of a core in each process.
UNPROFILED = {"distributed.worker.profile.enabled": False}


def _is_owner(peer: tuple[str, int], port: int) -> bool:
    """Whether this user has the other end of a connection over loopback."""
    with contextlib.suppress(FileNotFoundError), open("/proc/net/tcp") as table:
        ends = f":{peer[1]:04X}", f":{port:04X}"
        rows = [row for row in map(str.split, table) if (row[1][-5:], row[2][-5:]) == ends and row[3] == "01"]
        return bool(rows) and all(int(row[7]) == os.geteuid() for row in rows)
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if process.uids().effective == os.geteuid():
                connections = getattr(process, "net_connections", None) or process.connections
                if any(each.laddr == peer for each in connections("tcp")):
                    return True
    return False


class _Private:
    """Dask's pages ask for no key, and every user of a machine can reach its loopback."""

    http_server: Any

    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        super().start_http_server(*arguments, **options)  # type: ignore[misc]
        server, handle = self.http_server, self.http_server.handle_stream
        server.handle_stream = lambda stream, peer: (
            handle(stream, peer) if _is_owner(peer, server.port) else stream.close()
        )


class PrivateScheduler(_Private, Scheduler):
    pass


class _PrivateWorker(_Private, Worker):
    pass


def keyed(ca_file: str, cert: str, key: str) -> Security:
    """For every role. Each is a file's path, or its text."""
    roles = ("client", "scheduler", "worker")
    pairs = {f"tls_{role}_{part}": value for role in roles for part, value in (("cert", cert), ("key", key))}
    return Security(require_encryption=True, tls_ca_file=ca_file, **pairs)


async def serve(address: str, threads: int, scratch: str, security: Security) -> None:
    options: dict[str, Any] = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0", "security": security}
    options |= {"memory_limit": 0, "death_timeout": 60}
    async with _PrivateWorker(address, nthreads=threads, local_directory=scratch, **options) as worker:
        await worker.finished()


def main() -> None:
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    dask.config.set(UNPROFILED)
    if not (keys := sys.stdin.readline()):  # the driver has gone already
        return
    scratch = tempfile.mkdtemp(prefix="linkgasp-worker-")

    def leave() -> None:
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)  # threads that wait on runs must not hold the process up

    # The pipe from the driver moves aside, or an unisolated model's children would inherit it and wait on it.
    driver = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def follow_driver() -> None:
        os.read(driver, 1)
        leave()

    threading.Thread(target=follow_driver, daemon=True).start()
    asyncio.run(serve(sys.argv[1], int(sys.argv[2]), scratch, keyed(*json.loads(keys))))
    leave()


if __name__ == "__main__":
    main()
