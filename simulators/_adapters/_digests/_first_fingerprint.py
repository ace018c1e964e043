"""The first edition's hash of a Python simulator: its code, and all the code and constants that its code reaches.

A script's other lines, its comments and the other models in its file are not hashed. Nor are folders, which
differ from one machine to the next, or what the code itself changes as it runs.

Journals store the hash, so the order of the walk, what it notes and every limit here are a stored format.
"""

import contextlib
import functools
import hashlib
import sys
import time
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path
from types import CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from .._adapter import Adapter
from .._adapter_docstrings import released_docstring
from .._imports import files_named, is_own_module, root_of, users_file, with_imported_files
from ._bytecode import modules_imported_by, names_changed_by, with_nested

# The walk goes no deeper than this through containers within containers, and functions that call functions.
MOST_DEPTH = 12

# It looks at no more than this many items of one container.
MOST_ITEMS = 100_000

# A float that is within this many seconds before the present time is taken for a clock that was read at import,
# as by `BEGAN = time.time()`. It is not hashed, since it differs in every process. The window is about 116 days, so
# that it covers a process that runs for long. A true constant that falls in it is missed until it is older than that.
_RECENT_SECONDS = 1e7

# The objects of these libraries are no more than their attributes, so those are followed as a user's would be.
_TRANSPARENT_MODULES = ("types", "argparse", "numpy.polynomial", "scipy.interpolate")


class FollowedOwnCodeError(Exception):
    """The first edition would hash linkgasp's own code here, which is no longer what it was in any release."""


class FirstFingerprint:
    """The hash of an object and of all the user's code and data that it reaches, and the files met on the way.

    Installed code counts by its name alone. The exception is the `subject`, which is followed wherever it lives, as far
    as the first function on each path. For `functools.partial(library.solve, n=3)`, the bytecode of `solve` is hashed
    even if `library` is installed, but the installed functions that `solve` calls count by name.
    """

    def __init__(self, subject: object) -> None:
        self.modules: set[Path] = set()  # the user's modules on the way
        # The walk cannot see the code that a worker would run from the next two sets of files. So
        # `PythonFunction.identity` lists them, and `digest_of` hashes their whole contents.
        self.late_imports: set[Path] = set()  # the user's modules that are imported inside a function
        self.stale_modules: set[Path] = set()  # those whose files were edited after this process first saw them
        self._is_users: dict[str | None, bool] = {}  # by module, since finding that out takes a look at the disk
        self._changing_names = {"__file__", "__name__"}
        for _ in range(2):  # the first pass finds the names that the code changes, which the second leaves out
            self._begin_pass()
            self._visit(subject, names=(), depth=0, is_subject=True)

    @property
    def digest(self) -> str:
        return self._hash.hexdigest()

    def _begin_pass(self) -> None:
        self._visited: dict[int, object] = {}  # it holds each object, so that no id is used again
        self._hash = hashlib.sha256()

    def _note_visit(self, value: object) -> None:
        self._visited[id(value)] = value

    def _is_clock(self, value: float) -> bool:
        return 0 <= time.time() - value < _RECENT_SECONDS

    def _most_depth(self, is_subject: bool) -> int:
        return MOST_DEPTH

    def _attributes(self, value: object) -> dict[str, object]:
        if any(is_own_module(base.__module__) and "__init__" in vars(base) for base in type(value).__mro__):
            raise FollowedOwnCodeError  # linkgasp's constructor sets these attributes, and they differ between releases
        attributes = attributes_of(value)
        if value is Adapter:
            attributes["__doc__"] = released_docstring(Adapter)
        return attributes

    def _add_to_hash(self, *values: object) -> None:
        self._hash.update(ascii(values).encode())

    def _visit(self, value: object, *, names: Sequence[str], depth: int, is_subject: bool) -> None:
        """Hash a value and its parts. `names` are those in the code that reached it: the attributes that it may use."""
        if isinstance(value, float) and self._is_clock(value):
            return
        if isinstance(value, Path):
            # Only a file's name counts. A path with no suffix is taken for a folder, whose name may differ between
            # machines.
            self._add_to_hash(value.name if value.suffix else None)
        elif value is None or isinstance(value, bool | float | complex | str | bytes | range):
            self._add_to_hash(value)
        elif isinstance(value, int):
            self._add_to_hash(hex(value))  # which, unlike decimal, has no limit on its length
        # A module is visited again, since other code may use other names of it.
        elif depth <= self._most_depth(is_subject) and (
            id(value) not in self._visited or isinstance(value, ModuleType)
        ):
            self._note_visit(value)
            if isinstance(value, FunctionType) and (self._record_if_users_module(value.__module__) or is_subject):
                parts, names = self._hash_function(value)
            else:
                parts = self._hash_value(value, names, is_subject)
            parts_are_subject = is_subject and not isinstance(value, FunctionType)
            for part in parts:
                self._visit(part, names=names, depth=depth + 1, is_subject=parts_are_subject)

    def _record_if_users_module(self, module_name: str | None) -> bool:
        """Record a module's file if it is the user's own and not installed, and return whether the module is theirs."""
        if module_name not in self._is_users:
            self._is_users[module_name] = self._look_at_module(module_name)
        return self._is_users[module_name]

    def _look_at_module(self, module_name: str | None) -> bool:
        module = sys.modules.get(module_name or "")
        if module_name == "__main__" or module is None:
            return True
        path = users_file(module)
        if path is None:
            return False
        if path not in self.modules and _is_stale(module, path):
            self.stale_modules.add(path)
        self.modules.add(path)
        return True

    def _without_changing(self, named: Mapping[str, object]) -> list[object]:
        """These values, without those that the code changes as it runs.

        A module is always kept. A call such as `helper.update(x)` looks like a change to `helper`, and leaving the
        module out would hide all the code in it.
        """
        return [
            value for name, value in named.items() if name not in self._changing_names or isinstance(value, ModuleType)
        ]

    def _hash_value(self, value: Any, names: Sequence[str], is_subject: bool) -> list[object]:
        """Hash what a value holds itself, and give the parts of it that are still to be visited."""
        kind = type(value)
        if isinstance(value, ModuleType):
            self._add_to_hash(value.__name__)
            if not self._record_if_users_module(value.__name__):
                return []
            return self._without_changing({name: vars(value)[name] for name in names if name in vars(value)})
        if isinstance(value, type) and self._record_if_users_module(value.__module__):
            # Special attributes that are not methods, such as `__doc__` and `__module__`, are left out.
            own = {name: item for name, item in vars(value).items() if callable(item) or not name.startswith("__")}
            return [*value.__bases__, *self._without_changing(own)]
        if isinstance(value, type) and is_subject and is_own_module(value.__module__):
            raise FollowedOwnCodeError  # even a class with no methods, such as an error, is hashed with its docstring
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, set | frozenset):
            # A set has no fixed order, so its members are sorted as text. Only text and numbers count, since the text
            # of another object may hold its address.
            self._add_to_hash(sorted(ascii(item) for item in value if isinstance(item, str | int | float)))
            return []
        if isinstance(value, dict):
            return list(islice(value.items(), MOST_ITEMS))
        if isinstance(value, list | tuple):
            return list(islice(value, MOST_ITEMS))
        if isinstance(value, Mapping):  # not hashed, since it may be os.environ, which differs between machines
            return []
        if kind.__module__ == "numpy" and hasattr(value, "tobytes") and value.dtype.kind != "O":
            self._hash.update(value.tobytes())
            return []
        if (callable(value) or isinstance(value, classmethod)) and hasattr(value, "__wrapped__"):  # a cache, or numba
            return [value.__wrapped__]
        if hasattr(value, "pyfunc"):  # numpy.vectorize
            return [value.pyfunc]
        if hasattr(kind, "to_numpy"):  # pandas and xarray
            return [value.to_numpy()]
        if (
            self._record_if_users_module(kind.__module__)
            or kind.__module__.startswith(_TRANSPARENT_MODULES)
            or is_subject
        ):
            return [kind, *self._without_changing(self._attributes(value))]
        self._add_to_hash(value.__name__ if callable(value) and hasattr(value, "__name__") else None)
        return []

    def _hash_function(self, function: FunctionType) -> tuple[list[object], tuple[str, ...]]:
        """Hash a function's bytecode. Give its defaults, constants and outer values, and the names that it uses."""
        if is_own_module(function.__module__):
            raise FollowedOwnCodeError
        codes = list(with_nested(function.__code__))
        names = tuple(dict.fromkeys(name for code in codes for name in code.co_names))
        parts: list[object] = [function.__defaults__, function.__kwdefaults__]
        for code in codes:
            self._note_changes(code, function)
            parts.append(self._hash_code(code, function))
        parts += self._steady_variables(outer_values(function, names))
        self.late_imports.update(self._files_imported_by(function, codes))
        return parts, names

    def _hash_code(self, code: CodeType, function: FunctionType) -> list[object]:
        """Hash one piece of a function's code, and give its constants."""
        parameters = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        self._add_to_hash(code.co_code, code.co_names, parameters)
        constants = [constant for constant in code.co_consts if not isinstance(constant, CodeType)]
        return [constant for constant in constants if constant is not released_docstring(function)]

    def _files_imported_by(self, function: FunctionType, codes: Sequence[CodeType]) -> list[Path]:
        return _files_imported_inside(function, codes)

    def _note_changes(self, code: CodeType, function: FunctionType) -> None:
        self._changing_names.update(names_changed_by(code))

    def _steady_variables(self, named: Mapping[str, object]) -> list[object]:
        """The values of these globals and closure variables, without those that the code changes as it runs."""
        return self._without_changing(named)


