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
from ._imports import files_named, import_root, modules_in, root_of, with_imported_files
from ._own_packages import name_clash
from ._signatures import signature_of
from ._user_files import advice_on_name_clash, load_file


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
            raise DefinitionError(f'Cannot import "{source}": {error}.{advice_on_name_clash(error, home)}') from error
    if not hasattr(module, name):
        clash = "" if source.endswith(".py") else name_clash(source, home)
        if clash:
            raise DefinitionError(f'{clash} Rename yours, or name it by its file, as in "{source}.py:{name}".')
        public = [other for other in vars(module) if not other.startswith("_")]
        raise DefinitionError(f'{source} has no "{name}". {hint(name, public)}')
    return getattr(module, name)


def source_files(target: str, home: Path) -> list[Path]:
    """The files in `home` that `resolve` would run for this target, which are found without running any."""
    source = target.rpartition(":")[0]
    if not source.endswith(".py"):
        return with_imported_files(files_named(source, home), home) if source else []
    path = Path(os.path.abspath(home / source))
    return with_imported_files([path], path.parent)


class PythonFunction:
    """Run a Python function as a model's simulator.

    The function gets its inputs as keyword arguments. It returns a number, a sequence in the order of the model's
    outputs, or a mapping from the outputs' names to their values. If it raises an exception, the run fails.

    A ``Model`` wraps a plain function in this class by itself. Create one yourself to name a function by its file, or
    to list the data files that the function reads.

    Parameters
    ----------
    target
        The function, named as ``"models.py:name"`` or ``"package.module:name"``. From Python, it may also be the
        function itself, or any other callable.
    home
        The folder that relative paths start from. The default is the current folder. A campaign file has no such key,
        and uses the folder that the file is in.
    files
        The data files and folders that the function reads. They are sent to workers that cannot see them, and a change
        to them counts as a change to the simulator. They are not copied into the run's folder, so the function should
        find them through ``__file__``. By default there are none.

    Raises
    ------
    DefinitionError
        If the function cannot be imported, or if one of ``files`` does not exist.

    See Also
    --------
    Command : Run an external program.

    Notes
    -----
    The methods are those of the ``Adapter`` protocol, and linkgasp calls them.

    Examples
    --------
    >>> from pathlib import Path
    >>> from linkgasp import Model, PythonFunction
    >>> _ = Path("models.py").write_text("def area(width, height): return width * height")
    >>> model = Model("plate", PythonFunction("models.py:area"), outputs=["area"])
    >>> model.inputs
    ('width', 'height')
    >>> model.run({"width": 2.0, "height": 3.0})["area"]
    6.0
    """

    def __init__(
        self, target: str | Callable[..., Any], *, home: str | Path | None = None, files: Sequence[str] = ()
    ) -> None:
        self.target = target
        self.support = [files] if isinstance(files, str) else list(files)
        self.home = Path(home or ".").absolute()
        self._pinned: Callable[..., Any] | None = None
        if not callable(self.function):
            raise DefinitionError(f'"{target}" is not callable. Name a function, and not a value or a module.')
        for name in self.support:
            if not os.path.exists(self.home / name):
                raise DefinitionError(f"There is no file {self.home / name}.")

    @property
    def function(self) -> Callable[..., Any]:
        """The function that is called.

        If the function was named by its file, and that file has been edited, this is the edited function. A copy made
        by ``pinned`` keeps the function that it had.
        """
        if self._pinned is not None:
            return self._pinned
        return resolve(self.target, self.home) if isinstance(self.target, str) else self.target

    def _signature(self) -> inspect.Signature | None:
        try:
            return signature_of(self.function)
        except ValueError:  # compiled code need not have one
            return None

    def parameters(self) -> dict[str, bool]:
        """List the parameters that the function takes by keyword.

        Returns
        -------
        dict
            For each parameter's name, whether it has a default value. It is empty for compiled code with no signature.
        """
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
        """Say whether the results stay the same if the model's inputs are listed in another order.

        Returns
        -------
        bool
            True, unless the function takes ``**inputs``, through which it can see their order.
        """
        signature = self._signature()
        return not signature or all(each.kind != each.VAR_KEYWORD for each in signature.parameters.values())

    def check(self, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        """Check that the function can be called with the model's inputs.

        Parameters
        ----------
        inputs
            The names of the model's inputs, constants and seed.
        outputs
            The names of the model's outputs.

        Raises
        ------
        DefinitionError
            If the function has no parameter for an input, or needs an argument that it would not get.
        """
        signature = self._signature()
        if signature is not None:
            try:
                signature.bind(**self._by_parameter(dict.fromkeys(inputs)))
            except TypeError as error:
                raise DefinitionError(
                    f"Its function takes {signature}, and is called by keyword with {', '.join(inputs)}: {error}. "
                    "Give the function's parameters the names of the model's inputs and constants."
                ) from None

    def files(self) -> list[Path]:
        """List the files that a worker needs in order to call the function.

        Returns
        -------
        list of pathlib.Path
            Every module that the function could import from its own folder, and the data files. A worker that cannot
            see them is sent copies.
        """
        root = import_root(self.function)
        return [*(modules_in(root) if root else ()), *(self.home / name for name in self.support)]

    def sources(self) -> list[Path]:
        """List the files that decide the results, and so must not change while a campaign runs.

        Returns
        -------
        list of pathlib.Path
            Your modules that the function uses, and the data files. A folder among ``files`` is left out, because the
            function uses it in place and may keep a log or a cache there.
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
        """Give the values from which linkgasp makes the digest that tells whether the simulator has changed.

        Returns
        -------
        object
            A hash of the function's code and of all your code and data that it uses, and the paths of the data files.
            Editing a comment, or an unrelated function in the same file, does not change it.
        """
        fingerprint = fingerprint_of(self.function)
        # The fingerprint cannot follow the code in these files. `digest_of` hashes the contents of each Path.
        whole_modules = sorted(fingerprint.late_imports | fingerprint.stale_modules)
        support = self.support if first_edition() else sorted(self.support)
        return [fingerprint.digest, whole_modules, [self.home / name for name in support]]

    def pinned(self) -> "PythonFunction":
        """Make a copy that later edits of the function's file do not affect.

        Returns
        -------
        PythonFunction
            An adapter that, within this process, keeps calling the function as it is at this moment.
        """
        adapter = copy.copy(self)
        adapter._pinned = self.function
        return adapter

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_pinned": None}

    def run(self, inputs: Mapping[str, Any], outputs: Sequence[str], folder: Path) -> Any:
        """Call the function once, in this process.

        Parameters
        ----------
        inputs
            The value of each input, constant and seed, by name. They become the keyword arguments.
        outputs
            The names of the model's outputs.
        folder
            The run's folder. It is not passed to the function.

        Returns
        -------
        object
            What the function returned. If that is a mapping, any entry with the name of an input is left out.
        """
        result = self.function(**self._by_parameter(inputs))
        if hasattr(result, "iloc") and (result.ndim == 2 or outputs[0] not in result):  # a table, or one field
            return result
        if hasattr(result, "keys"):  # a function that hands back its inputs is not reporting that it changed them
            return {name: result[name] for name in result.keys() if name not in inputs}  # noqa: SIM118
        return result
