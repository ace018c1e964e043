"""Carry a simulator, and the user's files behind it, to a worker.

The simulator travels as bytes, so the scheduler never needs to import it. Files travel only to workers that
cannot see them, and are laid out there under one root with their absolute paths, so relative paths still hold.

Every isolated run imports this module, so what only the driver or a worker needs is imported where it is used.
"""

import io
import os
import pickle
import sys
from collections.abc import Container, Iterable, Sequence
from pathlib import Path

from simulators import Model, PythonFunction
from simulators._support import files_in

from .._errors import CampaignError
from ._attempt import Sources, file_of

# A bundle goes through the scheduler with every run of its simulator, so its files are limited to this many MB.
_LARGEST_BUNDLE_MB = 64

# The digest that each of the user's files had when this process last used it.
_digests_last_used: dict[str, str | None] = {}


def user_import_paths() -> list[str]:
    """List the folders on this process's import path that are not part of the Python installation."""

    def is_installed(path: Path) -> bool:
        return path.is_relative_to(sys.prefix) or path.is_relative_to(sys.base_prefix)

    paths = [Path(entry).absolute() for entry in sys.path]
    return [str(path) for path in paths if path.is_dir() and not is_installed(path)]


def listed_by(model: Model, method: str) -> list[str]:
    """List the paths that one of the optional methods of a simulator's adapter gives, if it has that method."""
    list_paths = getattr(model.adapter, method, None)
    return [os.path.abspath(path) for path in list_paths()] if callable(list_paths) else []


def bundle(simulator: str, paths: Iterable[str], linked: Container[str]) -> bytes:
    """Archive these files, and everything in these folders but what is `linked`, under their absolute paths."""
    import tarfile

    files = {file for file in files_in(map(Path, paths)) if str(file) not in linked}
    if sum(file.stat().st_size for file in files) > _LARGEST_BUNDLE_MB * 2**20:
        raise CampaignError(
            f'Workers cannot see the files of model "{simulator}", and they are over the {_LARGEST_BUNDLE_MB} MB that '
            "can be sent. Put them on a file system that the workers share. A command can then link them, and "
            "not copy them for each run: list them under link."
        )
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz", dereference=True) as archive:
        for file in sorted(files):
            archive.add(file, os.fspath(file).lstrip("/"))
    return buffer.getvalue()


def extract(data: bytes, root: Path) -> None:
    """Lay a bundle out under `root`, which appears whole or not at all."""
    import shutil
    import tarfile
    import tempfile

    staging = tempfile.mkdtemp(dir=root.parent)
    with tarfile.open(fileobj=io.BytesIO(data)) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(staging)
    try:
        os.rename(staging, root)
    except OSError:
        shutil.rmtree(staging)
        if not root.is_dir():  # otherwise another run got there first
            raise


def unpack(pickled: bytes, import_paths: Sequence[str], root: str) -> Model:
    """Load a simulator and import its code. `root` is where its files were laid out, or "" if they are in place."""
    added = [root + path for path in import_paths if root + path not in sys.path]
    sys.path[:0] = added
    try:
        model = pickle.loads(pickled)
    finally:
        # The user's folders move to the end, or in a worker's own process they would go on shadowing packages.
        sys.path[:] = [path for path in sys.path if path not in added] + added
    if root and getattr(model.adapter, "home", None):
        model.adapter.home = Path(root + str(model.adapter.home))
        model.adapter.home.mkdir(parents=True, exist_ok=True)
    if isinstance(model.adapter, PythonFunction):
        model.adapter.parameters()  # this imports the function, so that an error in doing so is not the run's
    return model


def unpack_afresh(pickled: bytes, import_paths: Sequence[str], root: str, sources: Sources) -> Model:
    """Unpack in a worker's own process, which may still hold the user's modules as an earlier driver had them."""
    is_stale = any(_digests_last_used.get(path, digest) != digest for path, digest in sources.items())
    if is_stale:
        for name, module in list(sys.modules.items()):
            if file_of(module) in sources:
                sys.modules.pop(name, None)
    _digests_last_used.update(sources)
    return unpack(pickled, import_paths, root)
