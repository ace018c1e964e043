"""Find a program's scalar outputs in the text that it wrote."""

import re
from collections.abc import Callable, Mapping, Sequence

from .._errors import SimulatorError
from ._json import json_values
from ._numbers import cells_of, is_value, output_number
from ._wanted import Wanted, quote_ending

# A comma between digits stays in the value, so that "1,5" fails and is never read as 1.
_VALUE = r"[^\s,;]+(?:,\d[^\s,;]*)*"

Parser = Callable[[str, Wanted], Mapping[str, object]]  # gives what it finds of the wanted outputs, which may be none


def _pairs(text: str, wanted: Wanted) -> dict[str, str]:
    """Values given as "y = 1" or "y: 1"."""
    names = "|".join(map(re.escape, sorted(wanted.names, key=len, reverse=True)))
    pair = rf"({names})[ \t]*[=:][ \t]*({_VALUE})?"
    # The name must start a word: for y, this finds "error in y = 0.1" and not "dy = 0.1".
    anywhere = re.findall(rf"(?<![^\s,;]){pair}", text, re.IGNORECASE)
    # "y = 1" outranks "error in y = 0.1": a pair that starts its line, or follows other pairs, is meant for us.
    # `lines` are those that open with one word and then = or :. In them, a `leading` pair comes first, or after a
    # comma, a semicolon or a number, as y does in "x = 2, y = 1" and in "x = 2 y = 1".
    lines = re.findall(r"^[ \t]*[^\s=:]+[ \t]*[=:].*", text, re.MULTILINE)
    leading = re.findall(rf"(?:^|[,;]|[\d.][ \t])[ \t]*{pair}", "\n".join(lines), re.IGNORECASE | re.MULTILINE)
    return wanted.among(dict(anywhere)) | wanted.among(dict(leading))


def _headed_table(text: str, wanted: Wanted) -> dict[str, str]:
    """The last row of a table whose headings name every output."""
    headings: list[str] = []
    found: dict[str, str] = {}
    for cells in map(cells_of, text.splitlines()):
        if len(wanted.named_in(cells)) == len(wanted.names) and "=" not in cells:
            headings = cells
        elif headings and any(map(is_value, cells)):
            if len(cells) == len(headings):
                found = wanted.among(dict(zip(headings, cells, strict=True)))
            elif all(map(is_value, cells)):
                raise SimulatorError(f"A row of the table has {len(cells)} values under {len(headings)} headings.")
    return found


def _bare_numbers(text: str, wanted: Wanted) -> dict[str, str]:
    """A text that is one number for each output, in their order, and nothing else."""
    cells = [cell for line in text.splitlines() for cell in cells_of(line)]
    if len(cells) != len(wanted.names) or not all(map(is_value, cells)):
        return {}
    return dict(zip(wanted.names, cells, strict=True))


def _table(text: str, wanted: Wanted) -> dict[str, str]:
    """The last row of a table with headings or, failing that, the last line that is only numbers."""
    found = _headed_table(text, wanted)
    if found:
        return found
    for line in reversed(text.splitlines()):
        cells = cells_of(line)
        if cells and all(map(is_value, cells)):
            return _bare_numbers(line, wanted)
    return {}


# The parsers that each setting tries. Each is asked for what those before it did not find.
PARSERS: dict[str, list[Parser]] = {
    "auto": [json_values, _pairs, _headed_table, _bare_numbers],
    "pairs": [_pairs],
    "json": [json_values],
    "table": [_table],
}


def parse_outputs(text: str, outputs: Sequence[str], parser: str, patterns: Mapping[str, str]) -> dict[str, object]:
    """Each output's last value in the text. An output that has a pattern is found by that, and not by the parser."""
    found: dict[str, object] = {}
    for name, pattern in patterns.items():
        matches = re.findall(pattern, text, re.MULTILINE)
        if not matches:
            raise SimulatorError(f'Nothing matches the pattern for "{name}", {pattern}')
        found[name] = matches[-1]
    for parse in PARSERS[parser]:
        missing = [name for name in outputs if name not in found]
        if missing:
            found.update(parse(text, Wanted(missing)))
    for name in outputs:
        if name not in found:
            raise SimulatorError(f'No value of "{name}" was found, as in "{name} = 1.5". {quote_ending(text)}')
    return {name: output_number(name, value) if isinstance(value, str) else value for name, value in found.items()}
