"""The lines below a header, taken one at a time: its units, its rows, the text among them, and its end."""

import re
from collections.abc import Sequence
from typing import Any

from .._labels import is_other_size
from ._headers import Header
from ._names import clean
from ._numbers import Kind, kind_of, stops_in_a_number
from ._raw_table import RawTable, Remark
from ._resuming import Counter, Gap, Pace, Verdict, is_other_header, verdict, verdict_on_damage
from ._shape import Line, Role, Shape
from ._splitting import MOST_REMEMBERED, cells_of, form_of, grouped_cells, have_margin, headings_over, is_rule
from ._units import are_units, bare_unit, is_bracketed, is_unit
from ._words import COMMENT_MARK, HASH_COMMENT, STATISTIC, quoted, without_mark

# A counter's steps, and the format of a column, are judged by this many of the last rows.
_ROWS_RECALLED = 5
# With fewer rows than this, a pattern among them may be chance.
_ROWS_TO_PROVE_A_PATTERN = 3
# Of the lines of text that are skipped, this many are kept for warnings. A log may have millions.
_MOST_SKIPPED_KEPT = 10
# With fewer columns than this, a line of words may end over each number by chance.
_COLUMNS_TO_PROVE_ALIGNMENT = 3
# A row that is labelled with its number, as in "#2", unless it has been made a comment.
_NUMBERED_LABEL = re.compile(r"#\d++[,;\t]")
_TEXT = Line(Role.TEXT, [])


class _Columns(Sequence[Any]):
    """The columns of some rows, each gathered only when it is asked for."""

    def __init__(self, rows: list[list[str]], width: int) -> None:
        self._rows = rows
        self._positions = range(width)

    def __len__(self) -> int:
        return len(self._positions)

    def __getitem__(self, index: Any) -> Any:
        position = self._positions[index]
        return [cells[position] if position < len(cells) else "" for cells in self._rows]


