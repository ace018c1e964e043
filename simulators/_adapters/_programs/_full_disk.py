"""Noticing a full disk, which most programs do not: their output just stops."""

import errno
import os
import shutil
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path

from ..._errors import RunInterruptedError

# A disk with fewer free bytes than this counts as full.
_LEAST_ROOM = 32 * 1024

# A write that runs out of room ends on a multiple of this many bytes.
_BLOCK = 4096

# A file that was last written before the disk was seen full, or up to this many seconds after, may be cut short.
_SECONDS_OF_DOUBT = 1


def require_room(folder: Path) -> None:
    """Raise OSError if the disk or the quota is full. Only a real write tells, and on NFS only once it is synced."""
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(os.urandom(_LEAST_ROOM))
            probe.flush()
            os.fsync(probe.fileno())
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise OSError(error.errno, error.strerror) from None


class DiskWatch:
    """Remembers when the disk was last seen full, since a program's clean-up may free it before the run is read."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._last_full: float | None = None

    def note_if_full(self) -> None:
        """Note the time if the disk is full."""
        usage = shutil.disk_usage(self._folder)
        if usage.total and usage.free < _LEAST_ROOM:
            self._last_full = time.time()

    def require_room(self, written: Iterable[Path] = ()) -> None:
        """Raise OSError if the disk is full, or was when any of these files was last written."""
        require_room(self._folder)
        if self._last_full is None:
            return
        for path in filter(Path.is_file, written):
            status = path.stat()
            if status.st_size % _BLOCK == 0 or status.st_mtime < self._last_full + _SECONDS_OF_DOUBT:
                raise OSError(errno.ENOSPC, f"{os.strerror(errno.ENOSPC)}, while the program was writing")


def require_whole(name: str, data: bytes) -> None:
    """Refuse output that stops at the end of a disk block, in the middle of a number."""
    if data and len(data) % _BLOCK == 0 and data[-1:] in b"0123456789.eEdD+-":
        raise RunInterruptedError(
            f"{name} breaks off in a number after {len(data):,} bytes, as on a full disk. "
            "If it is whole, have the program end it with a newline."
        )
