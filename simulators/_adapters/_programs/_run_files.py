"""The files in a run's folder: putting a program's inputs there, and reading back what it wrote.

A *field* is a variable that is an array, such as a series or a map.
"""

import codecs
import os
import re
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ..._errors import DefinitionError, SimulatorError
from ..._outputs import from_binary, from_text, is_binary, parse_outputs
from ._full_disk import require_whole
from ._placeholders import fill

STDOUT = "stdout.log"
STDERR = "stderr.log"

# A file of outputs is read whole, so it may have at most this many bytes.
_LARGEST_WITH_NUMBERS = 64 * 2**20

# A file that is to hold a field may have this many.
_LARGEST_WITH_FIELDS = 512 * 2**20

# The message of a failed run quotes this many lines, from this many bytes at the end of a log.
_TAIL_LINES = 3
_TAIL_BYTES = 400


def stays_inside(name: str) -> bool:
    """Whether a path stays inside the folder that it starts from."""
    return not os.path.isabs(name) and ".." not in Path(name).parts


def prepare_new_file(folder: Path, name: str) -> Path:
    """Make the parents of a new file in the run's folder, remove any file that is there, and return its path."""
    path = folder / (name if stays_inside(name) else Path(name).name)
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.is_file():
        path.unlink()
    return path


def copy_in(home: Path, name: str, folder: Path) -> None:
    """Copy a support file or folder from `home` to the run's folder."""
    source = home / name
    if not source.is_dir():
        shutil.copy(source, prepare_new_file(folder, name))
    elif folder.resolve().is_relative_to(source.resolve()):
        raise SimulatorError(f'The support folder "{name}" holds the runs themselves. List its files.')
    else:
        shutil.copytree(source, prepare_new_file(folder, name), dirs_exist_ok=True)


def _encoding_of(data: bytes, default: str) -> str:
    return "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else default


class Template(NamedTuple):
    """An input file with placeholders. Its bytes that are not UTF-8 pass through unchanged."""

    text: str
    encoding: str
    permissions: int

    @classmethod
    def read(cls, path: Path) -> "Template":
        try:
            data = path.read_bytes()
            encoding = _encoding_of(data, "utf-8")
            return cls(data.decode(encoding, "surrogateescape"), encoding, path.stat().st_mode & 0o777)
        except (OSError, UnicodeError) as error:
            raise DefinitionError(f"Cannot read the template {path}: {error}.") from None

    def write(self, path: Path, values: Mapping[str, object]) -> None:
        """Write the file, with these values in its placeholders."""
        path.write_bytes(fill(self.text, values).encode(self.encoding, "surrogateescape"))
        path.chmod(self.permissions)


def read_outputs(
    folder: Path, file: str, wanted: Mapping[str, Sequence[str]], *, parser: str, patterns: Mapping[str, str]
) -> dict[str, object]:
    """The outputs in one file. `wanted` gives the dimensions of each, and a number has none."""
    path = folder / file
    fields = {name: dims for name, dims in wanted.items() if dims}
    largest = _LARGEST_WITH_FIELDS if fields else _LARGEST_WITH_NUMBERS
    if path.stat().st_size > largest:
        raise SimulatorError(f"{path.name} is over {largest >> 20} MB. Write the outputs to a smaller file.")
    data = path.read_bytes()
    if is_binary(data, has_patterns=bool(patterns)):
        return from_binary(file, data, wanted)

    require_whole(path.name, data)
    text = re.sub(r"\r\n?", "\n", data.decode(_encoding_of(data, "utf-8-sig"), "replace"))
    scalars = [name for name in wanted if name not in fields]
    found = parse_outputs(text, scalars, parser, patterns) if scalars else {}
    if fields:
        found |= from_text(text, fields)
    return found


def tail_of_logs(folder: Path) -> str:
    """The last lines that the program wrote to stderr or, if there are none, to stdout."""
    return _tail(folder / STDERR) or _tail(folder / STDOUT)


def _tail(path: Path) -> str:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
        lines = file.read().decode(errors="replace").strip().splitlines()
    return " / ".join(lines[-_TAIL_LINES:])


def remove_all_but_logs(folder: Path) -> None:
    for path in list(folder.iterdir()):
        if path.name in (STDOUT, STDERR):
            continue
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()