class Body:
    """One table, while it is being read. With `has_row_names`, the first column had no heading above it."""

    def __init__(self, lines: list[str], source: str, header: Header, shape: Shape, has_row_names: bool) -> None:
        self.header = header
        self.shape = shape
        self.gap = Gap()
        self._lines = lines
        self._source = source
        self._has_row_names = has_row_names
        self._header_words = without_mark(lines[header.line]).split()
        self._rows: list[list[str]] = []
        self._numbers: list[int] = []  # of the rows' lines, counted from 1
        self._page_start = 0  # the index of the first row since the header last stood
        self._pages = 0
        self._units: dict[int, str] = {}
        self._faults: list[Remark] = []
        self._skipped: list[Remark] = []
        self._more_skipped = 0
        self._misfits: list[Remark] = []
        self._odd_rows: list[Remark] = []
        self._empty_rows: set[int] = set()
        self._begun: Remark | None = None  # text that began like a row. If rows follow, it was a damaged one
        # Each form of text that the table has gone on after, with the step that proved it. A log repeats both.
        self._paces: dict[tuple[bytes, bool], Pace] = {}
        self._has_ended = False
        self._is_closed = False  # whether no later line can be its row, short of its header standing again

    @property
    def is_open(self) -> bool:
        return not self._has_ended

    def turn_page(self) -> None:
        """Go on below another copy of the header."""
        self.gap = Gap()
        self._page_start = len(self._rows)
        self._begun = None
        self._has_ended = False
        self._is_closed = False

    def take_plain_row(self, index: int) -> bool:
        """Take a line if it is beyond doubt the next row."""
        if self._has_ended or self._begun:
            return False
        pace = self._paces.get(self._form_of_gap()) if self.gap.lines and len(self._rows) > self._page_start else None
        cells = self.shape.plain_row(self._lines[index]) if pace or not self.gap.lines else None
        if not cells or (pace and not pace.leads(self._rows[-1], cells)):
            return False
        if pace:
            self.gap = Gap()
        self._add(index, cells)
        return True

    def _form_of_gap(self) -> tuple[bytes, bool]:
        return form_of(self.gap.last), self.gap.is_set_apart

    def take(self, index: int, line: str) -> bool:
        """Take any line. The result says whether it is accounted for, and so cannot be the header of another table."""
        if is_rule(line):
            self._take_rule(index, line)
            return True
        is_at_the_top = len(self._rows) == self._page_start
        if not is_at_the_top and self.shape.is_known_text(line) and line != self._lines[self.header.line]:
            self._take_text(index, line, _TEXT)
            return False
        if self._repeats_header(line):
            self.turn_page()
            return True
        if is_at_the_top and self._take_units(index, line):
            return True
        if HASH_COMMENT.match(line) and not self._has_numbered_label(line):
            self._take_comment(line)
            return False

        read = self.shape.read(line, self.gap.is_set_apart and not is_at_the_top, self.counter)
        if read.role is Role.ODD_ROW and self._explains_a_summary(read.cells):
            read = _TEXT
        if read.role not in (Role.ROW, Role.ODD_ROW, Role.DAMAGED):
            self._take_text(index, line, read)
            return False
        if is_at_the_top or self._goes_on(index, line, read):
            self._take_row(index, line, read)
        return read.role is not Role.ODD_ROW

    def counter(self) -> Counter:
        column = next((k for k in self.shape.figures if self.shape.kinds[k] is Kind.NUMBER), None)
        if column is None or len(self._rows) == self._page_start:
            return Counter()
        recalled = self._rows[max(self._page_start, len(self._rows) - _ROWS_RECALLED) :]
        first, *latest = ("".join(cells[column : column + 1]) for cells in (self._rows[self._page_start], *recalled))
        return Counter(column, self.header.headings[column], first, [cell for cell in latest if cell])

    def _remark(self, index: int, says: str) -> Remark:
        return Remark(index + 1, f"{self._source}, row {index + 1}{says}")

    def _skip(self, index: int, why: str, line: str) -> None:
        if len(self._skipped) < _MOST_SKIPPED_KEPT:
            self._skipped.append(self._remark(index, f" {why}, and is skipped: {quoted(line)}."))
        else:
            self._more_skipped += 1

    def _explains_a_summary(self, cells: Sequence[str]) -> bool:
        """Whether a line says where the statistic above it was found, as "AT NODE 12" does below "MAXIMUM 0.5"."""
        last = self._odd_rows[-1] if self._odd_rows else None
        is_below_one = last and last.line == self._numbers[-1] and STATISTIC.search(last.label)
        return bool(is_below_one) and cells[0].lower().split()[:1] in (["at"], ["element"], ["node"], ["location"])

    def _add(self, index: int, cells: list[str]) -> None:
        self._pages += len(self._rows) == self._page_start
        self._rows.append(cells)
        self._numbers.append(index + 1)
        self.shape.above = self._lines[index]
        self.gap.is_set_apart = False

    def _take_rule(self, index: int, line: str) -> None:
        """A row of empty cells, as in ",,", is kept, since in a field it stands for masked cells."""
        shows_cells = self.shape.delimiter in ",;" or line.strip() == '""'  # which is a lone column's empty cell
        is_empty_row = shows_cells and line.strip() and not line.strip(f' "{self.shape.delimiter}')
        cells = self.shape.cells(line) if is_empty_row and not self.gap.lines and self.is_open else None
        if cells and not any(cells):
            self._add(index, cells)
            self._empty_rows.add(index + 1)
        self.gap.is_set_apart = True

    def _repeats_header(self, line: str) -> bool:
        text = without_mark(line)
        if text.split() == self._header_words and self.header.end == self.header.line + 1:
            return True
        cells = cells_of(text, self.header.delimiter)
        return len(cells) == len(self.header.headings) and list(map(clean, cells)) == self.header.headings

    def _has_numbered_label(self, line: str) -> bool:
        return bool(_NUMBERED_LABEL.match(line)) and not self.shape.is_spaced and self.shape.figures[:1] != [0]

    def _take_units(self, index: int, line: str) -> bool:
        """Take a row of units. Some unit must stand above a number, since "A" or "m" may also be a row's own text."""
        text = without_mark(line)
        shape = self.shape
        readings = [cells_of(text, shape.delimiter), grouped_cells(text.replace("|", " ").replace(", ", " "))]
        if self._has_row_names:
            readings = [["", *cells] for cells in readings]
        cells = next((cells for cells in readings if len(cells) == shape.width), readings[0])
        if len(cells) > shape.width or not are_units(cells):
            return False
        units = [k for k, cell in enumerate(cells) if is_unit(cell)]
        lines_up = len(cells) == shape.width or not shape.is_spaced
        above_numbers = [k for k in units if k in shape.figures and (k in shape.numbers or k not in shape.wanted)]
        has_brackets = all(is_bracketed(cells[k]) for k in units)
        if not (above_numbers or has_brackets or len(set(units) & set(shape.figures)) > 1):
            return False
        if lines_up and not self._units:
            self._units = {k: bare_unit(cell) for k, cell in enumerate(cells) if cell}
        elif lines_up and self._rows:
            self._check_units(index, {k: bare_unit(cells[k]) for k in units if k in shape.wanted})
        self._skipped += self._misfits  # words between the header and its units describe the columns
        self._misfits = []
        return True

    def _check_units(self, index: int, units: dict[int, str]) -> None:
        """A page that has other units than the first spoils the table to its end."""
        for k, unit in units.items():
            if is_other_size(unit, self._units.get(k, "")):
                says = f' has "{self.header.headings[k]}" in {unit}, and the rows above it are in {self._units[k]}.'
                self._faults.append(self._remark(index, says)._replace(line=len(self._lines)))

    def _take_comment(self, line: str) -> None:
        """A comment does not interrupt a table, unless it is the header of another."""
        words = cells_of(without_mark(line), self.header.delimiter)
        if self.header.is_comment and self._rows and is_other_header(words, self.header.headings):
            self.gap.add(without_mark(line))

    def _take_text(self, index: int, line: str, read: Line) -> None:
        describes_columns = bool(self._units) and len(self._rows) == self._page_start
        # A total whose formulas were never calculated has no number, and is no run either.
        is_total = bool(read.cells) and 0 in self.shape.numbers and bool(STATISTIC.fullmatch(read.cells[0]))
        if read.role is Role.MISFIT and self.is_open and not describes_columns and not is_total:
            self._misfits.append(self._misfit(index, line, read.cells))
        elif COMMENT_MARK.match(line):
            self._take_comment(line)
            return
        else:
            self._skip(index, "is not a row of the table", line)
        if read.role is Role.BEGUN and not self._begun:
            self._begun = self._remark(index, f" does not fit the table's {self.shape.width} headings: {quoted(line)}.")
        self.gap.add(line)

    def _misfit(self, index: int, line: str, cells: Sequence[str]) -> Remark:
        words = [k for k in sorted(self.shape.numbers) if k < len(cells) and kind_of(cells[k]) is Kind.WORD]
        if words and len(cells) <= self.shape.width:
            heading = self.header.headings[words[0]]
            return self._remark(index, f', column "{heading}": "{cells[words[0]][:40]}" is not a number.')
        return self._damage(index, line, cells)

    def _damage(self, index: int, line: str, cells: Sequence[str]) -> Remark:
        if not cells:
            return self._remark(index, f" cannot be split into cells: {quoted(line)}. Check its quotation marks.")
        count = len(cells) - self._has_row_names
        width = self.shape.width - self._has_row_names
        cells_text = "1 cell" if count == 1 else f"{count} cells"
        return self._remark(index, f" has {cells_text}, under {width} headings: {quoted(line)}.")

    def _goes_on(self, index: int, line: str, read: Line) -> bool:
        """Decide whether a line like a row belongs to this table, given the text above it."""
        found = Verdict.ENDED if self._has_ended else Verdict.GOES_ON
        if self.gap.lines and not self._is_closed:
            counter = self.counter()
            words = self.shape.cells(self.gap.last) or cells_of(self.gap.last, self.shape.delimiter)
            if not self.shape.is_spaced and self.shape.delimiter not in line:  # then spaces divide its cells
                words = self.gap.last.split()
            judge = verdict_on_damage if read.role is Role.DAMAGED else verdict
            found = judge(self.gap, words, self.header.headings, counter, read.cells)
            if self._is_under_its_own_headings(line, read) and not counter.is_next(read.cells):
                found = Verdict.ANOTHER_TABLE
            if found is Verdict.GOES_ON and counter.is_next(read.cells) and len(self._paces) < MOST_REMEMBERED:
                self._paces[self._form_of_gap()] = counter.pace()
            if self._has_ended and found is not Verdict.ANOTHER_TABLE:
                is_back = read.role is not Role.DAMAGED and counter.counts() and counter.is_continued_by(read.cells)
                found = Verdict.IN_DOUBT if is_back else Verdict.ENDED
        if found is Verdict.GOES_ON:
            return True
        if found is Verdict.IN_DOUBT:
            doubt = f" may go on with the table, or may belong to the text above it, {quoted(self.gap.last)}."
            advice = "If it is part of the table, repeat the header above it, or start that text with #."
            self._faults.append(self._remark(index, f"{doubt} {advice}"))
        else:
            self._skip(index, "is below the end of the table", line)
        self._has_ended = True
        self._is_closed = self._is_closed or found is not Verdict.ENDED
        self.gap = Gap()
        return False

    def _is_under_its_own_headings(self, line: str, read: Line) -> bool:
        """Whether the text above a line stands flush over its numbers, as where a wide table is wrapped."""
        fewest = 1 if read.role is Role.DAMAGED else _COLUMNS_TO_PROVE_ALIGNMENT
        return self.gap.lines == 1 and len(headings_over(self.gap.last, line)) >= fewest

    def _take_row(self, index: int, line: str, read: Line) -> None:
        self.gap = Gap()
        if read.role is Role.DAMAGED:
            self._faults.append(self._damage(index, line, read.cells))
            return
        if self._begun and len(self._rows) > self._page_start:
            self._faults.append(self._begun)
        self._begun = None
        is_odd = read.role is Role.ODD_ROW
        if is_odd:
            self._odd_rows.append(self._unlike(index, read.cells))
        # Between delimiters, a word among numbers is a run's name, unless it is that of a summary.
        if not (is_odd and (self.shape.is_spaced or STATISTIC.search(self._odd_rows[-1].label))):
            self.shape.learn(read.cells)
        self._add(index, read.cells)

    def _unlike(self, index: int, cells: Sequence[str]) -> Remark:
        says = (
            f" is unlike the rows above it, and may be a footer: {quoted(self._lines[index])}. "
            "If it is one, remove it or start it with #."
        )
        words = (cells[k] for k in self.shape.figures if k < len(cells) and kind_of(cells[k]) is Kind.WORD)
        return self._remark(index, says)._replace(label=next(words, cells[0]))

    def finished(self) -> RawTable:
        """The table, once the last line that could be its own has been taken."""
        self._drop_rows_made_comments()
        if self.header.fault:
            message = f"{self._source}: the table at row {self.header.line + 1} {self.header.fault}."
            self._faults.append(Remark(len(self._lines), message))
        if self._rows:
            self._check_last_row()
        if self._rows and self._has_row_names:
            self._check_row_names()
        return RawTable(
            self._source,
            self.header.headings,
            _Columns(self._rows, self.shape.width),
            self._numbers,
            units=self._units,
            delimiter=self.shape.delimiter,
            subject=self.header.subject,
            pages=self._pages,
            faults=sorted(self._faults),
            skipped=self._skipped,
            more_skipped=self._more_skipped,
            misfits=self._misfits,
            odd_rows=self._odd_rows,
            empty_rows=self._empty_rows,
        )

    def _drop_rows_made_comments(self) -> None:
        """Among rows that are numbered 1, 2 and so on, "#3" has been put out of use."""
        kept = [k for k, number in enumerate(self._numbers) if not _NUMBERED_LABEL.match(self._lines[number - 1])]
        if len(kept) < len(self._rows) and any(kind_of(cells[0]) is Kind.NUMBER for cells in self._rows):
            self._rows = [self._rows[k] for k in kept]
            self._numbers = [self._numbers[k] for k in kept]

    def _check_last_row(self) -> None:
        """A program that was stopped, or a copy that broke off, leaves a last row that may still look whole."""
        *above, last = self._rows[-_ROWS_RECALLED - 1 :]
        index = self._numbers[-1] - 1
        width = self.shape.width
        alone_stops_early = len(last) < width and all(len(cells) == width for cells in self._rows[:-1])
        if alone_stops_early:
            self._odd_rows.append(self._damage(index, self._lines[index], last))
        if index < len(self._lines) - 1:  # it has a line end
            return
        lacks_numbers = alone_stops_early and len(last) in self.shape.figures and len(above) >= _ROWS_TO_PROVE_A_PATTERN
        if lacks_numbers or stops_in_a_number(last, above):
            says = f" breaks off: {quoted(self._lines[index])}. If it is whole, end it with a newline."
            self._faults.append(self._remark(index, says))

    def _check_row_names(self) -> None:
        """A first column with no heading holds names only if it is written as R or pandas writes them."""
        lines = [self._lines[number - 1] for number in self._numbers]
        if all(line.startswith('"') for line in lines) or have_margin(self._lines[self.header.line], lines):
            return
        first, last = (self._damage(self._numbers[k] - 1, lines[k], ["", *self._rows[k]]) for k in (0, -1))
        count_up = all(cells[0] == str(k) for k, cells in enumerate(self._rows, 1))
        if count_up and len(self._rows) >= _ROWS_TO_PROVE_A_PATTERN:
            self._odd_rows.append(last)
        else:
            self._faults += [first, last]
