"""Whether a table goes on after some lines of text, or whether the numbers below them are something else.

The best evidence is a counter: a first column of steps or times, which the next row either continues or breaks.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property, lru_cache
from typing import NamedTuple

from ._numbers import Kind, kind_of, parse_number
from ._splitting import form_of
from ._units import are_units
from ._words import CLOSING, COST, COUNTER, EVENT, FINAL, HEADLINE, MESSAGE, STATISTIC, is_label, is_sentence

# A counter's step may grow by this factor, as an adaptive time step does, and still be taken for its next.
_MOST_GROWTH = 10
# Steps that differ by less than this share are equal, since a printed time is rounded.
_STEP_TOLERANCE = 0.02


class Verdict(Enum):
    GOES_ON = "goes on"
    ENDED = "ended"
    ANOTHER_TABLE = "another table has begun"
    IN_DOUBT = "in doubt"


@dataclass(slots=True)
class Gap:
    """What has stood below a table's last row."""

    lines: int = 0  # of text, not counting blank lines, rules and comments
    last: str = ""  # the last of them
    is_set_apart: bool = False  # by a blank line or a rule
    only_messages: bool = True
    closes: bool = False  # whether it has words that come when a table is over
    has_costs: bool = False
    has_headline: bool = False

    def add(self, line: str) -> None:
        self.lines += 1
        signs = _signs(form_of(line))
        if self.last and signs.are_units:  # the line above them may be a header
            return
        self.last = line.rstrip()
        if not signs.is_message:
            self.only_messages = False
            self.closes |= signs.closes
            self.has_costs |= signs.has_costs
            self.has_headline |= signs.has_headline


class _Signs(NamedTuple):
    are_units: bool
    is_message: bool
    closes: bool
    has_costs: bool
    has_headline: bool


@lru_cache(maxsize=1024)
def _signs(form: bytes) -> _Signs:
    """What the lines of one form say of the table above them."""
    line = form.decode()
    return _Signs(
        are_units(["1" if word == "0" else word.replace("0/", "1/") for word in line.split()]),
        bool(MESSAGE.match(line)),
        *(bool(words.search(line)) for words in (CLOSING, COST, HEADLINE)),
    )


class Pace(NamedTuple):
    """The step by which a column counts."""

    column: int
    step: float

    def leads(self, earlier: Sequence[str], later: Sequence[str]) -> bool:
        """Whether one row is exactly this step on from another."""
        if self.column >= min(len(earlier), len(later)):
            return False
        step = _value(later[self.column]) - _value(earlier[self.column])
        return math.isclose(step, self.step, rel_tol=_STEP_TOLERANCE)


@dataclass
class Counter:
    """The first column of numbers, as far as it shows whether it counts."""

    column: int = 0
    heading: str = ""
    first: str = ""
    latest: list[str] = field(default_factory=list)

    @cached_property
    def _steps(self) -> list[float]:
        """Its latest steps, or none unless they all go one way."""
        steps = [later - earlier for earlier, later in itertools.pairwise(map(_value, self.latest))]
        return steps if all(step > 0 for step in steps) or all(step < 0 for step in steps) else []

    def _of(self, cells: Sequence[str]) -> float:
        return _value(cells[self.column]) if self.column < len(cells) else math.nan

    def counts(self) -> bool:
        steps = self._steps
        if COUNTER.match(self.heading):
            return bool(steps) or len(self.latest) == 1
        return len(steps) > 1 and math.isclose(min(steps), max(steps), rel_tol=_STEP_TOLERANCE)

    def is_broken_by(self, cells: Sequence[str]) -> bool:
        """Whether it counts, and a row has a number there that cannot be its next."""
        return self.counts() and not math.isnan(self._of(cells)) and not self.is_continued_by(cells)

    def pace(self) -> "Pace":
        """Its last step, which it must have made."""
        return Pace(self.column, self._steps[-1])

    def is_next(self, cells: Sequence[str]) -> bool:
        """Whether a row's cell is exactly one step on."""
        steps = self._steps
        return bool(steps) and math.isclose(
            self._of(cells) - _value(self.latest[-1]), steps[-1], rel_tol=_STEP_TOLERANCE
        )

    def is_continued_by(self, cells: Sequence[str]) -> bool:
        """Whether a row's cell could be its next value."""
        if not self.latest:
            return False
        step = self._of(cells) - _value(self.latest[-1])
        steps = self._steps
        if not steps:
            return len(self.latest) == 1 and step > 0 and self.counts()
        return step / steps[-1] > 0 and abs(step) <= _MOST_GROWTH * max(map(abs, steps))

    def is_restarted_by(self, cells: Sequence[str]) -> bool:
        """Whether a row's cell is its first value again, or its last."""
        return bool(self.latest) and self._of(cells) in (_value(self.first), _value(self.latest[-1]))


