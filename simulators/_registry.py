"""Systems and adapters by name, from the entry points of any installed package."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ._adapters import Adapter, resolve
from ._errors import DefinitionError, hint
from ._system import System


def _registered(group: str) -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {point.name: point for point in entry_points(group=f"linkgasp.{group}")}


def systems() -> list[str]:
    """The names that `load` knows."""
    return sorted(_registered("systems"))


def adapters() -> dict[str, Callable[[], Callable[..., Adapter]]]:
    """For each key that names a simulator in a campaign file, a function that loads its adapter class."""
    return {name: point.load for name, point in _registered("adapters").items()}


def load(name: str, *, home: str | Path = ".") -> System:
    """A registered system, or one in a file or module, named as "file.py:system" relative to `home`."""
    if ":" in name:
        found = resolve(name, Path(home).absolute())
    elif name in (known := _registered("systems")):
        found = known[name].load()
    else:
        raise DefinitionError(f'There is no system "{name}". {hint(name, sorted(known))}')
    system = found() if callable(found) else found
    if not isinstance(system, System):
        raise DefinitionError(f'"{name}" is a {type(system).__name__}, not a System.')
    return system
