"""A folder of Parquet files that make one table, as Dask, Spark and pandas write it."""

import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

from .._errors import TableError
from .._names import WantedNames
from .._raw_table import RawTable
from ._formats import is_parquet

# Looking through a folder that holds more, such as a home folder given by mistake, would take minutes.
_MOST_PARTS = 10_000
# What stands for a null in the name of a partition's folder.
_NULL_KEY = "__HIVE_DEFAULT_PARTITION__"


def is_folder_of_parts(folder: Path) -> bool:
    """Whether the first file in a folder is Parquet."""
    try:
        first = next(_files_in(folder), None)
        if first is None or not first.is_file():
            return False
        with first.open("rb") as file:
            return file.read(4) == b"PAR1"
    except OSError:
        return False


def read_folder(folder: Path, wanted: WantedNames, most_bytes: int) -> RawTable:
    """The rows of all the folder's files, in the order of their names. A folder "name=value" adds that column."""
    from ._parquet import Part, read_parts

    if (folder / "_delta_log").exists():
        raise TableError(
            f"{folder} is a Delta table, whose files include rows that were replaced. Export it as one file first."
        )
    parts: list[Part] = []
    size = 0
    for path in _files_in(folder):
        size += path.stat().st_size
        if size > most_bytes or len(parts) == _MOST_PARTS:
            raise TableError(
                f"{folder} is over the {most_bytes >> 20} MB or {_MOST_PARTS:,} files that a table may have. Split it."
            )
        data = path.read_bytes() if path.is_file() else b""
        if not is_parquet(data):
            raise TableError(f'{folder} is a folder, and its "{path.name}" is not Parquet. Name a file.')
        pairs = (name.split("=", 1) for name in path.relative_to(folder).parent.parts if "=" in name)
        parts.append(Part(data, {unquote(key): None if value == _NULL_KEY else unquote(value) for key, value in pairs}))
    if not parts:
        raise TableError(f"{folder} is a folder with no Parquet files. Name a file.")
    return read_parts(parts, str(folder), wanted)


def _files_in(folder: Path) -> Iterator[Path]:
    """Files such as _SUCCESS, _metadata and .part.crc are no parts. "part.2" comes before "part.10"."""

    def order(path: Path) -> list[str]:
        return [word.zfill(20) if word.isdigit() else word for word in re.split(r"(\d+)", path.name)]

    for path in sorted(folder.iterdir(), key=order):
        if path.name.startswith((".", "_")) and "=" not in path.name:
            continue
        if path.is_dir():
            yield from _files_in(path)
        else:
            yield path
