"""Text tables, such as CSV: finding the header and the delimiter, and splitting the rows into cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ._errors import TableError, check_size
from ._names import WantedNames, clean
from ._raw_table import RawTable

# The header is looked for among this many lines, which leaves room for a title and notes above it.
_TITLE_LINES = 100
# In the order of preference, where several split the header equally well.
_DELIMITERS = ";\t,| "
# Such as -1.5, 1,5, 2.5e-3, or Fortran's 2.5D-3 and 2.5-103. U+2212 is the typeset minus sign.
_NUMBER = re.compile(r"[+\-\u2212]?[\d.,]++([eEdD]?[+-]?\d++)?")
# A spreadsheet's errors, such as #N/A, #DIV/0! and a cell full of #, start like a comment and are not one.
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0_]+[!?]|#+[,;\t])")
# A line that holds only these is an empty row, or a rule under the header.
_FILLERS = ' \t\r\n,;|"-=:\x1a\u00a0'


class _Header(NamedTuple):
    line: int  # counted from 0
    delimiter: str
    headings: list[str]


class _Record(NamedTuple):
    line: int  # where it starts, counted from 0, since a quoted cell may span lines
    cells: list[str]


@dataclass
class _QuotingError(Exception):
    line: int
    problem: str


def tables_in_text(text: str, source: str, wanted: WantedNames, delimiter: str | None = None) -> list[RawTable]:
    """The tables in a text that have a wanted column. With no `delimiter`, it is found."""
    check_size(source, max(text.count("\n"), text.count("\r")) - 1, 1)
    lines = [line + "\n" for line in re.split(r"\r\n|\r|\n", text)]
    header = _find_header(lines, wanted, delimiter or _DELIMITERS)
    if header is None:
        return []
    records = _records_under(header, lines, source)
    offset = 1 if _has_row_names(records, header, lines) else 0
    width = len(header.headings)
    numbers = [found[0] for name, found in wanted.among(header.headings).items() if name not in wanted.texts]
    fewest = width if header.delimiter == " " else 1 + max(numbers, default=0)
    for record in records:
        count = len(record.cells) - offset
        if count < fewest or any(record.cells[offset + width :]):
            raise TableError(f"{source}, row {record.line + 1} has {count} cells, under {width} headings.")
    columns = [[cells[k] if k < len(cells) else "" for _, cells in records] for k in range(offset, offset + width)]
    rows = [record.line + 1 for record in records]
    return [RawTable(source, header.headings, columns, rows, delimiter=header.delimiter)]


def _find_header(lines: list[str], wanted: WantedNames, delimiters: str) -> _Header | None:
    """Find the line and delimiter that give the most wanted names. A title may hold some, but has no data below."""
    merits = []
    headers = []
    for index, line in enumerate(lines[:_TITLE_LINES]):
        next_line = next((other for other in lines[index + 1 : index + _TITLE_LINES] if not _is_blank(other)), "")
        for delimiter in delimiters:
            headings = [clean(cell) for cell in _cells(line.lstrip("\ufeff").lstrip("#%"), delimiter)]
            names_found = wanted.count_in(headings)
            if not names_found:
                continue
            below = _cells(next_line, delimiter)
            numbers_below = sum(1 for cell in below if _NUMBER.fullmatch(cell))
            unwanted = len(headings) - names_found
            # Each of these counts only where those before it are equal.
            merits.append((names_found, min(numbers_below, names_found), len(below) == len(headings), -unwanted))
            headers.append(_Header(index, delimiter, headings))
    if not headers:
        return None
    return headers[merits.index(max(merits))]


def _records_under(header: _Header, lines: list[str], source: str) -> list[_Record]:
    """The rows of data. Blank lines, comments and repeats of the header are left out."""
    first = header.line + 1
    # A comment is emptied before splitting, since it may hold a stray quotation mark.
    body = ["\n" if line.lstrip().startswith("#") and _is_blank(line) else line for line in lines[first:]]
    try:
        return [
            _Record(first + line, cells)
            for line, cells in _split(body, header.delimiter)
            if not _is_blank(body[line]) and cells[: len(header.headings)] != header.headings
        ]
    except _QuotingError as error:
        raise TableError(
            f"{source}, row {first + error.line + 1}: {error.problem}. Check its quotation marks."
        ) from None


def _has_row_names(records: list[_Record], header: _Header, lines: list[str]) -> bool:
    """Whether each row starts with a name that has no heading above it, as R writes them: quoted, or 1, 2, 3."""
    have_one_more = all(len(record.cells) == len(header.headings) + 1 for record in records)
    if not (have_one_more and any(record.cells[-1] for record in records)):  # an empty one is a trailing delimiter
        return False
    count_up = len(records) > 2 and all(record.cells[0] == str(k) for k, record in enumerate(records, 1))
    return count_up or all(lines[record.line].startswith('"') for record in records)


def _split(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each record's first line, counted from 0, and its cells."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    start = 0
    try:
        for cells in reader:
            yield start, [cell.strip() for cell in cells]
            start = reader.line_num
    except csv.Error as error:
        raise _QuotingError(start, str(error)) from None


def _cells(line: str, delimiter: str) -> list[str]:
    """One line's cells, without the empty ones at its end. A line that cannot be split has none."""
    try:
        _, cells = next(_split([line], delimiter), (0, []))
    except _QuotingError:
        return []
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_blank(line: str) -> bool:
    """Whether a line is empty, a rule or a comment."""
    return bool(_COMMENT.match(line)) or not line.strip().strip(_FILLERS)
