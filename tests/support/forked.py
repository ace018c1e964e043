"""Commands in processes of their own, forked from one that has made their imports already.

A new `linkgasp run` spends three seconds on imports. A forked one is as real to signals, locks and its own children,
but skips the interpreter's start and shutdown. A test of either of those starts the program itself.
"""

import contextlib
import functools
import importlib.metadata
import multiprocessing
import os
import pkgutil
import signal
import sys
import tempfile
import threading

from waiting import HUNG, wait_until

# A module that is not found is passed over, and is then imported by each command that needs it.
_PRELOADED = [
    *(f"orchestrator.{name}" for name in ("_cli", "_campaign", "_config", "_dask", "_views")),
    *("numba", "scipy.optimize", "scipy.spatial", "scipy.stats", "distributed.cli.dask_worker"),
    "pytest",  # multiprocessing runs the parent's main script again in each child
]
_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(_PRELOADED)
# multiprocessing reads each exit status from a pipe, and takes a second read of it for a failure.
_reading_status = threading.Lock()


@functools.cache
def _entry_point(program):
    (found,) = {entry.value for entry in importlib.metadata.entry_points(group="console_scripts", name=program)}
    return found


def _run(entry_point, argv, environment, cwd, stderr, constants):
    import dask

    os.environ.clear()
    os.environ.update(environment)
    dask.config.refresh()
    tempfile.tempdir = None
    os.chdir(cwd)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # as in a terminal, even if the tests run under nohup
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    os.dup2(os.open(stderr, os.O_WRONLY | os.O_APPEND | os.O_CREAT), 2)
    for name, value in constants.items():
        module_name, _, constant = name.rpartition(".")
        module = importlib.import_module(module_name)
        assert hasattr(module, constant), f"there is no {name}"
        setattr(module, constant, value)
    sys.argv = argv
    sys.exit(pkgutil.resolve_name(entry_point)())


class Forked:
    """An installed program, with as much of Popen's interface as the tests use.

    `stderr` is a file's path. `constants` replaces modules' constants, each given by its full dotted name.
    """

    def __init__(self, program, arguments, *, environment, cwd, stderr, constants):
        self.stderr_path = stderr
        argv = [program, *map(str, arguments)]
        given = (_entry_point(program), argv, environment, os.path.abspath(cwd), os.fspath(stderr), constants)
        self._process = _context.Process(target=_run, args=given)
        with _reading_status:
            self._process.start()
        self.pid = self._process.pid

    def poll(self):
        with _reading_status:
            return self._process.exitcode

    @property
    def returncode(self):
        return self.poll()

    def wait(self, timeout=HUNG):
        wait_until(lambda: self.poll() is not None, timeout)
        return self.poll()

    def said(self):
        """Return what it has written to stderr so far."""
        with open(self.stderr_path) as file:
            return file.read()

    def send_signal(self, number):
        if self.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)