@lru_cache(maxsize=64)  # each is recalled for several rows
def _value(cell: str) -> float:
    try:
        return parse_number(cell.replace(",", "."))
    except ValueError:
        return math.nan


def verdict(gap: Gap, words: Sequence[str], headings: Sequence[str], counter: Counter, cells: Sequence[str]) -> Verdict:
    """Judge a line below a gap, which has the `cells` of a row.

    `words` are the cells of the gap's last line, which may be the header of another table.
    """
    if gap.only_messages:
        return Verdict.GOES_ON
    may_be_header = len(words) == len(headings) and _may_be_headings(words)
    if may_be_header and (not read_as_a_phrase(words) or words[0] == headings[0]):
        return _below_a_header(gap, words, headings, counter, cells)
    if counter.is_next(cells):
        return Verdict.GOES_ON
    if may_be_header and gap.is_set_apart and any(map(STATISTIC.fullmatch, words)):
        return Verdict.ENDED
    if FINAL.search(gap.last) and not (gap.has_costs or gap.has_headline):
        return Verdict.GOES_ON

    announces = gap.has_headline or is_label(gap.last)
    starts_anew = gap.is_set_apart and (announces or gap.closes or may_be_header)
    if counter.is_broken_by(cells) and not counter.is_restarted_by(cells):
        return Verdict.ENDED if announces or starts_anew else Verdict.IN_DOUBT
    if starts_anew and gap.has_costs and not counter.is_continued_by(cells):
        return Verdict.ENDED
    return Verdict.IN_DOUBT if starts_anew or gap.has_headline else Verdict.GOES_ON


def _below_a_header(
    gap: Gap, words: Sequence[str], headings: Sequence[str], counter: Counter, cells: Sequence[str]
) -> Verdict:
    """Judge a row below a line that has a word for each of its cells."""
    if read_as_a_phrase(words):  # "step size reduced" under "step y z", or else another table of steps
        return Verdict.IN_DOUBT
    if any(word and word in headings for word in words):
        return Verdict.ANOTHER_TABLE
    if counter.is_next(cells):
        return Verdict.IN_DOUBT if gap.is_set_apart else Verdict.GOES_ON
    return Verdict.ENDED if gap.is_set_apart or counter.is_broken_by(cells) else Verdict.IN_DOUBT


def verdict_on_damage(
    gap: Gap, words: Sequence[str], headings: Sequence[str], counter: Counter, cells: Sequence[str]
) -> Verdict:
    """Judge a line of numbers below a gap, which has too few `cells` for a row, or too many."""
    if gap.only_messages:
        return Verdict.GOES_ON
    if len(words) == len(cells) and _may_be_headings(words) and not read_as_a_phrase(words):
        return Verdict.ANOTHER_TABLE if words[0] == headings[0] else Verdict.ENDED
    if counter.counts():
        is_ours = counter.is_next(cells) or (counter.is_continued_by(cells) and not gap.closes)
    else:
        is_ours = not (gap.closes or gap.is_set_apart or is_label(gap.last))
    return Verdict.GOES_ON if is_ours else Verdict.ENDED


def is_other_header(words: Sequence[str], headings: Sequence[str]) -> bool:
    """Whether the words of a comment are the header of another table, and no remark on the rows of this one."""
    if len(words) < 2 or not _may_be_headings(words):
        return False
    return (words[0] == headings[0] and not read_as_a_phrase(words)) or sum(map(bool, map(COST.search, words))) > 1


def _may_be_headings(words: Sequence[str]) -> bool:
    has_numbers = any(kind_of(word) is Kind.NUMBER for word in words)
    if is_label(words[0]) and is_sentence(" ".join(words).split()):  # as in "GAMG:  Solving for p"
        return False
    return not (has_numbers or is_sentence(words) or words[-1].endswith((".", "!", ":")) or MESSAGE.match(words[0]))


def read_as_a_phrase(words: Sequence[str]) -> bool:
    """Whether these are plain words, as in "Reducing time step", and not symbols or names, as in "Step PotEng"."""
    first, *rest = " ".join(words).split() or [""]
    are_plain = all(word.isalpha() and word.islower() for word in (first.lower(), *rest))
    is_event = bool(rest) and all(map(str.istitle, (first, *rest))) and bool(EVENT.fullmatch(rest[-1]))
    return (are_plain or is_event) and any(len(word) > 3 or word.lower() == "ok" for word in (first, *rest))
