"""Helpers for tests that start real processes."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import time
import uuid
from pathlib import Path

import psutil
import pytest

LINKGASP = str(Path(sys.executable).with_name("linkgasp"))
PATH = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
DEPLOY = Path(__file__).parents[2] / "deploy"


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return result


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def need(*programs):
    """Skip where a program is missing. CI installs them all, so there it fails."""
    if missing := [program for program in programs if not shutil.which(program)]:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{missing[0]} is not installed")


def need_namespaces():
    need("unshare")
    if subprocess.run(["unshare", "-rmn", "true"], capture_output=True).returncode:
        pytest.skip("namespaces are not allowed here")


class Spawner:
    """Marks each process that it starts through the environment, which orphans inherit too."""

    def __init__(self):
        self.mark, self.started = uuid.uuid4().hex, []

    def __call__(self, *command, env=None, **options):
        environment = os.environ | {"LINKGASP_TEST_MARK": self.mark} | (env or {})
        self.started.append(subprocess.Popen(list(map(str, command)), env=environment, text=True, **options))
        return self.started[-1]

    def living(self, containing=""):
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if process.environ().get("LINKGASP_TEST_MARK") == self.mark and containing in " ".join(
                    process.cmdline()
                ):
                    found.append(process)
        return found

    def close(self):
        for process in self.living():
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        for process in self.started:
            with process:
                process.kill()
