"""The files in a run's folder: putting a program's inputs there, and reading back what it wrote.

A *field* is a variable that is an array, such as a series or a map.
"""

import os
import re
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

from ..._errors import DefinitionError, SimulatorError, hint
from ..._outputs import Classes, from_binary, from_text, is_binary, parse_outputs
from ..._tables import decode
from ._full_disk import require_whole

STDOUT = "stdout.log"
STDERR = "stderr.log"

# A file of outputs is read whole, so it may have at most this many bytes.
_LARGEST_WITH_NUMBERS = 256 * 2**20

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


class NewFiles:
    """The input files that are written for one run, no two of which may be the same file."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._written: list[Path] = []

    def prepare(self, name: str) -> Path:
        """Make way for a file, and return its path."""
        path = self._folder / name
        if path.exists() and any(map(path.samefile, self._written)):
            raise DefinitionError(
                f'Two of the program\'s inputs would be written to "{name}", or to names that this disk takes for '
                "the same. Rename one."
            )
        self._written.append(prepare_new_file(self._folder, name))
        return self._written[-1]


def check_patterns(patterns: Mapping[str, str], outputs: Sequence[str]) -> None:
    """Require that each pattern can find an output."""
    for name, pattern in patterns.items():
        if name not in outputs:
            raise DefinitionError(f'There is a pattern for "{name}", which is not an output. {hint(name, outputs)}')
        try:
            groups = re.compile(pattern).groups
        except (re.error, RecursionError, OverflowError) as error:
            raise DefinitionError(f'The pattern for "{name}" is not a regular expression: {error}.') from None
        if groups != 1:
            raise DefinitionError(
                f'The pattern for "{name}" needs exactly one group in parentheses, around the number. '
                r"Write any other group as (?:...), and parentheses that the program prints as \( and \)."
            )


def read_outputs(
    folder: Path,
    file: str,
    wanted: Mapping[str, Sequence[str]],
    *,
    parser: str,
    patterns: Mapping[str, str],
    classes: Classes,
) -> dict[str, object]:
    """The outputs in one file. `wanted` gives the dimensions of each, and a number has none."""
    path = folder / file
    fields = {name: dims for name, dims in wanted.items() if dims}
    largest = _LARGEST_WITH_FIELDS if fields else _LARGEST_WITH_NUMBERS
    if path.stat().st_size > largest:
        raise SimulatorError(f"{path.name} is over {largest >> 20} MB. Write the outputs to a smaller file.")
    data = path.read_bytes()
    if is_binary(data, has_patterns=bool(patterns)):
        return from_binary(file, data, wanted, classes)

    require_whole(path.name, data)
    text = re.sub(r"\r\n?", "\n", decode(data, [*wanted, *"".join(patterns.values())]))
    scalars = [name for name in wanted if name not in fields]
    found = parse_outputs(text, scalars, parser, patterns, file, classes) if scalars else {}
    if fields:
        found |= from_text(text, fields, file)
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
