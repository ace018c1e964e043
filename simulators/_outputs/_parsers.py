"""Find a program's outputs in the text that it wrote."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .._errors import SimulatorError
from ._numbers import parse_number

# A comma between digits stays in the value, so that "1,5" fails and is never read as 1.
_VALUE = r"[^\s,;]+(?:,\d[^\s,;]*)*"
_DECODER = json.JSONDecoder(parse_int=float)  # int refuses a long run of digits


def _number(name: str, value: Any) -> Any:
    try:
        return parse_number(value) if isinstance(value, str) else value
    except ValueError as error:
        raise SimulatorError(f'Output "{name}": {error}.') from None


class Outputs:
    """The outputs that are wanted. A program may spell one in another case, where that is unambiguous."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._alike: dict[str, list[str]] = {}
        for name in names:
            self._alike.setdefault(name.casefold(), []).append(name)

    def among(self, values: Mapping[str, Any]) -> dict[str, Any]:
        spellings: dict[str, list[str]] = {}
        for key in values:
            spellings.setdefault(key.casefold(), []).append(key)
        found = {}
        for folded, keys in spellings.items():
            names = self._alike.get(folded, [])
            for name in names:
                if name in values or len(keys) == len(names) == 1:
                    found[name] = values[name if name in values else keys[0]]
        return found


def _pairs(text: str, outputs: Outputs) -> dict[str, Any]:
    names = "|".join(map(re.escape, sorted(outputs.names, key=len, reverse=True)))
    pair = rf"({names})[ \t]*[=:][ \t]*({_VALUE})?"
    anywhere = re.findall(rf"(?<![^\s,;]){pair}", text, re.IGNORECASE)
    # "y = 1" outranks "error in y = 0.1": a pair that starts its line, or follows other pairs, is meant for us.
    lines = re.findall(r"^[ \t]*[^\s=:]+[ \t]*[=:].*", text, re.MULTILINE)
    leading = re.findall(rf"(?:^|[,;]|[\d.][ \t])[ \t]*{pair}", "\n".join(lines), re.IGNORECASE | re.MULTILINE)
    return outputs.among(dict(anywhere)) | outputs.among(dict(leading))


def _object_at(text: str, start: int) -> tuple[dict[str, Any] | None, int]:
    """The JSON object that starts here and where it ends, or else None and where it goes wrong.

    The decoder's errors cost the length of all that comes before, so it is given only as much as it needs.
    """
    size = 256
    while True:
        piece = text[start : start + size]
        try:
            value, length = _DECODER.raw_decode(piece)
        except json.JSONDecodeError as error:
            if "\n" in piece[error.pos :] or start + len(piece) == len(text):  # more text could not have helped
                return None, start + error.pos
            size *= 4
        except RecursionError:
            return None, start + len(piece)
        else:
            return value, start + length


def json_values(text: str, outputs: Outputs) -> dict[str, Any]:
    found: dict[str, Any] = {}
    spoilt: set[str] = set()  # outputs whose last mention is in an object that cannot be read
    end = 0
    for start in re.finditer(r'(?:^|(?<=\}))[ \t]*+(?=\{\s*+")', text, re.MULTILINE):
        if start.start() == end or (start.end() >= end and text[start.start() - 1] == "\n"):
            value, end = _object_at(text, start.end())
            if value is None:
                line_end = text.find("\n", end) + 1 or len(text)
                broken = text[start.end() : line_end]
                spoilt.update(outputs.among(dict.fromkeys(re.findall(r'"([^"\n]*+)"\s*+:', broken))))
                if line_end == len(text) and not broken.rstrip().endswith("}"):  # the text breaks off in it
                    spoilt.update(found)
                end = max(text.rfind("\n", start.end(), end) + 1, start.end() + 1)
            else:
                found |= (values := outputs.among(value))
                spoilt.difference_update(values)
    if stale := sorted(spoilt & found.keys()):
        raise SimulatorError(f'The last value of "{stale[0]}" is in a JSON object that is cut short or malformed.')
    return found


def cells_of(line: str) -> list[str]:
    line = line.strip().lstrip("#%").strip()
    cells = re.split(";" if ";" in line else r"\s*,\s*|\s+", line) if line else []
    return [cell.strip().strip('"') for cell in cells]


def is_value(cell: str) -> bool:
    """Whether a cell stands where a number should, even if it is not one, as `*****` and `1,5` are not."""
    return bool(re.match(r"[+-]?(\.?\d|\*|nan$|inf)", cell, re.IGNORECASE))


def _headed_table(text: str, outputs: Outputs) -> dict[str, Any]:
    header: list[str] = []
    found: dict[str, Any] = {}
    for cells in map(cells_of, text.splitlines()):
        if len(outputs.among(dict.fromkeys(cells))) == len(outputs.names) and "=" not in cells:
            header = cells
        elif header and any(map(is_value, cells)):
            if len(cells) == len(header):
                found = outputs.among(dict(zip(header, cells, strict=True)))
            elif all(map(is_value, cells)):
                raise SimulatorError(f"A row of the table has {len(cells)} values under {len(header)} headings.")
    return found


def _bare(text: str, outputs: Outputs) -> dict[str, Any]:
    cells = [cell for line in text.splitlines() for cell in cells_of(line)]
    return (
        dict(zip(outputs.names, cells, strict=True))
        if len(cells) == len(outputs.names) and all(map(is_value, cells))
        else {}
    )


def _table(text: str, outputs: Outputs) -> dict[str, Any]:
    rows = [line for line in text.splitlines() if (cells := cells_of(line)) and all(map(is_value, cells))]
    return _headed_table(text, outputs) or (_bare(rows[-1], outputs) if rows else {})


PARSERS: dict[str, list[Callable[[str, Outputs], dict[str, Any]]]] = {
    "auto": [json_values, _pairs, _headed_table, _bare],
    "pairs": [_pairs],
    "json": [json_values],
    "table": [_table],
}


def parse_outputs(text: str, outputs: Sequence[str], parser: str, patterns: Mapping[str, str]) -> dict[str, Any]:
    """Each output's last value in the text."""
    found: dict[str, Any] = {}
    for name, pattern in patterns.items():
        if not (matches := re.findall(pattern, text, re.MULTILINE)):
            raise SimulatorError(f'Nothing matches the pattern for "{name}", {pattern}')
        found[name] = matches[-1]
    for parse in PARSERS[parser]:
        if rest := [name for name in outputs if name not in found]:
            found |= parse(text, Outputs(rest))
    if missing := [name for name in outputs if name not in found]:
        ending = f'It ends: "{text.strip()[-200:]}"' if text.strip() else "It is empty."
        raise SimulatorError(f'No value of "{missing[0]}" was found, as in "{missing[0]} = 1.5". {ending}')
    return {name: _number(name, value) for name, value in found.items()}
