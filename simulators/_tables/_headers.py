"""The ways in which a line can be read as a table's header. The rows below it decide among them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ._names import WantedNames, clean
from ._splitting import SPACES, aligned_cells, cells_of
from ._words import COMMENT_MARK, MESSAGE, is_sentence

# A heading with its unit, as in "k [W/(m K)]", or else in quotes.
_DECORATED = re.compile(
    r'"[^"]*+"|'
    r"(?:[^\s(\[]| ?\((?:[^()]|\([^()]*+\))*+\)| ?\[[^\[\]]*+\]|[(\[])++"
)
# A column's number that stands apart from its heading, as in "(1) Time" and "2: y".
_COLUMN_NUMBER = re.compile(r"(?<!\S)[(\[]?(\d{1,4})[)\]]?[:.]?(?=\s)")
# Brackets around several headings, as in "(total_x total_y total_z)".
_GROUP = re.compile(r"(?<!\S)\(([^()]*+)\)(?!\S)")
# What introduces the headings, as in "Fields: t y".
_INTRODUCTION = re.compile(r"\s*+(?:columns?|fields?|variables?|names?|header)\s*+[:=]", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Header:
    """One reading of a header."""

    line: int  # counted from 0
    end: int  # the first line after it
    headings: list[str]
    delimiter: str  # between its headings. The rows may have another
    is_comment: bool = False
    fault: str = ""  # why the rows below it cannot be read, if they cannot
    subject: str = ""  # what its rows are of, where two tables with the same headings may be of different things


def readings(line: str, index: int, wanted: WantedNames, delimiters: Sequence[str]) -> list[Header]:
    """The readings of a line that give it a wanted column, with the plainest first."""
    found: dict[tuple[str, ...], Header] = {}
    for text, is_comment in _undecorated(line):
        for delimiter in delimiters:
            for cells in _spaced_readings(text, wanted) if delimiter == SPACES else [cells_of(text, delimiter)]:
                headings = [clean(cell) for cell in cells]
                key = (delimiter, *headings)
                is_mark = delimiter == SPACES and bool(cells) and bool(COMMENT_MARK.fullmatch(cells[0]))
                if key not in found and not is_mark and wanted.count_in(headings):
                    found[key] = Header(index, index + 1, headings, delimiter, is_comment)
    return list(found.values())


def _undecorated(line: str) -> list[tuple[str, bool]]:
    """The line with and without a comment's mark, which may also be the start of a heading such as "%CO2"."""
    mark = COMMENT_MARK.match(line)
    if not mark:
        return [(line, False)]
    rest = line[mark.end() :]
    both = [(rest, True), (line, True)]
    return both if mark[0].endswith(("#", "%")) or rest[:1].isspace() else both[::-1]


def _spaced_readings(text: str, wanted: WantedNames) -> Iterator[list[str]]:
    if MESSAGE.match(text):
        return
    introduction = _INTRODUCTION.match(text)
    if introduction:
        yield from _spaced_readings(text[introduction.end() :].replace("=", " ").replace(":", " "), wanted)
    unbarred = text.replace("|", " ").replace(", ", " ")
    numbers = _COLUMN_NUMBER.findall(unbarred)
    if len(numbers) > 1 and numbers == [str(k + 1) for k in range(len(numbers))]:
        yield [name.strip() for name in _COLUMN_NUMBER.split(unbarred)[2::2]]
    words = [cells_of(text, SPACES), _DECORATED.findall(unbarred), cells_of(_GROUP.sub(r" \1 ", unbarred), SPACES)]
    for cells in (*words, aligned_cells(text), wanted.rejoined(words[1])):
        if {"=", "|", ",", ";"}.isdisjoint(cells) and not is_sentence(cells, wanted.names):
            yield cells
