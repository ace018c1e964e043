"""The local cluster's scheduler and workers, which accept connections only from the user who started them.

`python -m orchestrator._worker ADDRESS THREADS` is a worker. It reads its TLS keys from stdin, and lives exactly as
long as its driver keeps that pipe open. Starting workers this way, and not through multiprocessing, means that a
user's script needs no `__main__` guard, and that Dask's thread settings never leak into the driver.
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
from typing import TYPE_CHECKING, NoReturn

import dask
import psutil
from distributed import Scheduler, Security, Worker

if TYPE_CHECKING:
    from tornado.httpserver import HTTPServer
    from tornado.iostream import IOStream

LOOPBACK = "127.0.0.1"
ANY_LOOPBACK_PORT = f"{LOOPBACK}:0"
# Sampling threads that only wait on runs shows nothing, and takes a twentieth of a core in each process.
UNPROFILED = {"distributed.worker.profile.enabled": False}
# A worker that cannot reach its scheduler for this long exits, and the driver starts another.
_SECONDS_TO_REGISTER = 60
_ESTABLISHED = "01"  # a connection's state, as /proc/net/tcp writes it

Peer = tuple[str, int]  # an address and a port


def _owners_by_proc(peer: Peer, port: int) -> list[int]:
    """List the users whose sockets lead from `peer` to this port. It raises FileNotFoundError outside Linux."""
    owners = []
    with open("/proc/net/tcp") as table:
        for line in table:
            _, local, remote, state, _, _, _, user, *_ = line.split()
            if local.endswith(f":{peer[1]:04X}") and remote.endswith(f":{port:04X}") and state == _ESTABLISHED:
                owners.append(int(user))
    return owners


def _is_own_socket_by_psutil(peer: Peer) -> bool:
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if process.uids().effective == os.geteuid():
                connections = getattr(process, "net_connections", None) or process.connections  # its older name
                if any(connection.laddr == peer for connection in connections("tcp")):
                    return True
    return False


def _is_owner(peer: Peer, port: int) -> bool:
    """Say whether this user has the other end of a connection over loopback."""
    try:
        return set(_owners_by_proc(peer, port)) == {os.geteuid()}
    except FileNotFoundError:
        return _is_own_socket_by_psutil(peer)


def _refuse_other_users(server: "HTTPServer", port: int) -> None:
    """Dask's pages ask for no key, and every user of a machine can reach its loopback."""
    handle_stream = server.handle_stream

    def handle_owners_stream(stream: "IOStream", address: Peer) -> None:
        if _is_owner(address, port):
            handle_stream(stream, address)
        else:
            stream.close()

    server.handle_stream = handle_owners_stream  # type: ignore[method-assign]


class PrivateScheduler(Scheduler):
    """A scheduler whose pages only its own user can read."""

    def start_http_server(self, *arguments: object, **options: object) -> None:
        super().start_http_server(*arguments, **options)
        _refuse_other_users(self.http_server, self.http_server.port)


class _PrivateWorker(Worker):
    """A worker whose pages only its own user can read."""

    def start_http_server(self, *arguments: object, **options: object) -> None:
        super().start_http_server(*arguments, **options)
        _refuse_other_users(self.http_server, self.http_server.port)


def shared_key_security(ca_file: str, cert: str, key: str) -> Security:
    """Require TLS, with one certificate for every role. Each argument is a file's path, or its text."""
    credentials = {}
    for role in ("client", "scheduler", "worker"):
        credentials[f"tls_{role}_cert"] = cert
        credentials[f"tls_{role}_key"] = key
    return Security(require_encryption=True, tls_ca_file=ca_file, **credentials)


async def _serve(address: str, threads: int, scratch: str, security: Security) -> None:
    async with _PrivateWorker(
        address,
        nthreads=threads,
        local_directory=scratch,
        host=LOOPBACK,
        dashboard_address=ANY_LOOPBACK_PORT,
        security=security,
        memory_limit=0,  # it holds no results, so pausing it would free nothing
        death_timeout=_SECONDS_TO_REGISTER,
    ) as worker:
        await worker.finished()


def _leave(scratch: str) -> NoReturn:
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)  # threads that wait on runs must not hold the process up


def _leave_with_driver(scratch: str) -> None:
    """Have a thread end this process as soon as the driver's end of stdin closes."""
    # The pipe moves aside, or an unisolated simulator's children would inherit it and wait on it.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def watch() -> None:
        os.read(pipe, 1)
        _leave(scratch)

    threading.Thread(target=watch, daemon=True).start()


def main() -> None:
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    dask.config.set(UNPROFILED)
    keys = sys.stdin.readline()
    if not keys:  # the driver has gone already
        return
    scratch = tempfile.mkdtemp(prefix="linkgasp-worker-")
    _leave_with_driver(scratch)
    address, threads = sys.argv[1:]
    asyncio.run(_serve(address, int(threads), scratch, shared_key_security(*json.loads(keys))))
    _leave(scratch)


if __name__ == "__main__":
    main()
