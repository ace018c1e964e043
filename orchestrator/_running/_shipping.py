"""Carry a simulator, and the user's files behind it, to a worker.

The simulator travels as bytes, so the scheduler never needs to import it. Files travel only to workers that
cannot see them, and are laid out there under one root with their absolute paths, so relative paths still hold.

Every isolated run imports this module, so what only the driver or a worker needs is imported where it is used.
"""

import io
import os
import pickle
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from types import ModuleType

from simulators import Model, PythonFunction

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


def files_of(model: Model) -> list[str]:
    """List the files and folders that a simulator's adapter says that it needs."""
    list_files = getattr(model.adapter, "files", None)
    return [os.path.abspath(path) for path in list_files()] if list_files else []


def pack(model: Model) -> bytes:
    """Pickle a simulator. Its function goes by reference only if another process could import it."""
    import inspect

    import cloudpickle

    function = getattr(model.simulator, "func", model.simulator)  # it may be a functools.partial
    module = inspect.getmodule(function)
    must_register = (
        module is not None
        and _must_go_by_value(module)
        and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
    )
    if must_register:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(model)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise CampaignError(
            f'Model "{model.name}" cannot be sent to a worker: {error}. Create such things inside its function, '
            "or run inline."
        ) from None
    finally:
        if must_register:
            cloudpickle.unregister_pickle_by_value(module)


def _must_go_by_value(module: ModuleType) -> bool:
    """Say whether cloudpickle would refer to this module by a name under which a worker would not find it."""
    name = module.__name__
    if ":" in name:  # it was loaded from a file, by a path that need not hold on a worker
        return True
    if name == "__main__" or name.startswith("simulators."):
        return False
    package = name.partition(".")[0]
    for finder in sys.meta_path:
        spec = finder.find_spec(package, None)
        if spec:
            loaded_from = getattr(sys.modules.get(package), "__file__", spec.origin)
            return spec.origin != loaded_from
    return True


def bundle(simulator: str, paths: Iterable[str]) -> bytes:
    """Archive these files, and everything in these folders, under their absolute paths."""
    import tarfile

    files: set[Path] = set()
    for path in map(Path, paths):
        found = path.rglob("*") if path.is_dir() else [path]
        files.update(file for file in found if file.is_file())
    if sum(file.stat().st_size for file in files) > _LARGEST_BUNDLE_MB * 2**20:
        raise CampaignError(
            f'Workers cannot see the files of model "{simulator}", and they are over the {_LARGEST_BUNDLE_MB} MB that '
            "can be sent. Put them on a file system that the workers share."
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
