"""The text that Octave's `save` writes by default, as the tree of values that MATLAB's formats give too."""

import math
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import TableError, check_size

_NUMERIC_TYPES = ("scalar", "matrix", "bool", "null_matrix")
_TEXT_TYPES = ("string", "sq_string", "null_string", "null_sq_string")


def octave_variables(text: str, source: str) -> dict[str, Any]:
    """The file's variables by name. A ValueError or an IndexError means that it is damaged."""
    lines = deque(text.splitlines())
    while lines and not lines[0].startswith("# name: "):
        lines.popleft()
    variables = {}
    while _skip_blanks(lines):
        name, value = _variable(lines, source)
        variables[name] = value
    if not text.endswith("\n"):
        raise ValueError("its last line does not end with a newline")
    return variables


def _skip_blanks(lines: deque[str]) -> bool:
    """Go to the next line that is not blank, and return whether there is one."""
    while lines and not lines[0].strip():
        lines.popleft()
    return bool(lines)


def _keyword(lines: deque[str], key: str) -> str:
    """The value on a line such as "# rows: 3"."""
    line = lines.popleft() if _skip_blanks(lines) else ""
    if not line.startswith(f"# {key}: "):
        raise ValueError(f'"# {key}:" should stand where it has "{line[:40]}"')
    return line.partition(": ")[2].strip()


def _variable(lines: deque[str], source: str) -> tuple[str, Any]:
    name = _keyword(lines, "name")
    kind = _keyword(lines, "type").removeprefix("global ")
    if kind in _TEXT_TYPES:
        return name, _text(lines)
    if kind in ("range", "double_range"):
        return name, _range(lines, source)
    if kind in ("scalar struct", "struct"):
        _shape(lines, source)
        return name, dict(_variable(lines, source) for _ in range(int(_keyword(lines, "length"))))
    if kind == "cell":
        shape, _ = _shape(lines, source)
        cells = np.empty(math.prod(shape), object)
        for index in range(len(cells)):
            _, cells[index] = _variable(lines, source)
        return name, cells.reshape(shape, order="F")
    if kind.split()[-1] in _NUMERIC_TYPES and kind.split()[0] not in ("sparse", "diagonal", "permutation"):
        return name, _numbers(lines, source)
    raise TableError(
        f'{source}: "{name}" has the type "{kind}", which is not read from the text that Octave saves. '
        "Use: save -v7 FILE"
    )


def _shape(lines: deque[str], source: str) -> tuple[tuple[int, ...], bool]:
    """A value's shape, and whether its values are listed by columns. A scalar states none."""
    by_columns = lines[0].startswith("# ndims: ")
    if by_columns:
        lines.popleft()
        shape = tuple(map(int, lines.popleft().split()))
    elif lines[0].startswith("# rows: "):
        shape = (int(_keyword(lines, "rows")), int(_keyword(lines, "columns")))
    else:
        shape = (1, 1)
    check_size(source, 1, math.prod(shape))
    return shape, by_columns


def _numbers(lines: deque[str], source: str) -> NDArray[Any]:
    shape, by_columns = _shape(lines, source)
    words: list[str] = []
    while lines and not lines[0].startswith("#"):
        words += lines.popleft().split()
    values = np.array([_number(word) for word in words])
    return values.reshape(shape, order="F" if by_columns else "C")


def _number(word: str) -> float | complex:
    if word.startswith("("):
        real, imaginary = word.strip("()").split(",")
        return complex(float(real), float(imaginary))
    return math.nan if word == "NA" else float(word)


def _text(lines: deque[str]) -> NDArray[np.str_]:
    rows = []
    for _ in range(int(_keyword(lines, "elements"))):
        length = int(_keyword(lines, "length"))
        row = lines.popleft()
        while len(row.encode()) < length:
            row += "\n" + lines.popleft()
        rows.append(row.rstrip())
    return np.array(rows, str)


def _range(lines: deque[str], source: str) -> NDArray[np.float64]:
    """The values of `base:increment:limit`. The limit counts as reached if only rounding keeps it away."""
    lines.popleft()  # a comment that names the three numbers
    base, limit, increment = map(float, lines.popleft().split()[:3])
    count = max(math.floor((limit - base) / increment * (1 + 3 * np.finfo(float).eps)) + 1, 0)
    check_size(source, 1, count)
    values = base + increment * np.arange(count)
    return np.minimum(values, limit) if increment > 0 else np.maximum(values, limit)
