"""Helpers for tests that start real processes."""

import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil

LINKGASP = str(Path(sys.executable).with_name("linkgasp"))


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


def linkgasp(*arguments, cwd=None, status=0, env=None):
    done = subprocess.run(
        [LINKGASP, *map(str, arguments)], cwd=cwd, env=env, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done
