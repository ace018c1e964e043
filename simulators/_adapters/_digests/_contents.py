"""The digests of files and folders."""

import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from .._edition import FirstEdition, first_edition
from .._folders import files_in, is_litter

# A file of more bytes than this would take too long to read, so it is known by its size and its two ends.
_LARGEST_READ_WHOLE = 4 * 2**30
_LARGEST_IN_FIRST_EDITION = 256 * 2**20

# The bytes that are read at each of those ends.
_END_LENGTH = 2**20


class _Known(NamedTuple):
    version: tuple[int, ...]  # what the file system said of the file when it was read, which any write changes
    digest: str


KnownFiles = Mapping[Path, _Known]

# The latest digest of each file that this process has read, or has been told of.
_known: dict[Path, _Known] = {}


def file_digest(path: Path) -> str | None:
    """The digest of a file's contents, or None if it cannot be read."""
    try:
        status = path.stat()
        if first_edition() and status.st_size > _LARGEST_IN_FIRST_EDITION:
            return _digest_of_ends(path, status.st_size)
        version = _version(status)
        if path not in _known or _known[path].version != version:
            is_too_large = status.st_size > _LARGEST_READ_WHOLE
            digest = _digest_of_ends(path, status.st_size) if is_too_large else _digest_of_whole(path)
            _known[path] = _Known(version, digest)
        return _known[path].digest
    except OSError:
        return None


def _version(status: os.stat_result) -> tuple[int, ...]:
    return (status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns)


def _digest_of_whole(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _digest_of_ends(path: Path, size: int) -> str:
    with path.open("rb") as file:
        head = file.read(_END_LENGTH)
        file.seek(-_END_LENGTH, os.SEEK_END)
        return hashlib.sha256(b"%d" % size + head + file.read()).hexdigest()


def known_files(paths: Iterable[Path]) -> KnownFiles:
    """What this process knows of these files, which spares another that learns it from reading them."""
    return {path: _known[path] for path in paths if path in _known}


def learn_files(known: KnownFiles) -> None:
    """Take in what another process knows. A file that has been written since is still read again."""
    for path, theirs in known.items():
        _known.setdefault(path, theirs)


def files_counted(paths: Iterable[Path]) -> Iterator[Path]:
    """The files among these paths, and within those that are folders, that a digest counts."""
    edition = first_edition()
    for path in paths:
        found = _in_first_edition(path, edition) if edition else files_in([path])
        yield from found


def _in_first_edition(path: Path, edition: FirstEdition) -> list[Path]:
    """That edition did not follow links to folders, and knew no litter but Python's caches."""
    found = [path]
    if path.is_dir():
        by_name = {name: file for name, file in _everything_in(path).items() if not is_litter(name)}
        littered = edition.litter.get(path, path)
        if littered:
            by_name |= {name: file for name, file in _everything_in(littered).items() if is_litter(name)}
        found = [by_name[name] for name in sorted(by_name)]
    return [file for file in found if "__pycache__" not in file.parts and file.is_file()]


def _everything_in(folder: Path) -> dict[Path, Path]:
    return {path.relative_to(folder): path for path in folder.rglob("*")}


def with_contents(value: object) -> object:
    """The value with each path in it, at any depth, replaced by the digests of its files."""
    if isinstance(value, list | tuple):
        return [with_contents(item) for item in value]
    if isinstance(value, dict) and not first_edition():
        return {key: with_contents(item) for key, item in value.items()}
    if not isinstance(value, Path):
        return value
    if value.is_dir() and not first_edition():  # a program finds the files in a folder by their names
        return {file.relative_to(value).as_posix(): file_digest(file) for file in files_in([value])}
    return [file_digest(file) for file in files_counted([value])]
