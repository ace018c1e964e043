"""The command line, in the test's own process: a new one would spend seconds on its imports."""

import contextlib
import io
import logging
import os
import subprocess
import sys
import warnings
from unittest import mock

from orchestrator._cli import main


def linkgasp(*arguments, cwd=".", status=0, env=None):
    """Run a command, and check its exit status. Whatever would have been a traceback is raised."""
    argv, log, out, err = (
        ["linkgasp", *map(str, arguments)],
        logging.getLogger("linkgasp"),
        io.StringIO(),
        io.StringIO(),
    )
    with (
        mock.patch.multiple(sys, argv=argv, path=list(sys.path), stdout=out, stderr=err),
        mock.patch.multiple(log, handlers=[], propagate=log.propagate),
        mock.patch.dict(os.environ, env or {}),
        mock.patch("tempfile.tempdir", None),
        mock.patch("gc.set_threshold"),
        warnings.catch_warnings(),
        contextlib.chdir(cwd),
    ):
        level, code = log.level, 0
        try:
            main()
        except SystemExit as stop:
            code = stop.code or 0
        finally:
            log.setLevel(level)
    assert code == status, err.getvalue()
    return subprocess.CompletedProcess(argv, code, out.getvalue(), err.getvalue())
