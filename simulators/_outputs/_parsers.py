"""Find a program's outputs in the text that it wrote."""

import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from .._errors import SimulatorError
from ._numbers import parse_number

# A comma between digits stays in the value, so that "1,5" fails and is never read as 1.
_VALUE = r"[^\s,;]+(?:,\d[^\s,;]*)*"


def _number(name: str, value: Any) -> Any:
    try:
        return parse_number(value) if isinstance(value, str) else value
    except ValueError as error:
        raise SimulatorError(f'Output "{name}": {error}.') from None


def _spelling(name: str, outputs: Sequence[str], found: Iterable[str]) -> str | None:
    """How the program spells an output: exactly, or else in another case if that is unambiguous."""
    alike = {other for other in found if other.casefold() == name.casefold()}
    if name in alike:
        return name
    unique = len(alike) == 1 and sum(other.casefold() == name.casefold() for other in outputs) == 1
    return alike.pop() if unique else None


def _pick(values: Mapping[str, Any], outputs: Sequence[str]) -> dict[str, Any]:
    return {name: values[key] for name in outputs if (key := _spelling(name, outputs, values)) is not None}


def _pairs(text: str, outputs: Sequence[str]) -> dict[str, Any]:
    names = "|".join(map(re.escape, sorted(outputs, key=len, reverse=True)))
    pair = rf"({names})[ \t]*[=:][ \t]*({_VALUE})?"
    anywhere = re.findall(rf"(?<![^\s,;]){pair}", text, re.IGNORECASE)
    # "y = 1" outranks "error in y = 0.1": a pair that starts its line, or follows other pairs, is meant for us.
    lines = re.findall(r"^[ \t]*[^\s=:]+[ \t]*[=:].*", text, re.MULTILINE)
    leading = re.findall(rf"(?:^|[,;]|[\d.][ \t])[ \t]*{pair}", "\n".join(lines), re.IGNORECASE | re.MULTILINE)
    return _pick(dict(anywhere), outputs) | _pick(dict(leading), outputs)


def _json(text: str, outputs: Sequence[str]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    decoder, end = json.JSONDecoder(), 0
    for start in re.finditer(r'^[ \t]*(?=\{\s*")', text, re.MULTILINE):
        if start.end() >= end:
            try:
                value, end = decoder.raw_decode(text, start.end())
            except json.JSONDecodeError:
                continue
            found |= _pick(value, outputs)
    return found


def _cells(line: str) -> list[str]:
    line = line.strip().lstrip("#%").strip()
    cells = re.split(";" if ";" in line else r"\s*,\s*|\s+", line) if line else []
    return [cell.strip().strip('"') for cell in cells]


def _is_value(cell: str) -> bool:
    """Whether a cell stands where a number should, even if it is not one, as `*****` and `1,5` are not."""
    return bool(re.match(r"[+-]?(\.?\d|\*|nan$|inf)", cell, re.IGNORECASE))


def _headed_table(text: str, outputs: Sequence[str]) -> dict[str, Any]:
    header: list[str] = []
    found: dict[str, Any] = {}
    for cells in map(_cells, text.splitlines()):
        if len(_pick(dict.fromkeys(cells), outputs)) == len(outputs) and "=" not in cells:
            header = cells
        elif header and any(map(_is_value, cells)):
            if len(cells) == len(header):
                found = _pick(dict(zip(header, cells, strict=True)), outputs)
            elif all(map(_is_value, cells)):
                raise SimulatorError(f"A row of the table has {len(cells)} values under {len(header)} headings.")
    return found


def _bare(text: str, outputs: Sequence[str]) -> dict[str, Any]:
    cells = [cell for line in text.splitlines() for cell in _cells(line)]
    return dict(zip(outputs, cells, strict=True)) if len(cells) == len(outputs) and all(map(_is_value, cells)) else {}


def _table(text: str, outputs: Sequence[str]) -> dict[str, Any]:
    rows = [line for line in text.splitlines() if (cells := _cells(line)) and all(map(_is_value, cells))]
    return _headed_table(text, outputs) or (_bare(rows[-1], outputs) if rows else {})


PARSERS: dict[str, list[Callable[[str, Sequence[str]], dict[str, Any]]]] = {
    "auto": [_json, _pairs, _headed_table, _bare],
    "pairs": [_pairs],
    "json": [_json],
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
            found |= parse(text, rest)
    if missing := [name for name in outputs if name not in found]:
        ending = f'It ends: "{text.strip()[-200:]}"' if text.strip() else "It is empty."
        raise SimulatorError(f'No value of "{missing[0]}" was found, as in "{missing[0]} = 1.5". {ending}')
    return {name: _number(name, value) for name, value in found.items()}
