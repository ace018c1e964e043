"""Choosing the header of a table's first row, among the lines above it that name a wanted column."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from ._headers import Header, readings
from ._names import WantedNames, clean
from ._numbers import Kind, kind_of
from ._resuming import read_as_a_phrase
from ._shape import Shape
from ._splitting import (
    DELIMITERS,
    MOST_REMEMBERED,
    SPACES,
    aligned_cells,
    cells_of,
    form_of,
    headings_over,
    without_vector_brackets,
)
from ._units import are_units, is_unit
from ._words import is_label, is_prose, is_sentence

# Of the lines that may be a header, this many are kept until a row comes: those that mention the most names.
_MOST_CANDIDATES = 8
# A line of text may stand between a header and its rows. Below that, a row must be at least this much numbers.
_LEAST_SHARE_OF_NUMBERS = 0.4
# A row in the header's own delimiter is looked for in this many lines below it.
_LINES_LOOKED_AHEAD = 4
_DELIMITERS_TO_SPACES = str.maketrans(',;|"', "    ")


class Fit(IntEnum):
    """How well a line fits below a header, from worst to best."""

    DAMAGED = 1
    OTHER_DELIMITER = 2
    ROW_NAMES = 3
    SHORT = 4
    EXACT = 5


class Opening(NamedTuple):
    """A header, with the way in which a first row fits below it."""

    header: Header
    shape: Shape
    fit: Fit
    cells: list[str]
    is_adjacent: bool  # whether only blank lines, rules, comments and units stand between the two


class Candidates:
    """The lines since the last row that may be a header. They are split only once a line with numbers comes."""

    def __init__(self, lines: Sequence[str], wanted: WantedNames, delimiter: str | None) -> None:
        self._lines = lines
        self._wanted = wanted
        self._delimiter = delimiter
        self._mentions: dict[int, int] = {}  # by line
        self._readings: dict[int, list[Header]] = {}
        self._forms: dict[int, object] = {}  # by line, all that decides whether a row can fit below it
        self._by_text: dict[str, list[Header]] = {}  # the readings of lines that were met before
        self._misses: set[object] = set()  # the forms of a header and a line that were found not to fit
        self._last_text = -1  # the last line of text, which parts the headers above it from the rows below

    def __bool__(self) -> bool:
        return bool(self._mentions)

    def clear(self) -> None:
        self._mentions.clear()
        self._readings.clear()
        self._forms.clear()

    def add_declared(self, header: Header) -> None:
        self._readings[header.line] = [header]
        self._keep(header.line, len(self._wanted.names), header.line)

    def add_line(self, index: int, is_comment: bool) -> None:
        """Note a line that is no row."""
        line = self._lines[index]
        if not is_comment and not (self and _may_be_units(line)):
            self._last_text = index
        mentions = self._wanted.mentions_in(line)
        if mentions:
            self._keep(index, len(mentions), (form_of(line), mentions))

    def _keep(self, index: int, mentions: int, form: object) -> None:
        if len(self._mentions) == _MOST_CANDIDATES:
            weakest = min(self._mentions, key=self._mentions.__getitem__)
            del self._mentions[weakest]
            del self._forms[weakest]
            self._readings.pop(weakest, None)
        self._mentions[index] = mentions
        self._forms[index] = form

    def _headers_at(self, index: int) -> list[Header]:
        if index not in self._readings:
            line = self._lines[index]
            if len(self._by_text) == MOST_REMEMBERED:
                self._by_text.clear()
            if line not in self._by_text:
                self._by_text[line] = readings(line, index, self._wanted, self._delimiter or DELIMITERS)
            self._readings[index] = [
                Header(index, index + 1, known.headings, known.delimiter, known.is_comment)
                for known in self._by_text[line]
            ]
        return self._readings[index]

    def opening(self, line: str) -> Opening | None:
        """The header under which this line is best read as a first row, if there is one."""
        form = form_of(line)
        since = 0 if _is_largely_numbers(form) else self._last_text
        may_be_numbered = line.lstrip().startswith("1")
        if len(self._misses) > MOST_REMEMBERED:
            self._misses.clear()
        best = []  # of each line's readings
        for index, own_form in self._forms.items():
            trial = (own_form, form, may_be_numbered, index >= self._last_text)
            if index < since or trial in self._misses:
                continue
            openings = list(self._openings_at(index, line))
            if openings:
                best.append(_best_of(openings, lambda opening: self._merit_of_reading(opening, line)))
            else:
                self._misses.add(trial)
        best = [opening for opening in best if not self._skips_a_better_header(opening)]
        return _best_of(best, lambda opening: self._merit_of_line(opening, line)) if best else None

    def _skips_a_better_header(self, opening: Opening) -> bool:
        """Whether a title and a message fit by chance, on either side of a header that has more of the names."""
        if not opening.cells or kind_of(opening.cells[0]) is not Kind.WORD:
            return False
        own = self._wanted.count_in(opening.header.headings)
        nearer = (self._headers_at(index) for index in self._mentions if index > opening.header.line)
        return any(self._wanted.count_in(header.headings) > own for headers in nearer for header in headers)

    def _openings_at(self, index: int, line: str) -> Iterator[Opening]:
        headers = self._headers_at(index)
        if any(self._is_message_above_rows(header, line) for header in headers):
            return
        flush = [clean(heading) for heading in headings_over(self._lines[index], line)]
        is_new = flush and not any(len(header.headings) == len(flush) for header in headers)
        if is_new and not self._delimiter and index == self._last_text and self._wanted.count_in(flush):
            headers = [*headers, Header(index, index + 1, flush, SPACES)]
        for header in headers:
            if len(header.headings) <= len(line) or header.end > self._last_text:  # or the line is too short for it
                yield from self._openings(header, line)

    def _is_message_above_rows(self, header: Header, line: str) -> bool:
        """Whether a line starts with a word and lacks a header's delimiter, which the rows near it have."""
        width = len(header.headings)
        if header.delimiter in line or header.delimiter == SPACES or width == 1:
            return False
        below = self._lines[header.end : header.end + _LINES_LOOKED_AHEAD]
        has_rows = any(len(cells_of(row, header.delimiter)) == width for row in below)
        return has_rows and kind_of(line.split()[0]) is Kind.WORD

    def without_rows(self) -> Opening | None:
        """The likeliest header, where no line below any of them has numbers that fit."""
        headers = (header for index in self._mentions for header in self._headers_at(index))
        header = max(headers, key=self._merit_alone, default=None)
        if header is None:
            return None
        return Opening(header, self._shape(header, header.delimiter), Fit.DAMAGED, [], is_adjacent=False)

    def _merit_alone(self, header: Header) -> tuple[int, int]:
        return self._wanted.count_in(header.headings), -len(header.headings)

    def _fitness(self, opening: Opening, line: str) -> tuple[int, ...]:
        """Each of these counts only where those before it are equal."""
        shape = opening.shape
        numbers = sum(kind_of(opening.cells[k]) is Kind.NUMBER for k in shape.wanted if k < len(opening.cells))
        plain_readings = [cells_of(line, shape.delimiter), aligned_cells(line) if shape.is_spaced else []]
        is_plain = any(len(cells) == shape.width for cells in plain_readings)
        return self._wanted.count_in(opening.header.headings), opening.fit, numbers, is_plain

    def _merit_of_reading(self, opening: Opening, line: str) -> tuple[int, ...]:
        names, *rest = self._fitness(opening, line)
        # Tabs that give every heading a cell divide the row, even if its words would fit too by passing over blanks.
        has_tabs = opening.shape.delimiter == "\t" and "\t" in line
        is_tabbed = has_tabs and opening.fit is Fit.EXACT and all(opening.header.headings)
        return is_tabbed and "\t\t" in line, names, is_tabbed, *rest, -len(opening.header.headings)

    def _merit_of_line(self, opening: Opening, line: str) -> tuple[int, ...]:
        """Of lines that fit equally, the nearest is the header, unless it is a row of units or a remark."""
        header = opening.header
        is_below_another = any(index < header.line for index in self._mentions)
        is_units = is_below_another and all(map(_is_surely_a_unit, header.headings))
        is_remark = read_as_a_phrase(header.headings) if header.delimiter == SPACES else header.is_comment
        return *self._fitness(opening, line), not is_units, not is_remark, header.line

    def _shape(self, header: Header, delimiter: str) -> Shape:
        return Shape(header.headings, delimiter, self._wanted, is_strict=self._delimiter is not None)

    def _openings(self, header: Header, line: str) -> Iterator[Opening]:
        is_adjacent = header.end > self._last_text
        shape = self._shape(header, header.delimiter)
        cells = shape.cells(line)
        if cells and _is_first_row(cells, header, shape):
            yield Opening(header, shape, Fit.EXACT if len(cells) == shape.width else Fit.SHORT, cells, is_adjacent)
            return

        may_have_names = line.lstrip().startswith(('"', "1")) or (
            is_adjacent and self._lines[header.line].startswith(" ")
        )
        named = replace(header, headings=["", *header.headings])
        others = [(named, header.delimiter, Fit.ROW_NAMES)] if may_have_names else []
        others += [(header, delimiter, Fit.OTHER_DELIMITER) for delimiter in self._other_delimiters(header, line)]
        for other, delimiter, fit in others:
            other_shape = self._shape(other, delimiter)
            other_cells = cells_of(line, delimiter) if fit is Fit.ROW_NAMES else other_shape.cells(line) or []
            if len(other_cells) == other_shape.width and _is_first_row(other_cells, other, other_shape):
                yield Opening(other, other_shape, fit, other_cells, is_adjacent)

        if is_adjacent and not any(kind_of(heading) is Kind.NUMBER for heading in header.headings):
            kinds = [kind_of(cell) for cell in cells or cells_of(without_vector_brackets(line), header.delimiter)]
            if kinds[:1] == [Kind.NUMBER] and (cells or Kind.WORD not in kinds):
                yield Opening(header, shape, Fit.DAMAGED, cells or [], is_adjacent)

    def _other_delimiters(self, header: Header, line: str) -> list[str]:
        """What may divide the rows, though it does not divide the header. Beside a tab or ";", a comma is decimal."""
        if self._delimiter or (header.delimiter != SPACES and header.delimiter in line):
            return []
        allowed = DELIMITERS if header.delimiter in (SPACES, ",") else (SPACES,)
        return [other for other in allowed if other != header.delimiter and (other in line or other == SPACES)]


