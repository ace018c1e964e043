"""What a folder of the user's holds, apart from the litter that desktops, editors and other tools leave in it."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

# Only names that no simulator would give its input are here. OpenFOAM reads "0.orig", and SWAP reads "swap.swp".
_LITTER = re.compile(
    r"""
      \.DS_Store | \._.* | __MACOSX | \.AppleDouble | \.Spotlight-V100 | \.fseventsd | \.Trashes | Icon\r  # macOS
    | (?i: thumbs\.db | ehthumbs\.db | desktop\.ini ) | .*:Zone\.Identifier  # Windows
    | \.directory | \.Trash-\d+ | \.goutputstream-\w+  # Linux desktops
    | \.nfs[0-9A-Fa-f.]+ | \.fuse_hidden\w+ | \.smbdelete\w+  # files that were deleted while open
    | \..*sw[a-px] | \..*\.kate-swp | .+~ | \#.*\# | \.\#.+ | \.idea | \.vscode  # editors
    | \.~lock\..*\# | ~\$.+  # office programs
    | \.git | \.hg | \.svn  # version control
    | __pycache__ | \.ipynb_checkpoints | \.(mypy|pytest|ruff)_cache  # Python's tools
    """,
    re.VERBOSE | re.DOTALL,
)


def is_litter(relative: Path) -> bool:
    """Whether a path, which starts inside a folder of the user's, is litter or lies within some."""
    return any(_LITTER.fullmatch(part) for part in relative.parts)


def contents_of(folder: Path, _above: frozenset[str] = frozenset()) -> Iterator[Path]:
    """The files and folders within a folder, in order, and each folder before what it holds.

    Links are followed, as they are by a copy, unless they lead back to a folder on the way here.
    """
    above = _above | {os.path.realpath(folder)}
    try:
        names = sorted(os.listdir(folder))
    except (FileNotFoundError, NotADirectoryError, PermissionError):  # it has just gone, or is closed to the run too
        return
    for name in names:
        path = folder / name
        if _LITTER.fullmatch(name):
            continue
        if os.path.isfile(path):
            yield path
        elif os.path.isdir(path) and os.path.realpath(path) not in above:
            yield path
            yield from contents_of(path, above)


def files_in(paths: Iterable[Path]) -> Iterator[Path]:
    """The files among these paths, whatever their names, and the files within those that are folders."""
    for path in paths:
        found = contents_of(path) if os.path.isdir(path) else [path]
        yield from filter(os.path.isfile, found)
