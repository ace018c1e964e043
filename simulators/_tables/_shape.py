"""Whether one line is a row of a table.

A line is a row if it has a cell for each heading, and numbers in the columns in which the rows above it have them.
"""

import csv
from collections.abc import Callable, Sequence
from enum import Enum
from typing import NamedTuple

from ._names import WantedNames
from ._numbers import Kind, are_numerals, kind_of, layout_of
from ._resuming import Counter
from ._splitting import (
    MOST_REMEMBERED,
    SPACES,
    cells_of,
    form_of,
    spaced_cells,
    split,
    without_empty_end,
    without_vector_brackets,
)
from ._units import is_unit
from ._words import CLOSING, COMMENT_MARK, COST, COUNTER, FINAL, FREE_TEXT, MESSAGE, STATISTIC, is_label, is_prose

_FIGURES = (Kind.NUMBER, Kind.CODE)


class Role(Enum):
    """What a line is to a table."""

    ROW = "a row"
    ODD_ROW = "a row with a word where the others have a number"
    DAMAGED = "a row with too few cells, or too many"
    MISFIT = "text with the cells of a row"
    BEGUN = "text that begins like a row"
    TEXT = "other text"


class Line(NamedTuple):
    role: Role
    cells: list[str]


class Shape:
    """What the rows of one table look like. With `is_strict`, a line is never split but at the `delimiter`."""

    def __init__(self, headings: Sequence[str], delimiter: str, wanted: WantedNames, is_strict: bool) -> None:
        self.width = len(headings)
        self.delimiter = delimiter
        self.is_spaced = delimiter == SPACES
        self._is_strict = is_strict
        matches = wanted.among(headings)
        # The positions of the wanted columns that must hold numbers, and of all that are wanted.
        self.numbers = {k for name, positions in matches.items() if name not in wanted.texts for k in positions}
        self.wanted = {k for positions in matches.values() for k in positions}
        self.wanted |= {k for k, heading in enumerate(headings) if wanted.may_be_cell(heading)}
        self.kinds = [Kind.NUMBER if k in self.numbers else Kind.BLANK for k in range(self.width)]
        self.figures = sorted(self.numbers)  # the columns that hold numbers or dates
        self.counts_steps = bool(COUNTER.match(headings[0]))  # by its first heading
        self.above = ""  # the last row
        self._headings = headings
        self._forms_of_text: set[bytes] = set()  # of the lines that are text by their form alone
        self._has_labels: bool | None = None  # whether rows start like "ENERGY:", once that is known

    def learn(self, cells: Sequence[str]) -> None:
        """Expect the next row to be like this one."""
        before = self.kinds.copy()
        for k, cell in enumerate(cells):
            kind = kind_of(cell)
            if kind is not Kind.BLANK and k not in self.numbers and self.kinds[k] is not Kind.WORD:
                self.kinds[k] = kind
        self.figures = [k for k, kind in enumerate(self.kinds) if kind in _FIGURES]
        if self.kinds != before:
            self._forms_of_text.clear()
        self._has_labels = any(map(is_label, cells))

    def plain_row(self, line: str) -> list[str] | None:
        """The cells of a line that is beyond doubt a row. This spares most lines the work of `read`."""
        if '"' in line or not self.figures:
            return None
        cells = line.split() if self.is_spaced else [cell.strip() for cell in line.split(self.delimiter)]
        if len(cells) == self.width + 1 and not cells[-1]:  # a closing bar, or a delimiter after the last cell
            cells.pop()
        if len(cells) != self.width or not are_numerals([cells[k] for k in self.figures]):
            return None
        may_be_text = self.figures[0] and (COMMENT_MARK.match(line) or is_label(cells[0]) or _is_cost(cells[0]))
        return None if may_be_text else cells

    def is_known_text(self, line: str) -> bool:
        """Whether a line differs only in its digits from one that had no row's cells, and was found to be text."""
        return form_of(line) in self._forms_of_text

    def cells(self, line: str) -> list[str] | None:
        """A line's cells, if they line up with the headings. Delimiters let a row stop after its last wanted number."""
        if self.is_spaced:
            return spaced_cells(line, self.width, self.above)
        try:
            cells = without_empty_end(split(line, self.delimiter), keep=self.width)
        except csv.Error:
            return None
        if len(cells) == self.width:
            return cells
        is_boxed = self.delimiter == "|" and line.rstrip().endswith("|")  # its closing bar shows that it is whole
        reaches = not is_boxed and max(self.numbers, default=0) < len(cells) < self.width
        is_one_word = len(cells) == 1 and bool(self.figures) and kind_of(cells[0]) is Kind.WORD
        if reaches and not is_one_word and not any(kind_of(cells[k]) is Kind.CODE for k in self.numbers):
            return cells
        if self._is_strict or len(cells) > self.width:
            return None
        # A program may put spaces in one row and tabs in the next.
        spaced = without_vector_brackets(line).split()
        return spaced if len(spaced) == self.width and are_numerals(spaced) else None

    def read(self, line: str, is_set_apart: bool, counter: Callable[[], Counter]) -> Line:
        """Judge a line. `counter` gives the table's count of steps, which is needed only in doubt."""
        cells = self.cells(line)
        read = self._read_unfitting(line) if cells is None else self._read_cells(line, cells, is_set_apart, counter)
        goes_by_form = cells is None or (self.is_spaced and Kind.NUMBER not in map(kind_of, cells))
        if read.role is Role.TEXT and goes_by_form and len(self._forms_of_text) < MOST_REMEMBERED:
            self._forms_of_text.add(form_of(line))
        return read

    def _read_cells(self, line: str, cells: list[str], is_set_apart: bool, counter: Callable[[], Counter]) -> Line:
        words = [k for k in self.figures if k < len(cells) and kind_of(cells[k]) is Kind.WORD]
        if not words:
            if self._is_text_among_labels(line, cells) or self._is_short_footer(cells):
                return Line(Role.TEXT, cells)
            return Line(Role.ODD_ROW if self.figures and _is_cost(cells[0]) else Role.ROW, cells)
        if self.is_spaced and any(map(is_label, cells)):
            return Line(Role.TEXT, cells)

        numbers = sum(kind_of(cells[k]) is Kind.NUMBER for k in self.figures if k < len(cells))
        spares_the_wanted = self.numbers.isdisjoint(words)
        is_wordy = self.is_spaced and (len(words) > numbers or (len(words) == numbers > 1 and not spares_the_wanted))
        closes = self.is_spaced and bool(CLOSING.search(" ".join(cells[k] for k in words)))
        if spares_the_wanted and not closes and self._has_words_in_free_text(line, cells, words):
            return Line(Role.ROW, cells)
        if self.is_spaced and self._is_message(line, cells):
            return Line(Role.TEXT, cells)
        first = self.figures[0]
        if first not in words and kind_of(cells[first]) in (Kind.NUMBER, self.kinds[first]):
            count = counter()
            if not closes and (
                count.is_continued_by(cells) if count.counts() else not self.is_spaced or numbers > len(words)
            ):
                return Line(Role.ROW, cells)
            return Line(Role.BEGUN if closes or (is_wordy and spares_the_wanted) else Role.ODD_ROW, cells)
        if is_wordy or closes or (first in words and self._is_remark(line, cells[first], is_set_apart)):
            return Line(Role.TEXT, cells)
        if numbers or (spares_the_wanted and any(cells[k] for k in self.wanted if k < len(cells))):
            return Line(Role.ODD_ROW, cells)
        return Line(self._role_of_words(cells, is_set_apart), cells)

    def _numbers_with_those_above(self, cells: Sequence[str]) -> list[tuple[str, str]]:
        """Each of a line's numbers, outside the columns of free text, with the last row's cell in that column."""
        columns = zip(self._headings, cells, self.cells(self.above) or (), strict=False)
        return [(own, old) for name, own, old in columns if are_numerals([own, old]) and not FREE_TEXT.fullmatch(name)]

    def _has_words_in_free_text(self, line: str, cells: Sequence[str], words: Sequence[int]) -> bool:
        """Whether a line's words stand under headings such as "id" or "note", and its numbers look like the others."""
        if not all(FREE_TEXT.fullmatch(self._headings[k]) for k in words) or COMMENT_MARK.match(line):
            return False
        if MESSAGE.match(line) or _is_cost(cells[0]) or any(STATISTIC.search(cells[k]) for k in words):
            return False
        numbers = self._numbers_with_those_above(cells)
        if self.is_spaced and len(numbers) == 1 and words[0] == 0:  # as "residual 0.1" is
            return layout_of(numbers[0][0]) == layout_of(numbers[0][1])
        return bool(numbers) and any(("." in own) == ("." in old) for own, old in numbers)

    def _is_message(self, line: str, cells: Sequence[str]) -> bool:
        """Whether a line with a word in place of a number reads as "Time step 5" does, and unlike the last row."""
        words = [cell for cell in cells if kind_of(cell) is Kind.WORD]
        if words[0] != cells[0] or 2 * len(words) <= len(cells) or FINAL.search(cells[0]):
            return False
        if is_prose(words) or ("  " in self.above.strip() and "  " not in line and not STATISTIC.search(line)):
            return True
        numbers = self._numbers_with_those_above(cells)
        return bool(numbers) and all(("." in own) != ("." in old) for own, old in numbers)

    def _is_short_footer(self, cells: Sequence[str]) -> bool:
        """Whether a line names what the run has cost, and stops before the numbers that the last row has."""
        return len(cells) < self.width and _is_cost(cells[0]) and len(self.cells(self.above) or ()) > len(cells)

    def _is_text_among_labels(self, line: str, cells: Sequence[str]) -> bool:
        """Whether a line that has no word among its numbers is text all the same, as "Elapsed: 12" is."""
        if self.is_spaced:
            return self._has_labels is False and is_label(cells[0])
        is_alone = self.width > 1 and not any(cells[1:]) and self.wanted.isdisjoint([0])
        return is_alone and bool(self.figures) and (" " in cells[0] or bool(COMMENT_MARK.match(line)))

    def _is_remark(self, line: str, word: str, is_set_apart: bool) -> bool:
        """Whether a line that has this word in place of its first number is a comment, a message or a footer."""
        column = self.figures[0]
        names_something = word.replace(" ", "").rstrip(":").isalpha() and not (
            STATISTIC.search(word) or FINAL.search(word)
        )
        if names_something and self.counts_steps and column == 0 and (self.is_spaced or is_set_apart):
            return True
        if column not in self.numbers and not self.is_spaced and not COST.search(word):
            return False  # a run may be called anything
        is_a_note = names_something and is_set_apart and column in self.numbers and self.width > 1
        return is_a_note or bool(COMMENT_MARK.match(line) or MESSAGE.match(line) or COST.search(word))

    def _role_of_words(self, cells: Sequence[str], is_set_apart: bool) -> Role:
        """The role of a line of delimited cells, none of which is a number."""
        filled = [cell for cell in cells if cell]
        if self.width > 1:
            return Role.MISFIT if len(filled) > 1 and not is_set_apart else Role.TEXT
        first, *rest = filled[0].split()
        if kind_of(first) is Kind.NUMBER:
            return Role.DAMAGED if all(map(is_unit, rest)) else Role.BEGUN
        return Role.TEXT if rest else Role.MISFIT

    def _read_unfitting(self, line: str) -> Line:
        """Judge a line whose cells do not line up with the headings."""
        cells = cells_of(line, self.delimiter)
        if COMMENT_MARK.match(line) or MESSAGE.match(line):
            return Line(Role.TEXT, cells)
        if not cells:  # its quotation marks are wrong
            is_row = self.delimiter in line and any(map(are_numerals, map(str.split, line.split(self.delimiter))))
            return Line(Role.DAMAGED if is_row else Role.TEXT, cells)
        if self.is_spaced or len(cells) == 1:
            cells = without_vector_brackets(line).split()
        kinds = [kind_of(cell) for cell in cells]
        if Kind.WORD not in kinds:
            is_timestamp = Kind.NUMBER not in kinds and kinds[0] is not self.kinds[0]
            return Line(Role.TEXT if is_timestamp else Role.DAMAGED, cells)
        if any(map(is_label, cells[:1])) or COST.search(cells[0]):
            return Line(Role.TEXT, cells)
        return Line(
            self._role_of_start(cells, kinds, is_delimited=not self.is_spaced and self.delimiter in line), cells
        )

    def _role_of_start(self, cells: Sequence[str], kinds: Sequence[Kind], is_delimited: bool) -> Role:
        """The role of a line of words and numbers, by how far it starts as a row does."""
        numbers = 0
        for k in self.figures:
            if k >= len(cells) or kinds[k] not in (self.kinds[k], Kind.BLANK):
                break
            numbers += kinds[k] is Kind.NUMBER
        has_unit = len(cells) > 1 and kinds[0] is self.kinds[0] is Kind.NUMBER and is_unit(cells[1])
        if numbers > 1 or (has_unit and kinds.count(Kind.NUMBER) == self.width):
            return Role.DAMAGED
        if is_delimited and numbers:
            return Role.DAMAGED if len(cells) > self.width or kinds[0] is Kind.NUMBER else Role.MISFIT
        if is_delimited and len(cells) > self.width and Kind.NUMBER in kinds:
            return Role.MISFIT
        if numbers and kinds[0] is Kind.NUMBER:
            return Role.BEGUN
        figures = len(self.figures)
        ends_as_a_row = figures > 1 and kinds.count(Kind.NUMBER) == figures and are_numerals(cells[-figures:])
        if self.is_spaced and self.kinds[0] is Kind.WORD and ends_as_a_row and not CLOSING.search(" ".join(cells)):
            return Role.DAMAGED  # its name has a space
        is_short_row = self.is_spaced and numbers and kinds.count(Kind.WORD) == 1 and len(cells) < self.width
        return Role.MISFIT if is_short_row else Role.TEXT


def _is_cost(label: str) -> bool:
    """Whether a row's label names what the run has cost. "wall" and "cpu" alone may as well name a case."""
    return bool(COST.search(label)) and "wall" not in label.lower().split() and label.lower() != "cpu"
