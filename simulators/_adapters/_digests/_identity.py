"""The digest of a simulator's code and files.

Journals store it, so what goes into it, and in what order, is a stored format.
"""

import os
import sys
from collections.abc import Iterable
from pathlib import Path

from .._adapter import Adapter
from .._edition import FirstEdition, making
from ._contents import files_counted, with_contents
from ._fingerprint import fingerprint_of, identity_of
from ._first_fingerprint import FollowedOwnCodeError

# The hexadecimal digits of a simulator's digest that a journal keeps.
_DIGITS = 12


def sources_of(adapter: Adapter) -> list[Path]:
    """The files that decide an adapter's results: its `sources()`, or else its `files()`, or else none."""
    return list(dict.fromkeys(files_counted(_source_paths(adapter))))


def _source_paths(adapter: Adapter) -> list[Path]:
    list_paths = getattr(adapter, "sources", None) or getattr(adapter, "files", list)
    return [Path(os.path.abspath(path)) for path in list_paths()]


def digest_of(adapter: Adapter) -> str:
    """A simulator's digest. It ends in the version of Python, since code is compared as compiled."""
    identity = identity_of(adapter) if hasattr(adapter, "identity") else [adapter, sources_of(adapter)]
    digest = fingerprint_of(with_contents(identity)).digest
    return f"{digest[:_DIGITS]}-py{sys.version_info.major}.{sys.version_info.minor}"


def first_edition_digests(adapter: Adapter, run_folders: Iterable[Path] = ()) -> list[str] | None:
    """The digests that the first edition may have given this very simulator, or None if they cannot be made again.

    That edition counted litter. So each folder is tried with the litter that it has now, with none, and with the
    litter that was copied to each of these earlier runs' folders.
    """
    try:
        return _first_edition_digests(adapter, run_folders)
    except FollowedOwnCodeError:  # listing a function's sources walks its code too, so either step may raise this
        return None


def _first_edition_digests(adapter: Adapter, run_folders: Iterable[Path]) -> list[str]:
    with making(FirstEdition(litter={})):
        listed = [*_source_paths(adapter), *map(Path, getattr(adapter, "files", list)())]
    folders = [path for path in listed if path.is_dir()]
    editions = [FirstEdition(litter={})]
    if folders:
        editions.append(FirstEdition(dict.fromkeys(folders)))
        home = Path(getattr(adapter, "home", ""))
        editions += [FirstEdition({path: _copy_of(path, home, run) for path in folders}) for run in run_folders]

    digests = []
    for edition in editions:
        with making(edition):
            digests.append(digest_of(adapter))
    return list(dict.fromkeys(digests))


def _copy_of(folder: Path, home: Path, run_folder: Path) -> Path:
    """Where a run has its copy of a folder. One from outside `home` is put there under its last name."""
    nested = run_folder / folder.relative_to(home) if folder.is_relative_to(home) else None
    return nested if nested and nested.is_dir() else run_folder / folder.name
