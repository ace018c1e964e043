"""Finding the tables in a text, be it a CSV file or a program's log, in one pass over its lines."""

import re

from ._body import Body
from ._declared import declared_header
from ._errors import check_size
from ._names import WantedNames
from ._numbers import Kind, kind_of
from ._opening import Candidates, Fit, Opening
from ._raw_table import RawTable
from ._resuming import read_as_a_phrase
from ._shape import Role
from ._splitting import is_rule, lines_of
from ._words import CLOSING, COMMENT_MARK, HASH_COMMENT, STATISTIC

_HAS_NUMBER = re.compile(r"\d|\*\*|nan|inf", re.IGNORECASE)
# A quoted cell may span this many lines. A quotation mark that is still open after them is a stray one.
_MOST_LINES_IN_A_CELL = 200


def tables_in_text(text: str, source: str, wanted: WantedNames, delimiter: str | None = None) -> list[RawTable]:
    """The tables in a file of runs that have a wanted column. With no `delimiter`, it is found."""
    check_size(source, max(text.count("\n"), text.count("\r")) - 1, 1)
    return _Scan(lines_of(text), source, wanted, delimiter).tables()


def tables_in_log(text: str, source: str, wanted: WantedNames) -> list[RawTable]:
    """The same for what a program wrote, which is limited in its bytes and not in its lines."""
    return _Scan(lines_of(text), source, wanted, None).tables()


def _may_be_first_row(line: str) -> bool:
    """A quick test that spares most lines of a log. A row that fails it is still taken, once its table is open."""
    return " = " not in line and bool(_HAS_NUMBER.search(line)) and not COMMENT_MARK.match(line)


class _Scan:
    def __init__(self, lines: list[str], source: str, wanted: WantedNames, delimiter: str | None) -> None:
        self._lines = lines
        self._source = source
        self._wanted = wanted
        self._is_strict = delimiter is not None
        self._candidates = Candidates(lines, wanted, delimiter)
        self._body: Body | None = None
        self._tables: list[RawTable] = []

    def tables(self) -> list[RawTable]:
        index = 0
        while index < len(self._lines):
            index = self._take(index)
        opening = None if self._body else self._candidates.without_rows()
        if opening:
            self._open(opening, until=len(self._lines))
        return [*self._tables, self._body.finished()] if self._body else []

    def _take(self, index: int) -> int:
        """Take the line at this index, and any that belong with it. The result is the index of the next."""
        body = self._body
        candidates = self._candidates
        if body and not candidates and body.take_plain_row(index):
            return index + 1
        declared = None if self._is_strict else declared_header(self._lines, index, self._wanted)
        if declared:
            candidates.add_declared(declared)
            return declared.end

        line, end = self._record(index)
        if is_rule(line):
            if body:
                body.take(index, line)
            return end
        if candidates and _may_be_first_row(line):
            opening = candidates.opening(line)
            if opening and self._starts_a_table(opening, line):
                return self._open(opening, until=end)
        if body and body.take(index, line):
            candidates.clear()
        else:
            candidates.add_line(index, is_comment=bool(COMMENT_MARK.match(line)))
        return end

    def _record(self, index: int) -> tuple[str, int]:
        """The line at this index and the index after it, or several lines if a quoted cell spans them."""
        line = self._lines[index]
        if not line.count('"') % 2 or HASH_COMMENT.match(line) or not (self._body or self._candidates):
            return line, index + 1
        later = range(index + 1, min(index + _MOST_LINES_IN_A_CELL, len(self._lines)))
        last = next((k for k in later if self._lines[k].count('"') % 2), index)
        record = "\n".join(self._lines[index : last + 1])
        fits = self._body.shape.cells(record) if self._body else self._candidates.opening(record)
        # An inch mark in one row and another in the next do not open and close a cell.
        opens_a_cell = re.search(r'(?:^|[,;\t| ])"(?:[^"]|"")*+$', line)
        return (record, last + 1) if fits and opens_a_cell else (line, index + 1)

    def _starts_a_table(self, opening: Opening, line: str) -> bool:
        """Whether a header starts a new table, and is no remark that mentions a wanted name among or below rows."""
        body = self._body
        if not body:
            return True
        headings = opening.header.headings
        known = body.header.headings
        is_phrase = read_as_a_phrase(headings)
        has_more_names = self._wanted.count_in(headings) > self._wanted.count_in(known)
        if has_more_names or set(headings) == set(known) or (headings[0] == known[0] and not is_phrase):
            return True
        others = [heading for k, heading in enumerate(headings) if k not in opening.shape.wanted]
        sums_up = any(STATISTIC.fullmatch(word) or CLOSING.fullmatch(word) for word in others)
        has_values = any(kind_of(word) is Kind.NUMBER for word in others)
        if (opening.shape.is_spaced and (sums_up or has_values)) or (is_phrase and not opening.is_adjacent):
            return False

        cells = body.shape.cells(line) if body.is_open else None
        if not cells or body.shape.read(line, False, body.counter).role is not Role.ROW:
            return True
        if opening.fit is not Fit.EXACT or not opening.is_adjacent:
            return False
        if opening.shape.delimiter != body.shape.delimiter and not (is_phrase and opening.shape.is_spaced):
            return True
        if opening.header.is_comment and not body.gap.is_set_apart:
            return False
        places = self._wanted.among(headings)
        known_places = self._wanted.among(known)
        adds_nothing = len(places) < len(known_places) or places.items() <= known_places.items()
        return not (is_phrase and (adds_nothing or body.counter().is_continued_by(cells)))

    def _open(self, opening: Opening, until: int) -> int:
        """Start a table, or a further page of the last, and give it the lines from its header on."""
        header = opening.header
        body = self._body
        if body and (body.header.headings, body.header.subject) == (header.headings, header.subject):
            body.turn_page()
        else:
            if body:
                self._tables.append(body.finished())
            body = Body(self._lines, self._source, header, opening.shape, opening.fit is Fit.ROW_NAMES)
            if opening.cells:
                opening.shape.learn(opening.cells)
        self._body = body
        self._candidates.clear()
        index = header.end
        while index < until:
            line, end = self._record(index)
            body.take(index, line)
            index = end
        return index
