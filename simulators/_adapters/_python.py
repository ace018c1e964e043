"""Python callables as simulators."""

import copy
import importlib
import inspect
import os
import sys
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from .._errors import DefinitionError, hint
from ._digests import fingerprint_of
from ._edition import first_edition
from ._imports import import_root, modules_in, root_of, with_imported_files
from ._signatures import signature_of
from ._user_files import load_file


def resolve(target: str, home: Path) -> Any:
    """The object named by "file.py:name" or "package.module:name", either of which may be found in `home`."""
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

    `files` are the data files that it reads, relative to `home`. They are copied to workers that cannot see them.
    """

    def __init__(
        self, target: str | Callable[..., Any], *, home: str | Path | None = None, files: Sequence[str] = ()
    ) -> None:
        self.target = target
        self.support = [files] if isinstance(files, str) else list(files)
        self.home = Path(home or ".").absolute()
        self._pinned: Callable[..., Any] | None = None
        if not callable(self.function):
            raise DefinitionError(f'"{target}" is not callable.')
        for name in self.support:
            if not os.path.exists(self.home / name):
                raise DefinitionError(f"There is no file {self.home / name}.")

    @property
    def function(self) -> Callable[..., Any]:
        """The callable. One that is named by its file follows edits of that file, unless the adapter is pinned."""
        if self._pinned is not None:
            return self._pinned
        return resolve(self.target, self.home) if isinstance(self.target, str) else self.target

    def _signature(self) -> inspect.Signature | None:
        try:
            return signature_of(self.function)
        except ValueError:  # compiled code need not have one
            return None

    def parameters(self) -> dict[str, bool]:
        """The names that the function takes by keyword, and whether each has a default."""
        signature = self._signature()
        if signature is None:
            return {}
        by_keyword = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
        return {
            name: parameter.default is not parameter.empty
            for name, parameter in signature.parameters.items()
            if parameter.kind in by_keyword
        }

    def _by_parameter(self, inputs: Mapping[str, Any]) -> Mapping[str, Any]:
        """The inputs under their parameters' names. Python respells those, as it does the micro sign as a Greek mu."""
        if all(map(str.isascii, inputs)):
            return inputs
        free = self.parameters().keys() - inputs.keys()
        respelt = {unicodedata.normalize("NFKC", name): name for name in inputs}
        parameter_of = {name: parameter for parameter, name in respelt.items() if parameter in free}
        return {parameter_of.get(name, name): value for name, value in inputs.items()}

    def takes_inputs_by_name(self) -> bool:
        """Whether the order of the model's inputs decides nothing. A function with `**inputs` can see that order."""
        signature = self._signature()
        return not signature or all(each.kind != each.VAR_KEYWORD for each in signature.parameters.values())

    def check(self, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        """Require that the function can be called with these inputs."""
        signature = self._signature()
        if signature is not None:
            try:
                signature.bind(**self._by_parameter(dict.fromkeys(inputs)))
            except TypeError as error:
                raise DefinitionError(
                    f"Its function takes {signature}, and is called by keyword with {', '.join(inputs)}: {error}."
                ) from None

    def files(self) -> list[Path]:
        """What a worker needs: every module that the function could import, and the data files."""
        root = import_root(self.function)
        return [*(modules_in(root) if root else ()), *(self.home / name for name in self.support)]

    def sources(self) -> list[Path]:
        """The files that decide the results: the modules that the function reaches, and the data files.

        A folder among `files` is left out, since the function uses it in place and may keep a log or a cache there.
        """
        fingerprint = fingerprint_of(self.function)
        modules = fingerprint.modules | fingerprint.late_imports
        named = self.target.rpartition(":")[0] if isinstance(self.target, str) else ""
        if named.endswith(".py"):
            modules.add(self.home / named)
        code = [file for path in sorted(modules) for file in with_imported_files([path], root_of(path))]
        data = [self.home / name for name in self.support if not (self.home / name).is_dir()]
        return code + data

    def identity(self) -> object:
        """What the digest is made from.

        It follows the code and not the files that hold it, so an edit to another function there is no change.
        """
        fingerprint = fingerprint_of(self.function)
        # The fingerprint cannot follow the code in these files. `digest_of` hashes the contents of each Path.
        whole_modules = sorted(fingerprint.late_imports | fingerprint.stale_modules)
        support = self.support if first_edition() else sorted(self.support)
        return [fingerprint.digest, whole_modules, [self.home / name for name in support]]

    def pinned(self) -> "PythonFunction":
        """A copy that, in this process, calls the function as it is now."""
        adapter = copy.copy(self)
        adapter._pinned = self.function
        return adapter

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_pinned": None}

    def run(self, inputs: Mapping[str, Any], outputs: Sequence[str], folder: Path) -> Any:
        """Call the function in this process. It is not told of the folder."""
        result = self.function(**self._by_parameter(inputs))
        if hasattr(result, "iloc") and (result.ndim == 2 or outputs[0] not in result):  # a table, or one field
            return result
        if hasattr(result, "keys"):  # a function that hands back its inputs is not reporting that it changed them
            return {name: result[name] for name in result.keys() if name not in inputs}  # noqa: SIM118
        return result
