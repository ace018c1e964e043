"""What a Python simulator is made of: its code, and the code and constants that this names, and so on.

A script's other lines, comments and the other models in a file are no part of it. Nor are folders, which differ
from one machine to the next, or what the code itself changes as it runs.
"""

import contextlib
import dis
import functools
import hashlib
import sys
import time
from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from types import CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

from ._imports import files_named, imported_by, root_of, users_file

_MUTATORS = {"append", "appendleft", "extend", "insert", "pop", "add", "update", "setdefault", "clear", "remove"}
_STORES, _LOADS = ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR"), ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR")
_DEEPEST = 12  # containers within containers, and functions that call functions
_RECENT = 1e7  # seconds
_PLAIN = ("types", "argparse", "numpy.polynomial", "scipy.interpolate")  # whose objects are just their attributes
_LONGEST = 100_000  # items looked at in one container


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _changed_by(code: CodeType) -> Iterator[str]:
    """The outer names and attributes that this code assigns to or adds to, such as counters, caches and logs."""
    steps = [] if code.co_name.endswith("init__") else list(dis.get_instructions(code))  # a constructor only sets up
    stores = {_start(step) for step in steps if step.opname in ("STORE_SUBSCR", "STORE_SLICE")} - {None}
    for step, following in pairwise(steps):
        altered = str(following.argval) in _MUTATORS or _start(step) in stores
        if step.opname in _STORES or (step.opname in _LOADS and altered):
            yield step.argval


def _start(step: dis.Instruction) -> tuple[int | None, int | None] | None:
    """Where its expression starts, which for `a[k] = 1` is where `a` does."""
    return (
        (step.positions.lineno, step.positions.col_offset)
        if step.positions and step.positions.col_offset is not None
        else None
    )


def _attributes(value: Any) -> dict[str, Any]:
    slots = (
        name
        for kind in type(value).__mro__
        for name, item in vars(kind).items()
        if isinstance(item, MemberDescriptorType)
    )
    return {name: getattr(value, name, None) for name in slots} | dict(getattr(value, "__dict__", {}))


_first_seen: WeakKeyDictionary[ModuleType, tuple[object, bytes]] = WeakKeyDictionary()


def _is_stale(module: ModuleType, path: Path) -> bool:
    """Whether its file was edited since this process first saw it, and it has not been imported again."""
    spec, source = module.__spec__, hashlib.sha256(path.read_bytes()).digest()
    if module not in _first_seen or _first_seen[module][0] is not spec:
        _first_seen[module] = spec, source
    return _first_seen[module][1] != source


class Reach:
    def __init__(self, subject: Any) -> None:
        self.modules: set[Path] = set()  # the user's modules on the way
        self.late: set[Path] = set()  # those imported inside a function, which count whole
        self.stale: set[Path] = set()  # those that another process would import differently, which count whole too
        self._changing = {"__file__", "__name__"}
        for _ in range(2):  # the first pass finds what the code changes
            self._seen: dict[int, Any] = {}
            self._hash = hashlib.sha256()
            self._visit(subject, (), 0, top=True)

    @property
    def digest(self) -> str:
        return self._hash.hexdigest()

    def _note(self, *values: object) -> None:
        self._hash.update(ascii(values).encode())

    def _is_users(self, name: str | None) -> bool:
        module = sys.modules.get(name or "")
        if name != "__main__" and (path := users_file(module)):
            if module and path not in self.modules and _is_stale(module, path):
                self.stale.add(path)
            self.modules.add(path)
            return True
        return name == "__main__" or module is None

    def _visit(self, value: Any, names: tuple[str, ...], depth: int, top: bool = False) -> None:
        """`names` are those in the code that reached the value, and so the attributes that it may use."""
        if isinstance(value, float) and 0 <= time.time() - value < _RECENT:  # a clock that was read at import
            return None
        if isinstance(value, Path):
            return self._note(value.name if value.suffix else None)
        if value is None or isinstance(value, bool | float | complex | str | bytes | range):
            return self._note(value)
        if isinstance(value, int):
            return self._note(hex(value))
        if depth > _DEEPEST or (id(value) in self._seen and not isinstance(value, ModuleType)):
            return None
        self._seen[id(value)] = value
        for part in self._parts(value, names, top):
            self._visit(part[0], part[1], depth + 1, top and not isinstance(value, FunctionType))

    def _steady(self, named: Mapping[str, Any]) -> list[Any]:
        return [value for name, value in named.items() if name not in self._changing or isinstance(value, ModuleType)]

    def _parts(self, value: Any, names: tuple[str, ...], top: bool) -> Iterator[tuple[Any, tuple[str, ...]]]:
        parts: Any = ()
        if isinstance(value, FunctionType) and (self._is_users(value.__module__) or top):
            parts, names = self._function(value)
        elif isinstance(value, ModuleType):
            self._note(value.__name__)
            if self._is_users(value.__name__):
                parts = self._steady({name: vars(value)[name] for name in names if name in vars(value)})
        elif isinstance(value, type) and self._is_users(value.__module__):
            own = {name: item for name, item in vars(value).items() if callable(item) or not name.startswith("__")}
            parts = [*value.__bases__, *self._steady(own)]
        elif isinstance(value, functools.partial):
            parts = [value.func, value.args, value.keywords]
        elif isinstance(value, MethodType):
            parts = [value.__func__, value.__self__]
        elif isinstance(value, property):
            parts = [value.fget]
        elif isinstance(value, set | frozenset):
            self._note(sorted(ascii(item) for item in value if isinstance(item, str | int | float)))
        elif isinstance(value, Mapping | list | tuple):
            items = value.items() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ()
            parts = [item for item, _ in zip(items, range(_LONGEST), strict=False)]
        elif type(value).__module__ == "numpy" and hasattr(value, "tobytes") and value.dtype.kind != "O":
            self._hash.update(value.tobytes())
        elif (callable(value) or isinstance(value, classmethod)) and hasattr(value, "__wrapped__"):  # a cache, or numba
            parts = [value.__wrapped__]
        elif hasattr(type(value), "to_numpy") or hasattr(value, "pyfunc"):
            parts = [value.pyfunc if hasattr(value, "pyfunc") else value.to_numpy()]
        elif self._is_users(type(value).__module__) or type(value).__module__.startswith(_PLAIN) or top:
            parts = [type(value), *self._steady(_attributes(value))]
        else:
            self._note(value.__name__ if callable(value) and hasattr(value, "__name__") else None)
        return ((part, names) for part in parts)

    def _function(self, function: FunctionType) -> tuple[list[Any], tuple[str, ...]]:
        codes = list(_codes(function.__code__))
        names = tuple(dict.fromkeys(name for code in codes for name in code.co_names))
        self._changing.update(name for code in codes for name in _changed_by(code))
        parts: list[Any] = [function.__defaults__, function.__kwdefaults__]
        for code in codes:
            self._note(code.co_code, code.co_names, code.co_varnames[: code.co_argcount + code.co_kwonlyargcount])
            parts.append([c for c in code.co_consts if not isinstance(c, CodeType) and c is not function.__doc__])
        outer = {name: function.__globals__[name] for name in names if name in function.__globals__}
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # the cell is empty
                outer[name] = cell.cell_contents
        parts += self._steady(outer)
        if path := users_file(sys.modules.get(function.__module__)):
            steps = (step for code in codes for step in dis.get_instructions(code) if step.opname == "IMPORT_NAME")
            folders = (root_of(path), path.parent)
            self.late.update(
                imported_by([f for step in steps for d in folders for f in files_named(step.argval, d)], folders[0])
            )
        return parts, names
