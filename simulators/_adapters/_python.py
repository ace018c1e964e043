"""Python callables as simulators."""

import hashlib
import importlib
import importlib.util
import inspect
import os
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from .._errors import DefinitionError, hint


def load_file(path: Path) -> ModuleType:
    """Import a file under a private name, so that it cannot clash with an installed package."""
    if not path.is_file():
        raise DefinitionError(f"There is no file {path}.")
    name = "_linkgasp_user_" + hashlib.sha256(os.fsencode(path) + path.read_bytes()).hexdigest()[:16]
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec and spec.loader
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        sys.path.insert(0, str(path.parent))
        try:
            spec.loader.exec_module(module)
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            raise DefinitionError(f"Importing {path} failed: {type(error).__name__}: {error}") from error
        finally:
            # The folder stays importable, but last: a "simulators.py" in it must not shadow this package.
            sys.path.remove(str(path.parent))
            if str(path.parent) not in sys.path:
                sys.path.append(str(path.parent))
    return sys.modules[name]


def resolve(target: str, home: Path) -> Any:
    """The object named by "file.py:name" or "package.module:name"."""
    source, _, name = target.rpartition(":")
    if not source or not name:
        raise DefinitionError(f'"{target}" should look like "models.py:name" or "package.module:name".')
    if source.endswith(".py"):
        module = load_file(Path(os.path.abspath(home / source)))
    else:
        if str(home) not in sys.path:
            sys.path.append(str(home))
        try:
            module = importlib.import_module(source)
        except ImportError as error:
            raise DefinitionError(f'Cannot import "{source}": {error}.') from error
    if not hasattr(module, name):
        public = [other for other in vars(module) if not other.startswith("_")]
        raise DefinitionError(f'{source} has no "{name}". {hint(name, public)}')
    return getattr(module, name)


def modules_in(folder: Path) -> Iterator[Path]:
    """The Python files that an import from this folder can reach."""
    for path in sorted(folder.iterdir()):
        if path.suffix == ".py":
            yield path
        elif os.path.isfile(path / "__init__.py"):
            yield from sorted(path.rglob("*.py"))


def _import_root(function: Any) -> Path | None:
    """The folder that the function's module was imported from, unless it is installed."""
    module = inspect.getmodule(getattr(function, "func", function))
    if module is None or not getattr(module, "__file__", None) or module.__name__.startswith("simulators."):
        return None
    path = Path(str(module.__file__)).absolute()
    installed = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
    if not path.is_file() or any(path.is_relative_to(folder) for folder in installed):
        return None
    folder = path.parent
    while (folder / "__init__.py").is_file():
        folder = folder.parent
    return folder


class PythonFunction:
    """A callable, or one named as "file.py:name" or "package.module:name". It gets floats by keyword.

    `files` are data files that it reads, relative to `home`, for workers that cannot see them.
    """

    def __init__(
        self, target: str | Callable[..., Any], *, home: str | Path | None = None, files: Sequence[str] = ()
    ) -> None:
        self.target, self.support = target, [files] if isinstance(files, str) else list(files)
        self.home = Path(home or ".").absolute()
        if not callable(self.function):
            raise DefinitionError(f'"{target}" is not callable.')
        if missing := [name for name in self.support if not (self.home / name).exists()]:
            raise DefinitionError(f"There is no file {self.home / missing[0]}.")

    @property
    def function(self) -> Callable[..., Any]:
        return resolve(self.target, self.home) if isinstance(self.target, str) else self.target

    def _signature(self) -> inspect.Signature | None:
        try:
            return inspect.signature(self.function)
        except ValueError:  # compiled code need not have one
            return None

    def parameters(self) -> dict[str, bool]:
        """The names that it takes by keyword, and whether each has a default."""
        signature = self._signature()
        named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
        found = signature.parameters.values() if signature else ()
        return {p.name: p.default is not p.empty for p in found if p.kind in named}

    def check(self, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        if signature := self._signature():
            try:
                signature.bind(**dict.fromkeys(inputs))
            except TypeError as error:
                raise DefinitionError(
                    f"Its function takes {signature}, and is called by keyword with {', '.join(inputs)}: {error}."
                ) from None

    def files(self) -> list[Path]:
        root = _import_root(self.function)
        return [*(modules_in(root) if root else ()), *(self.home / name for name in self.support)]

    def run(self, inputs: Mapping[str, float], outputs: Sequence[str], folder: Path) -> Any:
        result = self.function(**inputs)
        if hasattr(result, "keys"):  # a function that hands back its inputs is not reporting that it changed them
            return {name: result[name] for name in result.keys() if name not in inputs}  # noqa: SIM118
        return result
