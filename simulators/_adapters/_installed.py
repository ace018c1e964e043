"""Telling an installed library from the user's own code, wherever each lies.

A library may be reached through PYTHONPATH or a .pth file, as those of Spack and of environment modules are. So it is
known by the layout of its folder, or by its installer's list of files. An editable install has neither.
"""

import csv
import os
import re
import site
import sys
import sysconfig
from functools import lru_cache
from pathlib import Path

from ._edition import first_edition

# Where installers put libraries under any prefix, as in /opt/x/lib64/python3.11/site-packages.
_LIBRARY_FOLDER = re.compile(r"/lib(32|64)?/python[\d.]*t?/(site|dist)-packages/|\.egg/")


def _is_in_this_python(path: Path) -> bool:
    libraries = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
    return any(path.is_relative_to(folder) for folder in libraries)


def is_installed(path: Path) -> bool:
    """Whether the Python file at this absolute path belongs to an installed library."""
    if _is_in_this_python(path):
        return True
    if first_edition():
        return False
    if _LIBRARY_FOLDER.search(str(path)):
        return True
    return any(os.path.normpath(path) in _files_installed_in(folder) for folder in path.parents)


def has_libraries_elsewhere() -> bool:
    """Whether the import path leads to libraries outside this Python's own folders."""
    folders = [Path(entry).absolute() for entry in sys.path]
    return any(
        _LIBRARY_FOLDER.search(f"{folder}/") or _files_installed_in(folder)
        for folder in folders
        if not _is_in_this_python(folder)
    )


def _files_installed_in(folder: Path) -> frozenset[str]:
    try:
        return _listed_by_installers(folder, version=folder.stat().st_mtime_ns)
    except OSError:  # a folder on the way may be closed to listing
        return frozenset()


@lru_cache(maxsize=256)
def _listed_by_installers(folder: Path, version: int) -> frozenset[str]:
    """The Python files that installers say they put in a folder. `version` is only a key of the cache."""
    files: list[Path] = []
    for name in os.listdir(folder):
        if name.endswith(".dist-info"):
            rows = csv.reader(_lines_of(folder / name / "RECORD"))
            files += [folder / row[0] for row in rows if row]
        elif name.endswith(".egg-info"):  # one in a source tree has no such list
            files += [folder / name / line for line in _lines_of(folder / name / "installed-files.txt")]
    return frozenset(os.path.normpath(file) for file in files if file.suffix in (".py", ".so"))


def _lines_of(path: Path) -> list[str]:
    return path.read_text("utf-8", "replace").splitlines() if os.path.isfile(path) else []