def outer_values(function: FunctionType, names: Sequence[str]) -> dict[str, object]:
    """The globals of these names, and the variables of the function's closure."""
    outer = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # the cell is empty
            outer[name] = cell.cell_contents
    return outer


def _files_imported_inside(function: FunctionType, codes: Sequence[CodeType]) -> list[Path]:
    """The user's files that the import statements in a function's body lead to."""
    path = users_file(sys.modules.get(function.__module__))
    if path is None:
        return []
    root = root_of(path)
    files: list[Path] = []
    for code in codes:
        for name in modules_imported_by(code):
            files += [*files_named(name, root), *files_named(name, path.parent)]
    return with_imported_files(files, root)


def attributes_of(value: object) -> dict[str, object]:
    """An object's attributes, whether they are in slots or in its dict."""
    attributes = {}
    for kind in type(value).__mro__:
        for name, member in vars(kind).items():
            if isinstance(member, MemberDescriptorType):
                attributes[name] = getattr(value, name, None)
    return attributes | dict(getattr(value, "__dict__", {}))


class _Sighting(NamedTuple):
    spec: object  # which is a new object each time that the module is imported
    source_digest: bytes


_first_sightings: WeakKeyDictionary[ModuleType, _Sighting] = WeakKeyDictionary()


def _is_stale(module: ModuleType, path: Path) -> bool:
    """Whether a module's file was edited after this process first saw it, and it has not been imported again.

    The first call after each import records the file's contents, for later calls to compare with.
    """
    present = _Sighting(module.__spec__, hashlib.sha256(path.read_bytes()).digest())
    if module not in _first_sightings or _first_sightings[module].spec is not present.spec:
        _first_sightings[module] = present
    return _first_sightings[module].source_digest != present.source_digest