def _best_of(openings: Sequence[Opening], merit: Callable[[Opening], tuple[int, ...]]) -> Opening:
    """The first of the best. One with no rival is not weighed."""
    return max(openings, key=merit) if len(openings) > 1 else openings[0]


def _may_be_units(line: str) -> bool:
    return " = " not in line and are_units(line.replace(",", " ").replace(";", " ").split())


def _is_first_row(cells: Sequence[str], header: Header, shape: Shape) -> bool:
    kinds = [kind_of(cell) for cell in cells]
    if any(kinds[k] is Kind.WORD for k in shape.numbers) or are_units(cells):
        return False
    if shape.is_spaced and any(map(is_label, cells)) and not is_label(header.headings[0]):
        return False
    if shape.is_spaced and is_prose([cell for cell, kind in zip(cells, kinds, strict=True) if kind is Kind.WORD]):
        return False
    if shape.is_spaced and shape.counts_steps and kinds[0] is Kind.WORD:
        return False
    has_vector = any(
        kind is Kind.CODE and cell.startswith("(") and " " in cell for kind, cell in zip(kinds, cells, strict=True)
    )
    return Kind.NUMBER in kinds or has_vector


@lru_cache(maxsize=1024)
def _is_largely_numbers(form: bytes) -> bool:
    words = form.decode().translate(_DELIMITERS_TO_SPACES).split()
    if is_sentence(words):
        return False
    return sum(kind_of(word) is not Kind.WORD for word in words) >= _LEAST_SHARE_OF_NUMBERS * len(words)


def _is_surely_a_unit(heading: str) -> bool:
    """Whether a heading is a unit, and not one of the letters that more often name a variable."""
    return is_unit(heading) and heading not in ("t", "d", "h", "T")
