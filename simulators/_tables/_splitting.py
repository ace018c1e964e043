"""Splitting a line of text into cells."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence

from ._numbers import are_numerals, layout_of

SPACES = " "
# What is known of this many lines, or forms of line, is kept. Then it is forgotten, so that memory stays bounded.
MOST_REMEMBERED = 20_000
# In the order of preference, where several split a table equally well.
DELIMITERS = (";", "\t", ",", "|", SPACES)

# A line that holds only these is an empty row, or a rule. The range is that of the characters that draw boxes.
_RULE = re.compile(r'[\s,;|"\-=:+_~.\x1a\ufeff\u2500-\u257f]*+')
_BOX_SIDES = re.compile("[│┃║]")
_COLOURS = re.compile(r"\x1b\[[\d;]*+m")
_DATE_AND_TIME = r"\d{1,4}[-/.]\d\d?(?:[-/.]\d{1,4})? {1,3}\d\d?:\d\d\S*+"
# Brackets with all that they hold, which may be more brackets, as in "((1 2 3) (4 5 6))".
_BRACKETS = r"\((?:[^()]|\([^()]*+\))*+\)|\[[^\[\]]*+\]"
_GROUPED_CELL = re.compile(rf"(?:{_DATE_AND_TIME}|{_BRACKETS})(?!\S)|\S++")
_DATED_CELL = re.compile(rf"{_DATE_AND_TIME}|\S++")
_VECTOR = re.compile(r"(?<![^\s(])\(([^()]*+)\)")
# OpenFOAM nests a force's components, its kinds, and the force with the moment.
_DEEPEST_VECTOR = 3
_DIGITS_TO_ZEROS = bytes.maketrans(b"123456789", b"000000000")
# Where Fortran's fields touch: before a sign that starts no exponent, and on either side of an overflow's stars.
_TOUCHING = re.compile(r"(?<=\d)(?=[-+]\d*+\.\d)|(?<=\d)(?=\*)|(?<=\*)(?=[-+\d])")
_PADDED_QUOTES = re.compile(r'("(?:[^"]|"")*+") *+')
_WIDE_GAP = re.compile(r"\s{2,}+|\t")


def lines_of(text: str) -> list[str]:
    """The lines of a text, with no colours, and with plain bars for the sides of boxes. The last has no line end."""
    if "\x1b" in text:
        text = _COLOURS.sub("", text)
    if not text.isascii():
        text = _BOX_SIDES.sub("|", text)
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def form_of(line: str) -> bytes:
    """A line with zeros for its digits. A log has few forms of line, so each form need be judged only once."""
    return line.encode(errors="replace").translate(_DIGITS_TO_ZEROS)


def is_rule(line: str) -> bool:
    """Whether a line is empty, or holds only delimiters or a rule."""
    return bool(_RULE.fullmatch(line))


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells. A csv.Error says that its quotation marks are wrong."""
    if delimiter == SPACES:
        if '"' not in line:
            return line.split()
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    if delimiter != SPACES and '" ' in line:  # a program that centres its headings pads them outside their quotes
        line = _PADDED_QUOTES.sub(lambda cell: cell[1] if _ends_a_cell(cell, delimiter) else cell[0], line)
    reader = csv.reader(line.splitlines(keepends=True), delimiter=delimiter, skipinitialspace=True, strict=True)
    return [cell.strip() for cell in next(reader)]


def _ends_a_cell(match: re.Match[str], delimiter: str) -> bool:
    return match.string[match.end() : match.end() + 1] in (delimiter, "")


def cells_of(line: str, delimiter: str) -> list[str]:
    """A line's cells, without the empty ones at its end. A line that cannot be split has none."""
    try:
        return without_empty_end(split(line, delimiter))
    except csv.Error:
        return []


def without_empty_end(cells: list[str], keep: int = 0) -> list[str]:
    """The cells without the empty ones at their end, but for the first `keep`."""
    end = len(cells)
    while end > keep and not cells[end - 1]:
        end -= 1
    return cells[:end]


def aligned_cells(line: str) -> list[str]:
    """The cells of a line whose columns are two spaces or more apart, so that a cell may hold single spaces."""
    return _WIDE_GAP.split(line.strip())


def headings_over(above: str, row: str) -> list[str]:
    """The words of a line, gathered over each number of the row below, if both are set flush right in fixed fields."""
    if "  " not in row or len(above.rstrip()) != len(row.rstrip()) or not are_numerals(row.split()):
        return []
    ends = [0, *(match.end() for match in re.finditer(r"\S++", row))]
    fields = [above[start:end] for start, end in itertools.pairwise(ends)]
    are_flush = not any(field[-1].isspace() for field in fields) and all(field[0].isspace() for field in fields[1:])
    has_numbers = any(are_numerals([field.strip()]) for field in fields)
    return [field.strip() for field in fields] if are_flush and not has_numbers else []


def have_margin(header: str, rows: Sequence[str]) -> bool:
    """Whether rows end where their header does, and start with a cell to the left of its first, as pandas prints."""
    margin = len(header) - len(header.lstrip(" "))
    return all(len(row.rstrip()) == len(header.rstrip()) and " " in row[:margin].lstrip() for row in rows)


def grouped_cells(line: str) -> list[str]:
    """The cells between a line's spaces, where a date with its time is one, and so is all that brackets hold."""
    return _GROUPED_CELL.findall(line)


def without_vector_brackets(line: str) -> str:
    """A line with "1 2 3" for "(1 2 3)". One number in brackets keeps them, since an accountant means minus by it."""

    def opened(match: re.Match[str]) -> str:
        components = match[1].replace(",", " ").split()
        return f" {' '.join(components)} " if len(components) > 1 and are_numerals(components) else match[0]

    for _ in range(_DEEPEST_VECTOR if "(" in line else 0):
        line = _VECTOR.sub(opened, line)
    return line


def spaced_cells(line: str, width: int, above: str = "") -> list[str] | None:
    """The `width` cells of a line that spaces divide, or None if it has no such reading. `above` is the last row."""
    return next((cells for cells in _spaced_readings(line, above) if len(cells) == width), None)


def _spaced_readings(line: str, above: str) -> Iterator[list[str]]:
    has_marks = "|" in line or "(" in line or ", " in line
    if not has_marks:
        yield cells_of(line, SPACES)
    whole = line
    line = line.partition(" #")[0].replace("|", " ")
    if '"' not in line:
        line = line.replace(", ", " ")
    if line != whole or has_marks:
        yield cells_of(without_vector_brackets(line), SPACES)
    if "(" in line or "[" in line or ":" in line or '"' in line:
        yield grouped_cells(line)
    if has_marks and without_vector_brackets(whole) == whole:  # the marks are part of some cell's text
        yield cells_of(whole, SPACES)
    for cells in (_TOUCHING.sub(" ", line).split(), _cut_as(above, line)):
        if are_numerals(cells):
            yield cells
    yield aligned_cells(whole)


def _cut_as(above: str, line: str) -> list[str]:
    """A line of fixed fields that have run together, cut where the cells of the row above it end."""
    if len(above.rstrip()) != len(line.rstrip()):
        return []
    cells = []
    start = 0
    for match in re.finditer(r"\S++", above):
        cell = line[start : match.end()].strip()
        if cell.strip("*") and layout_of(cell) != layout_of(match[0]):
            return []
        cells.append(cell)
        start = match.end()
    return cells


def spaced_with_dates(line: str) -> list[str]:
    """The cells between a line's spaces, where a date with its time is one."""
    return _DATED_CELL.findall(line) if ":" in line else line.split()
