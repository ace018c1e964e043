"""The files in which dask-jobqueue hands temporary TLS keys to the workers."""

import contextlib
from pathlib import Path

_KEY_FILES = ".dask-jobqueue.worker.*"
# A cluster holds each file open under one of these names, and the file is deleted when it is closed.
_HANDLES = ("_job_ca_file", "_job_cert", "_job_key")


def remove_keys_of(cluster: object) -> None:
    """Remove a cluster's files now. dask-jobqueue would leave them until the cluster is garbage-collected."""
    for name in _HANDLES:
        handle = getattr(cluster, name, None)
        if handle:
            with contextlib.suppress(OSError):  # the campaign's folder has been moved
                handle.close()


def remove_stale_keys(directory: Path) -> None:
    """Remove the files that a killed driver left in the campaign's folder. Only one driver at a time works there."""
    for path in directory.glob(_KEY_FILES):
        with contextlib.suppress(OSError):
            path.unlink()
