"""Python callables as simulators."""

import copy
import importlib
import importlib.util
import inspect
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from .._errors import DefinitionError, hint
from ._imports import import_root, imported_by, modules_in, root_of
from ._reach import Reach
from ._user_files import load_file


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
        except (Exception, SystemExit) as error:
            raise DefinitionError(f'Cannot import "{source}": {error}.') from error
    if not hasattr(module, name):
        public = [other for other in vars(module) if not other.startswith("_")]
        raise DefinitionError(f'{source} has no "{name}". {hint(name, public)}')
    return getattr(module, name)


class PythonFunction:
    """A callable, or one named as "file.py:name" or "package.module:name". It gets its inputs by keyword.

    `files` are data files that it reads, relative to `home`, for workers that cannot see them.
    """

    def __init__(
        self, target: str | Callable[..., Any], *, home: str | Path | None = None, files: Sequence[str] = ()
    ) -> None:
        self.target, self.support = target, [files] if isinstance(files, str) else list(files)
        self.home = Path(home or ".").absolute()
        self._pinned: Callable[..., Any] | None = None
        if not callable(self.function):
            raise DefinitionError(f'"{target}" is not callable.')
        if missing := [name for name in self.support if not os.path.exists(self.home / name)]:
            raise DefinitionError(f"There is no file {self.home / missing[0]}.")

    @property
    def function(self) -> Callable[..., Any]:
        if self._pinned is not None:
            return self._pinned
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
        root = import_root(self.function)
        return [*(modules_in(root) if root else ()), *(self.home / name for name in self.support)]

    def sources(self) -> list[Path]:
        """A folder among `files` is left out: the function uses it in place, and may keep a log or a cache there."""
        reach = Reach(self.function)
        named = self.target.rpartition(":")[0] if isinstance(self.target, str) else ""
        modules = sorted(reach.modules | reach.late | ({self.home / named} if named.endswith(".py") else set()))
        data = (self.home / name for name in self.support if not (self.home / name).is_dir())
        return [*(file for path in modules for file in imported_by([path], root_of(path))), *data]

    def identity(self) -> object:
        """It follows the code, not the files that hold it, so an edit to another function there is no change."""
        reach = Reach(self.function)
        return [reach.digest, sorted(reach.late | reach.stale), [self.home / name for name in self.support]]

    def pinned(self) -> "PythonFunction":
        """A copy that, in this process, calls the function as it is now."""
        adapter = copy.copy(self)
        adapter._pinned = self.function
        return adapter

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pinned": None}

    def run(self, inputs: Mapping[str, Any], outputs: Sequence[str], folder: Path) -> Any:
        result = self.function(**inputs)
        if hasattr(result, "iloc") and outputs[0] not in result:  # a pandas Series that is one field
            return result
        if hasattr(result, "keys"):  # a function that hands back its inputs is not reporting that it changed them
            return {name: result[name] for name in result.keys() if name not in inputs}  # noqa: SIM118
        return result
