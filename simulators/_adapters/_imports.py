"""Which of the user's Python files some code could import, and which it does import."""

import ast
import importlib.util
import inspect
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from types import ModuleType

from ._edition import first_edition
from ._folders import is_litter
from ._installed import is_installed
from ._own_packages import OWN_PACKAGES
from ._user_files import PREFIX

# Journals hold digests of the code in these modules, which is therefore never edited.
_FROZEN_MODULES = ("simulators._builtin", "simulators._adapters._adapter")


def is_own_module(name: str | None) -> bool:
    """Whether this names a module of linkgasp that an upgrade may change."""
    is_linkgasp = (name or "").partition(".")[0] in OWN_PACKAGES
    return is_linkgasp and not str(name).startswith((PREFIX, *_FROZEN_MODULES))


def modules_in(folder: Path) -> Iterator[Path]:
    """The Python files that an import from this folder can reach."""
    for path in sorted(folder.iterdir()):
        found = sorted(path.rglob("*.py")) if os.path.isfile(path / "__init__.py") else [path]
        yield from (file for file in found if file.suffix == ".py" and not is_litter(file.relative_to(folder)))


def users_file(module: ModuleType | None) -> Path | None:
    """The module's file, or None if it has none, is installed, or is part of linkgasp."""
    if module is None or not getattr(module, "__file__", None):
        return None
    package = module.__name__.partition(".")[0]
    if package in OWN_PACKAGES and not module.__name__.startswith(PREFIX):
        return None
    path = Path(str(module.__file__)).absolute()
    return path if path.is_file() and not is_installed(path) else None


def root_of(path: Path) -> Path:
    """The folder that a module is imported from, which is the one above its packages."""
    folder = path.parent
    while (folder / "__init__.py").is_file():
        folder = folder.parent
    return folder


def import_root(function: Callable[..., object]) -> Path | None:
    """The folder that a function's module is imported from, or None if the module is not the user's."""
    unwrapped = getattr(function, "func", function)  # it may be a functools.partial
    path = users_file(inspect.getmodule(unwrapped))
    return root_of(path) if path else None


def folders_providing(package: str) -> list[Path]:
    """The folders from which a top-level module or package would be imported. Nothing is imported to find them."""
    if not package or package in OWN_PACKAGES:
        return []
    try:
        spec = importlib.util.find_spec(package)
    except (ImportError, ValueError):  # something without a spec stands in for it
        return []
    if spec is None:
        return []
    places = spec.submodule_search_locations or ([spec.origin] if spec.has_location and spec.origin else [])
    return [Path(place).absolute().parent for place in places]


def files_named(name: str, folder: Path) -> Iterator[Path]:
    """The files in this folder that are run when a dotted name is imported."""
    for part in name.split("."):
        yield from filter(os.path.isfile, (folder / f"{part}.py", folder / part / "__init__.py"))
        folder = folder / part


def _imported_directly(path: Path, root: Path) -> Iterator[Path]:
    """The files under `root` that one file's import statements name."""
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError, RecursionError, OSError):  # running it will say what is wrong
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from files_named(alias.name, root)
        elif isinstance(node, ast.ImportFrom) and node.level <= len(path.parents):
            folder = path.parents[node.level - 1] if node.level else root
            for alias in node.names:
                yield from files_named(f"{node.module}.{alias.name}" if node.module else alias.name, folder)


def with_imported_files(paths: Iterable[Path], root: Path) -> list[Path]:
    """These files, and the user's files under `root` that their import statements lead to."""
    found = dict.fromkeys(paths)
    is_library = any(map(is_installed, found))  # a library's script that a command names is followed within it
    queue = [path for path in found if path.suffix == ".py"]
    while queue:
        new = [file for file in _imported_directly(queue.pop(), root) if file not in found]
        if not first_edition() and not is_library:
            new = [file for file in new if not is_installed(file)]
        found |= dict.fromkeys(new)
        queue += new
    return list(found)
