"""Carry a model, and the user's files behind it, to a worker.

The model travels as bytes, so the scheduler never needs to import it. Files travel only to workers that
cannot see them, and are laid out there under one root with their absolute paths, so relative paths still hold.
"""

import io
import os
import pickle
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from simulators import Model, PythonFunction

from .._errors import CampaignError

LARGEST_BUNDLE = 64 * 2**20  # bytes


def user_paths() -> list[str]:
    """The folders on this process's import path that are not part of the Python installation."""
    installed = (sys.prefix, sys.base_prefix)
    paths = (Path(entry).absolute() for entry in sys.path)
    return [str(path) for path in paths if path.is_dir() and not any(map(path.is_relative_to, installed))]


def pack(model: Model) -> bytes:
    """Pickle a model. A function goes by reference only if another process could import it."""
    import inspect

    import cloudpickle

    module = inspect.getmodule(getattr(model.simulator, "func", model.simulator))
    by_value = False
    if module and ":" in module.__name__:  # loaded from a file, by a path that need not hold on a worker
        by_value = module.__name__ not in cloudpickle.list_registry_pickle_by_value()
    elif module and module.__name__ != "__main__" and not module.__name__.startswith("simulators."):
        top = module.__name__.partition(".")[0]
        spec = next(filter(None, (finder.find_spec(top, None) for finder in sys.meta_path)), None)
        by_value = spec is None or spec.origin != getattr(sys.modules.get(top), "__file__", spec.origin)
        by_value &= module.__name__ not in cloudpickle.list_registry_pickle_by_value()
    if by_value:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(model)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise CampaignError(
            f'Model "{model.name}" cannot be sent to a worker: {error}. Create such things inside its function, '
            "or run inline."
        ) from None
    finally:
        if by_value:
            cloudpickle.unregister_pickle_by_value(module)


def files_of(model: Model) -> list[str]:
    return [os.path.abspath(path) for path in getattr(model.adapter, "files", list)()]


def bundle(name: str, paths: Iterable[str]) -> bytes:
    import tarfile

    files = {
        file for path in map(Path, paths) for file in (path.rglob("*") if path.is_dir() else [path]) if file.is_file()
    }
    if sum(file.stat().st_size for file in files) > LARGEST_BUNDLE:
        raise CampaignError(
            f'Workers cannot see the files of model "{name}", and they are over the {LARGEST_BUNDLE >> 20} MB that '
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


def unpack(packed: bytes, paths: Sequence[str], root: str) -> Model:
    """The model, with its code imported. `root` is where its files were laid out, or "" if they are in place."""
    added = [root + path for path in paths if root + path not in sys.path]
    sys.path[:0] = added
    try:
        model = pickle.loads(packed)
    finally:  # in a worker's own process, the user's folders must not go on shadowing installed packages
        sys.path[:] = [path for path in sys.path if path not in added] + added
    if root and getattr(model.adapter, "home", None):
        model.adapter.home = Path(root + str(model.adapter.home))
        model.adapter.home.mkdir(parents=True, exist_ok=True)
    if isinstance(model.adapter, PythonFunction):
        model.adapter.parameters()
    return model


_imported: dict[str, str | None] = {}  # the digest that each of the user's files had when this process last used it


def unpack_afresh(packed: bytes, paths: Sequence[str], root: str, sources: Mapping[str, str | None]) -> Model:
    """As `unpack`, in a worker's own process, which may hold the user's modules as an earlier driver had them."""
    if any(_imported.get(path, digest) != digest for path, digest in sources.items()):
        for name, module in list(sys.modules.items()):
            if getattr(module, "__dict__", {}).get("__file__") in sources:
                sys.modules.pop(name, None)
    _imported.update(sources)
    return unpack(packed, paths, root)
