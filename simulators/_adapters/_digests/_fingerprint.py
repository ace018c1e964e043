"""The second edition's hash of what a Python simulator is made of.

It takes the first edition's walk, and notes more on the way. Each further note is made only where there is something
to say, so most simulators have the same digest in both. Journals store the hash, so these notes are a stored format.
"""

import enum
import functools
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from pathlib import Path
from types import BuiltinMethodType, CodeType, FunctionType, ModuleType
from typing import Any

from .._adapter import Adapter
from .._edition import first_edition
from .._imports import files_named, folders_providing, is_own_module, root_of, users_file, with_imported_files
from .._installed import is_installed
from ._bytecode import (
    attributes_read_by,
    changes_containers,
    changes_made_by,
    modules_imported_by,
    names_imported_by,
    steps_of_class_body,
    with_nested,
)
from ._contents import with_contents
from ._first_fingerprint import MOST_DEPTH, MOST_ITEMS, FirstFingerprint, attributes_of, outer_values
from ._values import is_working_space, parts_of

# The walk goes this deep through the user's own code, which is well within Python's limit on recursion.
_MOST_DEPTH_IN_USERS_CODE = 100

# From Python 3.14 a class holds its annotations as a function, whose closure reaches the class's line and file.
_ANNOTATIONS = ("__annotate__", "__annotate_func__")

# The ids of the adapters and models whose identities are being made. A function may refer to the model that holds it.
_under_way: ContextVar[frozenset[int]] = ContextVar("under_way", default=frozenset())


def fingerprint_of(subject: object) -> FirstFingerprint:
    """The hash of an object, in the edition that is being made."""
    return FirstFingerprint(subject) if first_edition() else Fingerprint(subject)


def identity_of(holder: Any) -> object:
    """What an object's `identity` gives. A subclass that inherits that method from linkgasp counts as well."""
    if id(holder) in _under_way.get():
        return None
    token = _under_way.set(_under_way.get() | {id(holder)})
    try:
        identity = holder.identity()
    finally:
        _under_way.reset(token)
    kind = type(holder)
    if first_edition() or is_own_module(kind.__module__) or not _has_own_identity(kind):
        return identity
    own_bases = [base for base in kind.__mro__ if is_own_module(base.__module__)]
    inherited = {name for base in own_bases for name in vars(base)["__init__"].__code__.co_names}
    return [identity, kind, {name: value for name, value in attributes_of(holder).items() if name not in inherited}]


def _has_own_identity(kind: type) -> bool:
    """Whether a class has an `identity` method that linkgasp wrote."""
    method = getattr(kind, "identity", None)
    return isinstance(method, FunctionType) and is_own_module(method.__module__)


