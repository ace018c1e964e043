"""Names for the files that a run is given, which stay apart on any file system.

A *field* is a variable that is an array, such as a series or a map.
"""

import unicodedata
from collections.abc import Container, Iterable
from itertools import count

# File systems allow 255 bytes in a name. This leaves room for a number and a suffix.
_LONGEST_STEM_BYTES = 240


def _folded(name: str) -> str:
    """A name as macOS and Windows compare it, whatever its case and however its accents are composed."""
    return unicodedata.normalize("NFD", name).casefold()


def files_for_fields(names: Iterable[str], taken: Iterable[str], unannounced: Container[str]) -> dict[str, str]:
    """The file of each of these input fields. It is NAME.csv, unless that cannot be a file's name or is not free.

    A slash becomes an underscore. Of names that then clash, all but the first in sorted order are numbered from 2.
    No placeholder tells the program of an `unannounced` field's file, so that one keeps its own name if it can.
    """
    stems = {name: _stem_for(name) for name in names}
    files = {name: f"{name}.csv" for name, stem in stems.items() if name in unannounced and stem == name}
    used = set(map(_folded, [*taken, *files.values()]))
    for name in sorted(stems.keys() - files.keys(), key=lambda name: (stems[name] != name, name)):
        plain = f"{stems[name]}.csv"
        if _folded(plain) not in used:
            files[name] = plain
            used.add(_folded(plain))
    for name in sorted(stems.keys() - files.keys()):
        numbered = (f"{stems[name]}-{number}.csv" for number in count(2))
        files[name] = next(file for file in numbered if _folded(file) not in used)
        used.add(_folded(files[name]))
    return files


def _stem_for(name: str) -> str:
    return name.replace("/", "_").encode()[:_LONGEST_STEM_BYTES].decode(errors="ignore")
