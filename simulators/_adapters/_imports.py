"""Which of the user's Python files some code can reach, and which it names."""

import ast
import inspect
import os
import site
import sysconfig
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from ._user_files import PREFIX


def modules_in(folder: Path) -> Iterator[Path]:
    """The Python files that an import from this folder can reach."""
    for path in sorted(folder.iterdir()):
        if path.suffix == ".py":
            yield path
        elif os.path.isfile(path / "__init__.py"):
            yield from sorted(path.rglob("*.py"))


def users_file(module: ModuleType | None) -> Path | None:
    """The module's file, unless it is installed or part of linkgasp."""
    if module is None or not getattr(module, "__file__", None):
        return None
    if module.__name__.partition(".")[0] in (
        "simulators",
        "emulation",
        "orchestrator",
    ) and not module.__name__.startswith(PREFIX):
        return None
    path = Path(str(module.__file__)).absolute()
    installed = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
    return path if path.is_file() and not any(path.is_relative_to(folder) for folder in installed) else None


def root_of(path: Path) -> Path:
    """The folder that a module is imported from."""
    folder = path.parent
    while (folder / "__init__.py").is_file():
        folder = folder.parent
    return folder


def import_root(function: Any) -> Path | None:
    path = users_file(inspect.getmodule(getattr(function, "func", function)))
    return root_of(path) if path else None


def files_named(name: str, folder: Path) -> Iterator[Path]:
    """The files in this folder that importing a dotted name runs."""
    for part in name.split("."):
        yield from filter(os.path.isfile, (folder / f"{part}.py", folder / part / "__init__.py"))
        folder = folder / part


def _named_in(path: Path, root: Path) -> Iterator[Path]:
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError, RecursionError, OSError):  # running it will say what is wrong
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (file for alias in node.names for file in files_named(alias.name, root))
        elif isinstance(node, ast.ImportFrom) and node.level <= len(path.parents):
            folder = path.parents[node.level - 1] if node.level else root
            names = (f"{node.module}.{alias.name}" if node.module else alias.name for alias in node.names)
            yield from (file for name in names for file in files_named(name, folder))


def imported_by(paths: Iterable[Path], root: Path) -> list[Path]:
    """These files, and those under `root` that their import statements lead to."""
    found = dict.fromkeys(paths)
    queue = [path for path in found if path.suffix == ".py"]
    while queue:
        new = [file for file in _named_in(queue.pop(), root) if file not in found]
        found |= dict.fromkeys(new)
        queue += new
    return list(found)
