"""Find a program's scalar outputs in the text that it wrote."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from functools import cached_property

from .._errors import SimulatorError
from .._tables import Kind, WantedNames, bare_lines, kind_of, parse_number, tables_in_log, without_mark
from ._from_tables import Column, data_rows, last_columns, numbers_in
from ._json import json_values
from ._messages import OUTPUT, failing_the_run, output_number, quote_ending
from ._pairs import Pair, labelled_numbers, pairs
from ._stated_units import number_in_unit
from ._words import Classes, bare_values, labelled_words, last_word

# A line that could be a table's row: it has a digit, and no equals sign.
_MAY_BE_ROW = re.compile(r"^[^\d=\n]*+\d[^=\n]*+$", re.MULTILINE)


class _Output:
    """What a program wrote, whose tables are read once, and only if they are needed."""

    def __init__(self, text: str, source: str, names: Sequence[str], texts: Iterable[str]) -> None:
        self.text = text
        self.source = source
        self._wanted = WantedNames(names, texts)

    @cached_property
    def columns(self) -> dict[str, Column]:
        return self.columns_in(self.text)

    @cached_property
    def may_have_tables(self) -> bool:
        """Whether it mentions an output other than as the key of a pair."""
        return bool(self._wanted.mentions_in(self.text))

    def columns_in(self, text: str) -> dict[str, Column]:
        return last_columns(tables_in_log(text, self.source, self._wanted), self._wanted)


# A parser gives what it finds of the wanted outputs, which may be none.
Parser = Callable[[_Output, WantedNames], Mapping[str, object]]


def _json(output: _Output, wanted: WantedNames) -> Mapping[str, object]:
    return json_values(output.text, wanted)


def _value_of(pair: Pair, name: str, output: _Output) -> float:
    return number_in_unit(output_number(name, pair.value), pair.unit_in(output.text, name))


def _pairs(output: _Output, wanted: WantedNames) -> dict[str, float]:
    return {name: _value_of(pair, name, output) for name, pair in pairs(output.text, wanted).items()}


def _pairs_with_units(output: _Output, wanted: WantedNames) -> dict[str, float]:
    return {name: _value_of(pair, name, output) for name, pair in pairs(output.text, wanted, with_units=True).items()}


def _pairs_unless_tabled(output: _Output, wanted: WantedNames) -> dict[str, float]:
    """The pairs, but for those that a table's column outranks."""
    found = {}
    for name, pair in pairs(output.text, wanted).items():
        may_be_outranked = pair.is_aside or _MAY_BE_ROW.search(output.text, pair.end)
        column = output.columns.get(name) if may_be_outranked and output.may_have_tables else None
        if column is None or not _outranks(column, pair):
            found[name] = _value_of(pair, name, output)
    return found


def _outranks(column: Column, pair: Pair) -> bool:
    """Whether a column outranks a pair, which may echo the input above the table, or sum it up below."""
    rows = column.table.rows
    stands_apart = any(remark.line < rows[0] for remark in column.table.skipped[:1]) if rows else True
    if not rows or (stands_apart and len(rows) == 1):  # a line that only mentions the name, above some stray numbers
        return False
    if pair.key == column.name and not column.has_own_case():  # "T = 300" beside a column of times, t
        return False
    if pair.is_aside:
        return True
    if pair.line > column.last_line():
        return False
    is_another_letter = pair.key != column.name and column.has_own_case() and not pair.is_announced  # "n = 9" above N
    if is_another_letter or kind_of(pair.value) is not Kind.NUMBER:
        return True
    if _agree(pair.value, column.last()):
        return False
    first = numbers_in(column.name, column.table, column.positions[0], data_rows(column.table)[:1], allow_blanks=True)
    repeats_the_first = _agree(pair.value, first[0])
    if pair.line > rows[0]:
        return True
    if pair.is_announced or not (column.is_history() or repeats_the_first):  # a result, and then its details
        return False
    if column.is_history() and repeats_the_first:
        return True
    raise SimulatorError(
        f'"{column.name}" is {pair.value} on line {pair.line}, and {column.last():g} in the table that ends on line '
        f'{column.last_line()}. Say which counts, with parser = "pairs" or "table".'
    )


def _agree(text: str, tabled: float) -> bool:
    """Whether a pair's value is the table's, or rounds to it."""
    try:
        value = parse_number(text)
    except ValueError:
        return False
    if not (math.isfinite(value) and math.isfinite(tabled)):
        return False
    last_digit = 10.0 ** min(int(Decimal(repr(tabled)).as_tuple().exponent), 0)
    return abs(value - tabled) <= last_digit / 2


