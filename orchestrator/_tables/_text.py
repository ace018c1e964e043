"""Text tables: their encoding, header and delimiter."""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator, Sequence

from .._errors import CampaignError
from ._numbers import to_numbers
from ._summaries import is_summary_label, without_summaries
from ._table import Names, Table, check_size, clean, positions_of

_TITLE_LINES = 100
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp850", "mac_roman", "latin-1")
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decode(raw: bytes, names: Sequence[str] = ()) -> str:
    """The text of a file. Numbers are ASCII, so a code page is chosen by the names that it makes appear."""
    for mark, encoding in _BOMS.items():
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    if 4 * raw[:200].count(0) > len(raw[:200]):
        return raw.decode("utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be", "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        starts, telling = (
            {page: raw[:65536].decode(page, "replace") for page in _CODE_PAGES},
            [n for n in names if not n.isascii()],
        )
        return raw.decode(max(starts, key=lambda page: sum(name in starts[page] for name in telling)), "replace")


def _split(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each record's first line, counted from 0, and its cells."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader, start = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True), 0
    try:
        for cells in reader:
            yield start, [cell.strip() for cell in cells]
            start = reader.line_num
    except csv.Error as error:
        raise _Unsplittable(start, str(error)) from None


class _Unsplittable(Exception):
    pass


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(_split([line], delimiter), (0, []))[1]
    except _Unsplittable:
        return []
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_blank(line: str) -> bool:
    """Whether a line is empty, a rule or a comment. A spreadsheet's error, such as #DIV/0!, is no comment."""
    comment = re.match(r"\s*#(?!N/A|[A-Z/0_]+[!?]|#+[,;\t])", line)
    return bool(comment) or not line.strip().strip(' \t\r\n,;|"-=:\x1a\u00a0')


def _find_header(lines: list[str], names: Sequence[str], source: str, delimiters: str) -> tuple[int, str, list[str]]:
    """The line and delimiter that give the most wanted names. A title may hold some too, but no data follows it."""
    options, wanted = [], Names(names)
    for index, line in enumerate(lines[:_TITLE_LINES]):
        following = next((other for other in lines[index + 1 : index + _TITLE_LINES] if not _is_blank(other)), "")
        for delimiter in delimiters:
            headings = [clean(cell) for cell in _cells(line.lstrip("\ufeff").lstrip("#%"), delimiter)]
            if count := len(wanted.among(headings)):
                cells = _cells(following, delimiter)
                data = sum(bool(re.fullmatch(r"[+\-\u2212]?[\d.,]++([eEdD]?[+-]?\d++)?", cell)) for cell in cells)
                options.append(
                    (
                        (count, min(data, count), len(cells) == len(headings), count - len(headings)),
                        index,
                        delimiter,
                        headings,
                    )
                )
    if not options:
        first = next((line.strip() for line in lines if line.strip()), None)
        seen = f'It starts: "{first[:80]}"' if first else "It is empty."
        raise CampaignError(f"{source} has no header row that names {', '.join(names[:8])}. {seen}")
    return max(options, key=lambda option: option[0])[1:]


def names_found(text: str, names: Sequence[str]) -> int:
    """How many of the names a tab-separated table's header has."""
    try:
        headings = _find_header(text.split("\n", 2 * _TITLE_LINES), names, "", "\t")[2]
    except CampaignError:
        return 0
    return len(Names(names).among(headings))


def from_text(
    text: str, source: str, numbers: Sequence[str], texts: Sequence[str], delimiters: str = ";\t,| "
) -> Table:
    check_size(source, max(text.count("\n"), text.count("\r")) - 1, 1)
    lines = [line + "\n" for line in re.split(r"\r\n|\r|\n", text)]
    top, delimiter, headings = _find_header(lines, [*numbers, *texts], source, delimiters)
    positions, body = positions_of(headings, [*numbers, *texts], source), lines[top + 1 :]
    body = ["\n" if line.lstrip().startswith("#") and _is_blank(line) else line for line in body]
    try:
        records = [
            (i, cells)
            for i, cells in _split(body, delimiter)
            if not _is_blank(body[i]) and cells[: len(headings)] != headings
        ]
    except _Unsplittable as error:
        raise CampaignError(
            f"{source}, row {top + 2 + error.args[0]}: {error.args[1]}. Check its quotation marks."
        ) from None
    check_size(source, len(records), len(positions))
    # R writes row names with no heading above them.
    named = all(len(cells) == len(headings) + 1 for _, cells in records) and any(cells[-1] for _, cells in records)
    counted = [cells[0] for _, cells in records] == [str(n + 1) for n in range(len(records))] and len(records) > 2
    skip = int(named and (counted or all(body[i].startswith('"') for i, _ in records)))
    table = Table(source, headings, {}, {}, [top + 2 + i for i, _ in records])
    # Where a delimiter marks each cell, a row may leave off its trailing empty ones, but only those of text.
    fewest = (
        len(headings) if delimiter == " " else 1 + max((positions[n] for n in numbers if n in positions), default=0)
    )
    labels, of_numbers = [], {skip + positions[name] for name in numbers if name in positions}
    of_text = {skip + positions[name] for name in texts if name in positions}
    for index, (_, cells) in enumerate(records):
        for k in (
            k for k, cell in enumerate(cells) if cell[:1].isalpha() and k not in of_text and is_summary_label(cell)
        ):
            if k not in of_numbers or k == skip:
                labels.append((index, cells[k]))
                # Where the word leads a row of numbers, that row is no run, and is judged as a blank one.
                cells[:] = [""] * (skip + len(headings)) if k in of_numbers else cells
                break
        if len(cells) - skip < fewest or any(cells[skip + len(headings) :]):
            raise CampaignError(f"{table.where(index)} has {len(cells) - skip} cells, under {len(headings)} headings.")
    columns = {
        name: [cells[skip + k] if skip + k < len(cells) else "" for _, cells in records]
        for name, k in positions.items()
    }
    table.numbers.update(to_numbers(table, {name: columns[name] for name in numbers if name in columns}, delimiter))
    table.texts.update(
        {name: [re.sub(r"^'(?=[=+\-@])", "", c) for c in columns[name]] for name in texts if name in columns}
    )
    return without_summaries(table, labels)