class Fingerprint(FirstFingerprint):
    """The hash of an object and of all the user's code and data that it reaches, and the files met on the way.

    linkgasp's own code counts by its name even within the subject, and its adapters by their identities. So an upgrade
    changes no digest.
    """

    def __init__(self, subject: object) -> None:
        self._changing_variables = {"__file__", "__name__"}  # those of `_changing_names` that are not just attributes
        self._attributes_read: set[str] = set()
        self._changing_values: dict[int, object] = {}  # the values of the changing names, by their ids
        super().__init__(subject)

    def _begin_pass(self) -> None:
        super()._begin_pass()
        self._ranks: dict[int, int] = {}  # for each object that was visited, how many of its class came before it
        self._counts: Counter[type] = Counter()

    def _is_clock(self, value: float) -> bool:
        """A whole number is no reading of a clock. It may well be a modulus such as 1.8e9 Pa."""
        return super()._is_clock(value) and not value.is_integer()

    def _most_depth(self, is_subject: bool) -> int:
        return MOST_DEPTH if is_subject else _MOST_DEPTH_IN_USERS_CODE

    def _visit(self, value: object, *, names: Sequence[str], depth: int, is_subject: bool) -> None:
        if type(value) is tuple:
            self._visited.pop(id(value), None)  # whether equal tuples are one object is up to the compiler
        elif self._ranks.get(id(value)):
            # The object is not walked again, but which one it is may be a choice, as in `CHOSEN = METALS["steel"]`.
            self._add_to_hash("again", self._ranks[id(value)])
        super()._visit(value, names=names, depth=depth, is_subject=is_subject)

    def _note_visit(self, value: object) -> None:
        super()._note_visit(value)
        is_builtin_class = isinstance(value, type) and value.__module__ == "builtins"
        if type(value) is not tuple and not isinstance(value, ModuleType) and not is_builtin_class:
            self._ranks[id(value)] = self._counts[type(value)]
            self._counts[type(value)] += 1

    def _hash_value(self, value: Any, names: Sequence[str], is_subject: bool) -> list[object]:
        kind = type(value)
        if value is Adapter or (isinstance(value, type) and is_own_module(value.__module__)):
            self._add_to_hash(value.__name__)
            return []
        if _has_own_identity(kind):
            return [with_contents(identity_of(value))]
        self._hash_layout(value)
        if self._changes_in_use(value):
            return super()._hash_value(value, names, is_subject)
        held = parts_of(value)
        parts = held or super()._hash_value(value, names, is_subject)
        if isinstance(value, dict | list | tuple) and len(value) > MOST_ITEMS:
            parts += self._hash_later_items(value)
        is_container = bool(held) or isinstance(value, Mapping | list | tuple | set | frozenset)
        if is_container and kind.__module__ != "builtins" and self._record_if_users_module(kind.__module__):
            parts += [kind, *self._without_changing(self._attributes(value))]
        return parts

    def _changes_in_use(self, value: object) -> bool:
        """Whether the code seems to change a library's object, or the object behind a method such as `CACHE.get`."""
        if isinstance(value, BuiltinMethodType):
            return id(value.__self__) in self._changing_values
        return is_working_space(value, self._attributes_read)

    def _hash_layout(self, value: Any) -> None:
        """Hash how numbers are arranged, where the numbers alone would not show it."""
        if type(value).__module__ == "numpy" and hasattr(value, "tobytes"):
            if value.ndim > 1 or value.dtype != float:
                self._add_to_hash(value.shape, value.dtype.descr)
        elif isinstance(value, list | tuple) and len(value) > 1 and all(map(_is_row_of_numbers, value)):
            self._add_to_hash([len(row) for row in value])
        elif isinstance(value, set | frozenset):
            others = [item for item in value if not isinstance(item, str | int | float) and _is_plain(item)]
            if others:
                self._add_to_hash(sorted(map(ascii, others)))

    def _hash_later_items(self, value: Any) -> list[object]:
        """Hash the items that the first edition left out, all at once if they are plain. Give any others."""
        later = list(value.items() if isinstance(value, dict) else value)[MOST_ITEMS:]
        if not set(map(type, later)) <= {float, int, str}:
            return later
        self._add_to_hash(later)
        return []

    def _attributes(self, value: object) -> dict[str, object]:
        """A cached property is left out, since it is there only once it has been used."""
        return {
            name: item
            for name, item in attributes_of(value).items()
            if name != "__dict__" and not isinstance(getattr(type(value), name, None), functools.cached_property)
        }

    def _without_changing(self, named: Mapping[str, object]) -> list[object]:
        self._note_changing_values(named, self._changing_names)
        return super()._without_changing({name: value for name, value in named.items() if name not in _ANNOTATIONS})

    def _note_changing_values(self, named: Mapping[str, object], changing: set[str]) -> None:
        self._changing_values.update({id(value): value for name, value in named.items() if name in changing})

    def _hash_function(self, function: FunctionType) -> tuple[list[object], tuple[str, ...]]:
        if is_own_module(function.__module__):
            self._add_to_hash(function.__name__)
            return [], ()
        parts, names = super()._hash_function(function)
        return parts + self._without_changing(self._settings_on(function)), names

    def _settings_on(self, function: FunctionType) -> dict[str, object]:
        """The function's own attributes that the code reads, less any container that it may be using as a cache."""
        settings = {
            name: value
            for name, value in vars(function).items()
            if name in self._attributes_read and not name.startswith("_")
        }
        if settings and any(map(changes_containers, with_nested(function.__code__))):
            return {name: value for name, value in settings.items() if not isinstance(value, dict | list | set)}
        return settings

    def _hash_code(self, code: CodeType, function: FunctionType) -> list[object]:
        self._attributes_read.update(attributes_read_by(code))
        steps = steps_of_class_body(code)
        return super()._hash_code(code, function) if steps is None else steps

    def _files_imported_by(self, function: FunctionType, codes: Sequence[CodeType]) -> list[Path]:
        """The user's files that a function's import statements lead to: beside its own, or on the import path."""
        path = users_file(sys.modules.get(function.__module__))
        beside = [root_of(path), path.parent] if path else []
        files = []
        for name in dict.fromkeys(name for code in codes for name in names_imported_by(code)):
            is_beside = any(file for folder in beside for file in files_named(name, folder))
            for folder in beside if is_beside else folders_providing(name.partition(".")[0]):
                own = [file for file in files_named(name, folder) if not is_installed(file)]
                files += with_imported_files(own, beside[0] if is_beside else folder)
        return files

    def _note_changes(self, code: CodeType, function: FunctionType) -> None:
        variables, attributes = changes_made_by(code)
        self._changing_names.update(variables, attributes)
        self._changing_variables.update(variables)
        # `gas.T = T` leaves the variable T alone, unless `gas` may be the module that it belongs to.
        outer = outer_values(function, code.co_names).values()
        if modules_imported_by(code) or any(isinstance(value, ModuleType) and users_file(value) for value in outer):
            self._changing_variables.update(attributes)

    def _steady_variables(self, named: Mapping[str, object]) -> list[object]:
        changing = self._changing_variables
        self._note_changing_values(named, changing)
        return [value for name, value in named.items() if name not in changing or isinstance(value, ModuleType)]


def _is_row_of_numbers(row: Any) -> bool:
    if isinstance(row, list | tuple):
        return bool(row) and isinstance(row[0], int | float)
    return type(row).__module__ == "numpy" and hasattr(row, "tobytes") and row.ndim > 0


def _is_plain(value: object) -> bool:
    """Whether a value's text is the same in every process."""
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, str | bytes | int | float | complex | enum.Enum)
