"""Systems and adapters by name, from the entry points of any installed package."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from ._adapters import Adapter, resolve
from ._errors import DefinitionError, hint
from ._system import System

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint


def _entry_points_in(group: str) -> dict[str, "EntryPoint"]:
    """The entry points of one of linkgasp's groups, by name."""
    from importlib.metadata import entry_points

    return {point.name: point for point in entry_points(group=f"linkgasp.{group}")}


def systems() -> list[str]:
    """The names that `load` knows."""
    return sorted(_entry_points_in("systems"))


def adapters() -> dict[str, Callable[[], Callable[..., Adapter]]]:
    """For each key that names a simulator in a campaign file, a function that loads its adapter class."""
    return {name: point.load for name, point in _entry_points_in("adapters").items()}


def load(name: str, *, home: str | Path = ".") -> System:
    """Load a registered system, or one that is named as "file.py:system" or "module:system".

    A file is relative to `home`. What is named may be a System, or a function that returns one.
    """
    if ":" in name:
        found = resolve(name, Path(home).absolute())
    else:
        known = _entry_points_in("systems")
        if name not in known:
            raise DefinitionError(f'There is no system "{name}". {hint(name, sorted(known))}')
        found = known[name].load()
    system = found() if callable(found) else found
    if not isinstance(system, System):
        raise DefinitionError(f'"{name}" is a {type(system).__name__}, not a System.')
    return system
