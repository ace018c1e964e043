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
    """List the systems that ``load`` knows by name.

    Returns
    -------
    list of str
        The names, in alphabetical order, of the built-in systems and of any that other installed packages register
        under the entry point ``linkgasp.systems``.

    Examples
    --------
    >>> from linkgasp import systems
    >>> "satellite" in systems()
    True
    """
    return sorted(_entry_points_in("systems"))


def adapters() -> dict[str, Callable[[], Callable[..., Adapter]]]:
    """List the kinds of simulator that a campaign file can name.

    Other installed packages add theirs under the entry point ``linkgasp.adapters``.

    Returns
    -------
    dict
        For each key of a campaign file that names a simulator, such as ``"command"``, a function that takes no
        arguments and returns the adapter's class. A class is imported only when its function is called.

    Examples
    --------
    >>> from linkgasp import Command, adapters
    >>> adapters()["command"]() is Command
    True
    """
    return {name: point.load for name, point in _entry_points_in("adapters").items()}


def load(name: str, *, home: str | Path = ".") -> System:
    """Load a system by its registered name, or from a Python file or module.

    Loading from a file or a module runs its code. To load a saved emulator, use ``LinkedGaSP.load`` instead.

    Parameters
    ----------
    name
        One of the names that ``systems`` lists, or ``"file.py:name"``, or ``"package.module:name"``. The object that
        is named may be a ``System``, or a function that takes no arguments and returns one.
    home
        The folder in which to look for the file or the module. The default is the current folder.

    Returns
    -------
    System
        The system.

    Raises
    ------
    DefinitionError
        If the name is not known, if its file cannot be imported, or if it does not give a ``System``.

    Examples
    --------
    >>> from linkgasp import load
    >>> list(load("synthetic").inputs)
    ['x1', 'x2']
    """
    if ":" in name:
        found = resolve(name, Path(home).absolute())
    else:
        known = _entry_points_in("systems")
        if name not in known and name.endswith(".toml"):
            raise DefinitionError(f'"{name}" is a campaign file. Use Campaign.from_file("{name}").system.')
        if name not in known:
            raise DefinitionError(f'There is no system "{name}". {hint(name, sorted(known))}')
        found = known[name].load()
    system = found() if callable(found) else found
    if not isinstance(system, System):
        raise DefinitionError(
            f'"{name}" is a {type(system).__name__}, not a System. Name a System, or a function that returns one.'
        )
    return system
