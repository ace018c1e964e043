"""Digests, which tell whether a simulator is still the one that made the earlier runs.

Journals store them, so what goes into a digest, and in what order, is a stored format.
"""

import hashlib
import os
import sys
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path

from ._adapter import Adapter
from ._fingerprint import Fingerprint

# A file of more bytes than this would take too long to read, so it is known by its size and its two ends.
_LARGEST_READ_WHOLE = 256 * 2**20

# The bytes that are read at each of those ends.
_END_LENGTH = 2**20

# The hexadecimal digits of a simulator's digest that a journal keeps.
_DIGITS = 12


def _files_in(paths: Iterable[Path]) -> Iterator[Path]:
    """The files among these paths and within those that are folders, without Python's caches."""
    for path in paths:
        found = sorted(path.rglob("*")) if path.is_dir() else [path]
        yield from (file for file in found if "__pycache__" not in file.parts and file.is_file())


@lru_cache(maxsize=4096)
def _contents_digest(path: Path, size: int, version: tuple[int, ...]) -> str:
    """`version` is only a key of the cache, so that a file is read again once it has changed."""
    with path.open("rb") as file:
        if size <= _LARGEST_READ_WHOLE:
            return hashlib.file_digest(file, "sha256").hexdigest()
        head = file.read(_END_LENGTH)
        file.seek(-_END_LENGTH, os.SEEK_END)
        return hashlib.sha256(b"%d" % size + head + file.read()).hexdigest()


def file_digest(path: Path) -> str | None:
    """The digest of a file's contents, or None if it cannot be read."""
    try:
        status = path.stat()
        return _contents_digest(path, status.st_size, version=(status.st_ino, status.st_mtime_ns, status.st_ctime_ns))
    except OSError:
        return None


def sources_of(adapter: Adapter) -> list[Path]:
    """The files that decide an adapter's results: its `sources()`, or else its `files()`, or else none."""
    list_paths = getattr(adapter, "sources", None) or getattr(adapter, "files", list)
    paths = [Path(os.path.abspath(path)) for path in list_paths()]
    return list(dict.fromkeys(_files_in(paths)))


def digest_of(adapter: Adapter) -> str:
    """A simulator's digest. It ends in the version of Python, since code is compared as compiled."""
    identity = adapter.identity() if hasattr(adapter, "identity") else [adapter, sources_of(adapter)]
    digest = Fingerprint(_with_contents(identity)).digest
    return f"{digest[:_DIGITS]}-py{sys.version_info.major}.{sys.version_info.minor}"


def _with_contents(value: object) -> object:
    """The value with each path in it, at any depth of lists, replaced by the digests of its files."""
    if isinstance(value, Path):
        return [file_digest(file) for file in _files_in([value])]
    if isinstance(value, list | tuple):
        return [_with_contents(item) for item in value]
    return value
