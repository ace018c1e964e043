"""Outputs that a program gives beside their names, as in "y = 1" or "y: 1"."""

import re
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from .._errors import SimulatorError
from .._tables import (
    COMMENT_MARK,
    FINAL,
    STATISTIC,
    Kind,
    WantedNames,
    bare_lines,
    is_cut_short,
    kind_of,
    split_unit,
    unit_after,
)

# A comma between digits stays in the value, so that "1,5" fails and is never read as 1.
_VALUE = r"[^\s,;]++(?:,\d[^\s,;]*+)*+"
# What shows that a number goes on after a space. It stays in the value, which then fails.
_REST_OF_A_NUMBER = re.compile(
    r"(?<=[=:\s+-]\d) \d{3}\b|(?<=[=:\s+-]\d\d) \d{3}\b|(?<=[=:\s+-]\d\d\d) \d{3}\b"  # 1 234.5
    r"| ++[eEdD][+-]\d++\b| *+[x*\N{MULTIPLICATION SIGN}] *+10(?:\^|\*\*)\S++"  # 1.5 E+03 and 1.5 x 10^3
    r"| ++[+-] *+[\d.]++(?:[eE][+-]?\d++)?[ij]\b"  # 1.5 + 2i
    r"| ++(?:d|days?|h|hours?|min|minutes?|ft) ++\d[\d.]*+ ?(?:h|hours?|min|minutes?|s|sec|seconds?|in)\b"  # 2 min 30 s
)
_UNIT = r"[ \t]*+(?:\[[^\[\]\n]{1,40}+\]|\([^()\n]{1,40}+\))"
# A line that opens with one word and then = or :.
_OPENS_WITH_A_KEY = re.compile(r"[ \t]*+[^\s=:]++[ \t]*+[=:]")
# The end of an earlier pair, as before y in "x = 2, y = 1" and in "x = 2 y = 1".
_END_OF_A_PAIR = re.compile(r"(?:[,;]|[\d.][ \t])[ \t]*+$")
_ABOUT_THE_VALUE = re.compile(r"\b(?:error|change|residual|tolerance|uncertainty) (?:in|of|on|for) ++$", re.IGNORECASE)
_NOT_THE_RESULT = re.compile(r"\b(?:initial|target|requested|reference)\b", re.IGNORECASE)
# What a pair is about is judged by this many characters before it.
_CONTEXT = 60
# A unit is looked for in this many characters after a value.
_REST_OF_THE_LINE = re.compile(r".{0,80}")
# The format of an output is judged by this many of its earlier values.
_VALUES_RECALLED = 5


class Rank(IntEnum):
    """How surely a pair is meant as the output. A later pair replaces one of its own rank or a lower."""

    ABOUT_IT = 0  # "error in y = 0.1"
    IN_PASSING = 1  # "at the wall y = 1"
    STATED = 2  # "y = 1", "x = 2, y = 1" and "final y = 1"


class Pair(NamedTuple):
    key: str  # the name as the program spelt it
    value: str
    rank: Rank
    line: int  # counted from 1
    start: int  # where its value starts in the text
    end: int  # and where it ends
    is_aside: bool  # whether it is a comment, or speaks of something like the mean or the initial value
    is_announced: bool  # as the value that counts, as in "final y = 1"

    def unit_in(self, text: str, name: str) -> str:
        """The unit after its value or else in its key, unless that is a part of the output's name."""
        rest = _REST_OF_THE_LINE.match(text, self.end)
        in_key = "" if split_unit(name).unit else split_unit(self.key).unit
        return unit_after(rest[0] if rest else "") or in_key


def pairs(text: str, wanted: WantedNames, with_units: bool = False) -> dict[str, Pair]:
    """Each output's last pair, of the highest rank that it has. `with_units` finds "y [K] = 1" and not "y = 1"."""
    by_rank: dict[Rank, dict[str, Pair]] = {rank: {} for rank in Rank}
    earlier: dict[str, list[str]] = {}
    for pair in _all_pairs(text, wanted, _UNIT if with_units else ""):
        key = pair.key
        values = earlier.setdefault(key, [])
        may_break_off = pair.end == len(text) and len(values) > 1 and not wanted.texts
        if may_break_off and is_cut_short(pair.value, values[-_VALUES_RECALLED:]):
            raise SimulatorError(f'The last value of "{key}", {pair.value}, breaks off. If it is whole, add a newline.')
        values.append(pair.value)
        by_rank[pair.rank][key] = pair
    found: dict[str, Pair] = {}
    for rank in Rank:
        found |= wanted.values_in(by_rank[rank])
    return found


def _all_pairs(text: str, wanted: WantedNames, unit: str) -> Iterator[Pair]:
    names = "|".join(map(re.escape, sorted(wanted.names, key=len, reverse=True)))
    # The name must start a word: for y, this finds "error in y = 0.1" and not "dy = 0.1".
    pattern = re.compile(rf"(?<![^\s,;])((?:{names}){unit})[ \t]*+[=:][ \t]*+({_VALUE})?", re.IGNORECASE)
    line = 1
    line_start = 0
    counted = 0  # the line ends before this place have been counted
    opens_with_a_key = _OPENS_WITH_A_KEY.match(text)
    for match in pattern.finditer(text):
        start = match.start()
        new_lines = text.count("\n", counted, start)
        if new_lines:
            line += new_lines
            line_start = text.rfind("\n", counted, start) + 1
            opens_with_a_key = _OPENS_WITH_A_KEY.match(text, line_start)
        counted = start
        before = text[max(line_start, start - _CONTEXT) : start]
        rest = _REST_OF_A_NUMBER.match(text, match.end())
        value = (match[2] or "") + (rest[0] if rest else "")
        context = _context(before, bool(opens_with_a_key), kind_of(value) is Kind.NUMBER)
        yield Pair(
            match[1],
            value,
            context.rank,
            line,
            match.end() - len(match[2] or ""),
            match.end(),
            context.is_aside,
            context.is_announced,
        )


class _Context(NamedTuple):
    rank: Rank
    is_aside: bool
    is_announced: bool


def _context(before: str, opens_with_a_key: bool, is_number: bool) -> _Context:
    """What the text before a pair on its line says of it."""
    last_word = "".join(before.split()[-1:])
    is_announced = is_number and bool(FINAL.fullmatch(last_word.rstrip(":,")))
    if opens_with_a_key and (not before.strip() or _END_OF_A_PAIR.search(before)):
        return _Context(Rank.STATED, is_aside=False, is_announced=is_announced)
    if _ABOUT_THE_VALUE.search(before):
        return _Context(Rank.ABOUT_IT, is_aside=True, is_announced=False)
    qualifier = " ".join(re.split("[,;:]", before)[-1].split()[-2:])  # as in "mean y" and "mean of y"
    if COMMENT_MARK.match(before) or STATISTIC.search(qualifier) or _NOT_THE_RESULT.search(qualifier):
        return _Context(Rank.IN_PASSING, is_aside=True, is_announced=False)
    return _Context(Rank.STATED if is_announced else Rank.IN_PASSING, is_aside=False, is_announced=is_announced)


def labelled_numbers(text: str, wanted: WantedNames) -> dict[str, str]:
    """Lines that are a number and a name and no more, in either order, as in the results files that Dakota reads."""
    found = {}
    for line in bare_lines(text):
        kinds = [kind_of(cell) for cell in line.cells]
        if len(kinds) == 2 and not line.is_comment and kinds.count(Kind.WORD) == 1:
            label = kinds.index(Kind.WORD)
            found[line.cells[label]] = line.cells[1 - label]
    return wanted.values_in(found)
