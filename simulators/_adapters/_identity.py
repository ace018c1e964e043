"""Whether a simulator is still the one that made the earlier runs."""

import hashlib
import os
import sys
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

from ._adapter import Adapter
from ._reach import Reach

_READ_WHOLE = 256 * 2**20  # bytes; a larger file is known by its size and its two ends


def files_in(paths: Iterable[Path]) -> Iterator[Path]:
    for path in paths:
        found = sorted(path.rglob("*")) if path.is_dir() else [path]
        yield from (file for file in found if "__pycache__" not in file.parts and file.is_file())


@lru_cache(maxsize=4096)
def _digest(path: Path, size: int, *version: int) -> str:
    with path.open("rb") as file:
        if size <= _READ_WHOLE:
            return hashlib.file_digest(file, "sha256").hexdigest()
        head = file.read(2**20)
        file.seek(-(2**20), os.SEEK_END)
        return hashlib.sha256(b"%d" % size + head + file.read()).hexdigest()


def file_digest(path: Path) -> str | None:
    """Of the file's contents, or None if it cannot be read."""
    try:
        status = path.stat()
        return _digest(path, status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns)
    except OSError:
        return None


def sources_of(adapter: Adapter) -> list[Path]:
    paths = getattr(adapter, "sources", None) or getattr(adapter, "files", list)
    return list(dict.fromkeys(files_in(Path(os.path.abspath(path)) for path in paths())))


def digest_of(adapter: Adapter) -> str:
    """It ends in the version of Python, since code is compared as compiled."""

    def plain(value: Any) -> Any:
        if isinstance(value, Path):
            return [file_digest(file) for file in files_in([value])]
        return [plain(item) for item in value] if isinstance(value, list | tuple) else value

    identity = adapter.identity() if hasattr(adapter, "identity") else [adapter, sources_of(adapter)]
    return f"{Reach(plain(identity)).digest[:12]}-py{sys.version_info.major}.{sys.version_info.minor}"