def _headed_tables(output: _Output, wanted: WantedNames) -> dict[str, float]:
    """The last number under each output's heading. Unless every output has a heading, it gives none."""
    columns = output.columns
    if not columns and all(without_mark(line) != line for line in output.text.splitlines() if _MAY_BE_ROW.match(line)):
        columns = output.columns_in("\n".join(map(without_mark, output.text.split("\n"))))  # every row is a comment
    if not columns.keys() >= set(wanted.names):
        return {}
    return {name: columns[name].last() for name in wanted.names}


def _bare_numbers(output: _Output, wanted: WantedNames) -> dict[str, str]:
    """A text that is one number for each output, in their order, and nothing else."""
    return _in_order([cell for line in bare_lines(output.text) for cell in line.cells], wanted)


def _last_bare_row(output: _Output, wanted: WantedNames) -> dict[str, str]:
    """The last line that is only numbers. A comment counts if there is no other such line."""
    rows = [line for line in bare_lines(output.text) if _are_values(line.cells)]
    rows = [line for line in rows if not line.is_comment] or rows
    return _in_order(rows[-1].cells, wanted) if rows else {}


def _labelled_numbers(output: _Output, wanted: WantedNames) -> dict[str, str]:
    return labelled_numbers(output.text, wanted)


def _are_values(cells: Sequence[str]) -> bool:
    return all(kind_of(cell) in (Kind.NUMBER, Kind.CODE) for cell in cells)


def _in_order(cells: Sequence[str], wanted: WantedNames) -> dict[str, str]:
    fits = len(cells) == len(wanted.names) and _are_values(cells)
    return dict(zip(wanted.names, cells, strict=True)) if fits else {}


# The parsers that each setting tries. Each is asked for what those before it did not find.
PARSERS: dict[str, list[Parser]] = {
    "auto": [_json, _pairs_unless_tabled, _headed_tables, _bare_numbers, _pairs_with_units, _labelled_numbers],
    "pairs": [_pairs, _pairs_with_units, _labelled_numbers],
    "json": [_json],
    "table": [_headed_tables, _last_bare_row],
}


def _words(output: _Output, classes: Classes, parser: str) -> dict[str, object]:
    """The classes that stand beside or under their names, in the layouts that this parser reads."""
    wanted = WantedNames(classes, texts=classes)
    found = json_values(output.text, wanted) if parser in ("auto", "json") else {}
    reads_pairs = parser in ("auto", "pairs")
    paired = pairs(output.text, wanted) if reads_pairs else {}
    for name in [name for name in classes if name not in found]:
        column = output.columns.get(name) if parser in ("auto", "table") else None
        if column and name in paired and not column.holds_any(classes[name]):  # it only mentions the name
            column = None
        word = last_word(output.text, classes[name], paired.get(name), column)
        if word is not None:
            found[name] = word
    missing = {name: choices for name, choices in classes.items() if name not in found}
    return found | labelled_words(output.text, missing) if missing and reads_pairs else found


@failing_the_run()
def parse_outputs(
    text: str,
    outputs: Sequence[str],
    parser: str,
    patterns: Mapping[str, str],
    source: str = OUTPUT,
    classes: Classes | None = None,
) -> dict[str, object]:
    """Each output's last value in the text. An output that has a pattern is found by that, and not by the parser.

    The `classes` are given as they were written, and the other outputs as numbers.
    """
    classes = classes or {}
    found: dict[str, object] = {}
    for name, pattern in patterns.items():
        matches = re.findall(pattern, text, re.MULTILINE)
        if not matches:
            raise SimulatorError(f'Nothing in {source} matches the pattern for "{name}", which is: {pattern}')
        found[name] = matches[-1]
    unmatched = [name for name in outputs if name not in found]
    words = {name: classes[name] for name in unmatched if name in classes}
    output = _Output(text, source, unmatched, texts=words)
    if words:
        found |= _words(output, words, parser)
        if found.keys().isdisjoint(unmatched) and parser in ("auto", "table"):
            found |= bare_values(text, unmatched, words, last_row=parser == "table")
    for parse in PARSERS[parser]:
        missing = [name for name in outputs if name not in found and name not in words]
        if missing:
            found.update(parse(output, WantedNames(missing)))
    missing = [name for name in outputs if name not in found]
    if missing:
        name = next((name for name in missing if name not in output.columns), missing[0])
        example = classes[name][0] if name in classes else 1.5
        raise SimulatorError(
            f'No value of "{name}" was found in {source}. {quote_ending(text)} Have the program write a line such as '
            f'"{name} = {example}", or say where the value is with output or patterns.'
        )
    return {
        name: output_number(name, value) if isinstance(value, str) and name not in classes else value
        for name, value in found.items()
    }
