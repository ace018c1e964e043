"""Lines of numbers that have no header."""

from typing import NamedTuple

from ._numbers import Kind, kind_of
from ._splitting import lines_of, spaced_with_dates, without_vector_brackets
from ._words import COMMENT_MARK, HASH_COMMENT, without_mark


class BareLine(NamedTuple):
    number: int  # counted from 1
    cells: list[str]
    is_comment: bool

    def has_only_values(self) -> bool:
        """Whether its cells are all numbers, dates or blanks."""
        return all(kind_of(cell) is not Kind.WORD for cell in self.cells)


def bare_lines(text: str) -> list[BareLine]:
    """The lines that are not empty, each split at semicolons if it has any, and else at commas or spaces."""
    found = []
    for number, line in enumerate(lines_of(text), 1):
        is_comment = bool(HASH_COMMENT.match(line) if line.lstrip().startswith("#") else COMMENT_MARK.match(line))
        cells = _cells(without_mark(line) if is_comment else line)
        if cells:
            found.append(BareLine(number, cells, is_comment))
    return found


def _cells(line: str) -> list[str]:
    if "(" in line:
        line = without_vector_brackets(line)
    if ";" in line:
        return [cell.strip().strip('"') for cell in line.split(";")]
    if "," not in line:
        return [cell.strip('"') for cell in spaced_with_dates(line)]
    return [cell.strip('"') for part in line.split(",") for cell in spaced_with_dates(part) or [""]]
