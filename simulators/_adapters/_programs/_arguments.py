"""A command's arguments: the files and the code that they name, and how they are filled in for a run."""

import os
import re
import shutil
from collections.abc import Container, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from .._imports import with_imported_files
from ._placeholders import fill, fill_script
from ._run_files import stays_inside

_SHELLS = ("sh", "bash", "dash", "ksh", "zsh")
_SCRIPT_SUFFIXES = (".py", ".sh", ".bash", ".r", ".jl", ".m", ".pl", ".rb", ".js", ".jar")


class NamedFiles(NamedTuple):
    """The files in `home` that a command names."""

    programs: list[str]  # which run where they are
    data: list[str]  # which are copied to the run's folder


def files_named_in(arguments: Sequence[str], home: Path, written: Container[str]) -> NamedFiles:
    """The files in `home` that these arguments name, other than those that are `written` anew for each run."""
    named = NamedFiles(programs=[], data=[])
    for position, name in enumerate(arguments):
        if os.path.isabs(name) or os.path.normpath(name) in written or not os.path.isfile(home / name):
            continue
        if position == 0 and "/" not in name and shutil.which(name):  # the installed program is meant
            continue
        if position == 0 or name.lower().endswith(_SCRIPT_SUFFIXES) or not stays_inside(name):
            named.programs.append(name)
        else:
            named.data.append(name)
    return named


def code_behind(arguments: Sequence[str], programs: Sequence[str], home: Path) -> list[Path]:
    """The scripts and programs that a command runs, and the modules that its Python scripts import."""
    scripts = [name for name in arguments if _is_absolute_script(name)]
    code = [home / name for name in (*programs, *scripts)]
    code += [module for path in code if path.suffix == ".py" for module in with_imported_files([path], path.parent)]
    # Past the first, an argument may be what a launcher such as mpirun starts.
    commands = [name for name in arguments[1:] if os.path.isabs(name)] if code else arguments
    found = [shutil.which(name) for name in commands if "/" not in name or os.path.isabs(name)]
    installed = [Path(path) for path in found if path]
    return [*code, *installed]


def filled_arguments(
    arguments: Sequence[str], programs: Container[str], home: Path, fillings: Mapping[str, object]
) -> list[str]:
    """The arguments of one run, with the values in their placeholders and the full paths of the `programs`."""
    filled = []
    for position, argument in enumerate(arguments):
        if argument in programs:
            filled.append(str(home / argument))
        elif _ends_in_shell_option(arguments[:position]):
            filled.append(fill_script(argument, fillings))
        else:
            filled.append(fill(argument, fillings))
    return filled


def _is_absolute_script(argument: str) -> bool:
    return os.path.isabs(argument) and argument.lower().endswith(_SCRIPT_SUFFIXES) and os.path.isfile(argument)


def _ends_in_shell_option(arguments: Sequence[str]) -> bool:
    """Whether these arguments end in a shell's -c, so that the next is a script."""
    # The c may be among other short options: "-c" and "-euc" match, and "--norc" does not.
    if not arguments or not re.fullmatch(r"-[a-z]*c[a-z]*", arguments[-1]):
        return False
    return any(Path(argument).name in _SHELLS for argument in arguments)
