"""Outputs that a program gives as words: classes whose values are text or booleans."""

import re
from collections.abc import Mapping, Sequence

from .._tables import Kind, WantedNames, bare_lines, choice_meant, kind_of
from ._from_tables import Column
from ._pairs import Pair

# The values of each output that is read as a word.
Classes = Mapping[str, Sequence[str | bool]]

_QUOTED = re.compile(r"""(["'])(.*?)\1""")
_WORD = re.compile(r"[^\s,;]++")
# A class is looked for in this many characters after its name.
_REST_OF_THE_LINE = re.compile(r".{0,400}")


def last_word(text: str, choices: Sequence[str | bool], pair: Pair | None, column: Column | None) -> str | None:
    """A class from its last pair or its column, whichever comes later. A pair that is only a remark gives way."""
    if column and column.table.rows and (pair is None or pair.is_aside or pair.line <= column.last_line()):
        return column.last_text()
    return word_of(pair, text, choices) if pair else None


def word_of(pair: Pair, text: str, choices: Sequence[str | bool]) -> str:
    """A pair's value: what is in quotes, or else the most words that spell a class, or else the first word."""
    rest = _REST_OF_THE_LINE.match(text, pair.start)
    line = rest[0] if rest else ""
    quoted = _QUOTED.match(line)
    if quoted:
        return quoted[2]
    phrases = [line[: word.end()] for word in _WORD.finditer(line)]
    for phrase in reversed(phrases):
        for spelling in (phrase, phrase.removesuffix(".")):
            if choice_meant(spelling, choices) is not None:
                return spelling
    return phrases[0] if phrases else ""


def labelled_words(text: str, classes: Classes) -> dict[str, str]:
    """Lines that are a class and its name and no more, in either order."""
    wanted = WantedNames(classes)
    found = {}
    for line in bare_lines(text):
        if len(line.cells) == 2 and not line.is_comment:
            for label, value in (line.cells, line.cells[::-1]):
                for name in wanted.among([label]):
                    if choice_meant(value, classes[name]) is not None:
                        found[name] = value
    return found


def bare_values(text: str, outputs: Sequence[str], classes: Classes, *, last_row: bool) -> dict[str, str]:
    """A text, or else its `last_row`, that is one number or listed class for each output, in their order."""
    rows = [line.cells for line in bare_lines(text)]

    def fits(name: str, cell: str) -> bool:
        if name in classes:
            return choice_meant(cell, classes[name]) is not None
        return kind_of(cell) in (Kind.NUMBER, Kind.CODE)

    for cells in reversed(rows) if last_row else [[cell for row in rows for cell in row]]:
        if len(cells) == len(outputs) and all(map(fits, outputs, cells)):
            return dict(zip(outputs, cells, strict=True))
    return {}
