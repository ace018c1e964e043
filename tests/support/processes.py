"""Helpers for tests that start real processes."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import uuid
from pathlib import Path

import psutil
import pytest
from forked import Forked
from waiting import wait_until

LINKGASP = str(Path(sys.executable).with_name("linkgasp"))
PATH = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
DEPLOY = Path(__file__).parents[2] / "deploy"
# An idle Dask process spends 3% of a core on sampling itself for its dashboard. No time limit is among these.
QUIET_DASK = {
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "500ms",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "5s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__GIL__ENABLED": "False",
}
ON_LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]  # for `dask scheduler` and `dask worker`


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def connections(process):
    """List a process's network connections. One that has just ended has none."""
    try:
        return process.net_connections()
    except psutil.Error:
        return []


def listening(processes):
    """List the addresses that these processes listen on."""
    found = [connection for process in processes for connection in connections(process)]
    return [connection.laddr for connection in found if connection.status == psutil.CONN_LISTEN]


def need(*programs):
    """Skip where a program is missing. CI installs them all, so there it fails."""
    if missing := [program for program in programs if not shutil.which(program)]:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{missing[0]} is not installed")


def need_namespaces():
    need("unshare")
    if subprocess.run(["unshare", "-rmn", "true"], capture_output=True).returncode:
        pytest.skip("namespaces are not allowed here")


class Spawner:
    """Starts processes, and marks each through the environment, which its orphans inherit too."""

    def __init__(self):
        self.mark = uuid.uuid4().hex
        self._started = []
        self._forked = []
        self._logs = []

    def _environment(self, changes):
        return os.environ | QUIET_DASK | {"LINKGASP_TEST_MARK": self.mark} | (changes or {})

    def __call__(self, *command, env=None, **options):
        process = subprocess.Popen(list(map(str, command)), env=self._environment(env), text=True, **options)
        self._started.append(process)
        return process

    def forked(self, program, *arguments, env=None, cwd=".", stderr=None, constants=None):
        """Start `linkgasp` or `dask` with no wait for its imports. See forked.py."""
        if stderr is None:
            descriptor, stderr = tempfile.mkstemp(prefix="linkgasp-test-")
            os.close(descriptor)
            self._logs.append(Path(stderr))
        environment = self._environment(env)
        process = Forked(program, arguments, environment=environment, cwd=cwd, stderr=stderr, constants=constants or {})
        self._forked.append(process)
        return process

    def linkgasp(self, *arguments, **options):
        return self.forked("linkgasp", *arguments, **options)

    def dask_worker(self, address, *flags):
        return self.forked("dask", "worker", address, "--no-nanny", *ON_LOOPBACK, *flags)

    def living(self, containing=""):
        """List the living processes that it started, and their descendants, with this in their command lines."""
        forked = {process.pid for process in self._forked if process.poll() is None}  # these do not show the mark
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                is_ours = process.pid in forked or process.environ().get("LINKGASP_TEST_MARK") == self.mark
                if is_ours and containing in " ".join(process.cmdline()):
                    found.append(process)
        return found

    def _kill_all(self):
        """Say whether there were none left, since one may start another as it is killed."""
        living = self.living()
        for process in living:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        return not living

    def close(self):
        wait_until(self._kill_all)
        for process in self._started:
            with process:
                process.kill()
        for log in self._logs:
            print(log.read_text(errors="replace"), file=sys.stderr)  # pytest shows it if the test has failed
            log.unlink()
