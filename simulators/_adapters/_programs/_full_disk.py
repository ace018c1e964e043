"""A full disk, which most programs do not notice: their output just stops."""

import errno
import os
import shutil
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path

from .._errors import RunInterruptedError

_ROOM = 32 * 1024  # bytes, below which a disk counts as full
_BLOCK = 4096  # a write that runs out of room ends on a multiple of this


def require_room(folder: Path) -> None:
    """Raise OSError if the disk or the quota is full. Only a real write tells, and on NFS only once it is synced."""
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(os.urandom(_ROOM))
            probe.flush()
            os.fsync(probe.fileno())
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise OSError(error.errno, error.strerror) from None


class DiskWatch:
    """Notes when the disk was last seen full, since a program's clean-up may free it before anyone looks."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._full_at = folder, 0.0

    def look(self) -> None:
        usage = shutil.disk_usage(self._folder)
        if usage.total and usage.free < _ROOM:
            self._full_at = time.time()

    def require_room(self, written: Iterable[Path] = ()) -> None:
        """Raise OSError if the disk is full, or was when any of these files was last written."""
        require_room(self._folder)
        for status in (path.stat() for path in written if self._full_at and path.is_file()):
            if status.st_size % _BLOCK == 0 or status.st_mtime < self._full_at + 1:
                raise OSError(errno.ENOSPC, f"{os.strerror(errno.ENOSPC)}, while the program was writing")


def require_whole(name: str, data: bytes) -> None:
    """Refuse output that stops at the end of a disk block, in the middle of a number."""
    if data and len(data) % _BLOCK == 0 and data[-1:] in b"0123456789.eEdD+-":
        raise RunInterruptedError(
            f"{name} breaks off in a number after {len(data):,} bytes, as on a full disk. "
            "If it is whole, have the program end it with a newline."
        )
