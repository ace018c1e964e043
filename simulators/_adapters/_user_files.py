"""A user's Python file as a module, under a name that cannot clash with an installed package.

The name is that of a submodule of this one, and spells out the file's path. So any process can import it, as
the children of `multiprocessing` must where they are spawned.
"""

import contextlib
import hashlib
import importlib
import importlib.util
import os
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import ModuleType
from urllib.parse import unquote

from .._errors import DefinitionError
from ._own_packages import name_clash

__path__: list[str] = []  # which makes this module a package, so that it can have submodules
PREFIX = f"{__name__}."


@contextlib.contextmanager
def _importing_first_from(folder: str) -> Iterator[None]:
    """Put a folder first on the path for a while, so that a file can import those beside it."""
    sys.path.insert(0, folder)
    try:
        yield
    finally:
        # The folder stays importable, but last: a "simulators.py" in it must not shadow this package.
        sys.path.remove(folder)
        if folder not in sys.path:
            sys.path.append(folder)


class _Loader(SourceFileLoader):
    """Runs a file from its source.

    Cached bytecode is known by the second and the size of its source, which a quick edit leaves the same.
    """

    def exec_module(self, module: ModuleType) -> None:
        with _importing_first_from(os.path.dirname(self.path)):
            exec(self.source_to_code(self.get_data(self.path), self.path), vars(module))


class _Finder:
    """Finds the file that the name of one of this module's submodules spells out."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if not name.startswith(PREFIX):
            return None
        file = unquote(name.removeprefix(PREFIX).partition(":")[2])
        return importlib.util.spec_from_file_location(name, file, loader=_Loader(name, file))


sys.meta_path.append(_Finder())


def load_file(path: Path) -> ModuleType:
    """Import a user's file. Its contents are part of the module's name, so an edited file is imported afresh."""
    if not os.path.isfile(path):
        raise DefinitionError(f"There is no file {path}.")
    version = hashlib.sha256(path.read_bytes()).hexdigest()[:16]
    escaped_path = str(path).replace("%", "%25").replace(".", "%2E")  # a dot would start a further submodule
    try:
        return importlib.import_module(f"{PREFIX}{version}:{escaped_path}")
    except (Exception, SystemExit) as error:
        message = f"Importing {path} failed: {type(error).__name__}: {error}"
        raise DefinitionError(message + advice_on_name_clash(error, path.parent)) from error


def advice_on_name_clash(error: BaseException, folder: Path) -> str:
    """A further line for a failed import that got linkgasp's package in place of the user's module, if that is why."""
    if isinstance(error, ImportError):
        module = error.name
    elif isinstance(error, AttributeError) and isinstance(error.obj, ModuleType):
        module = error.obj.__name__
    else:
        return ""
    clash = name_clash(module, folder)
    return f"\n{clash} Rename yours." if clash else ""
