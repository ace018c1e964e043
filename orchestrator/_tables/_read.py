"""Read tables of runs and points as people save them, and refuse what is ambiguous."""

import codecs
import csv
import math
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from simulators import hint, parse_number

from .._errors import CampaignError

LARGEST_FILE = 256 * 2**20  # bytes
_TITLE_LINES = 100
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp850", "mac_roman", "latin-1")
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' \u00a0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


@dataclass(frozen=True, slots=True)
class Table:
    """The wanted columns that a source has. Missing numbers are NaN."""

    source: str
    headings: list[str]
    numbers: dict[str, Any]
    texts: dict[str, list[str]]
    rows: Sequence[int]  # as the user would count them
    failed: set[tuple[str, int]] = field(default_factory=set)  # cells that say "NaN" or "inf", as against blanks

    def where(self, index: int, name: str | None = None) -> str:
        return f"{self.source}, row {self.rows[index]}" + (f', column "{name}"' if name else "")

    def require(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self.numbers:
                spare = [heading for heading in self.headings if heading and heading not in self.numbers]
                raise CampaignError(
                    f'{self.source} has no column "{name}".' + (f" {hint(name, spare)}" if spare else "")
                )

    def complete(self, names: Sequence[str]) -> dict[str, Any]:
        """These columns, which must hold a finite number in every row."""
        self.require(names)
        for name in names:
            if len(bad := np.flatnonzero(~np.isfinite(self.numbers[name]))):
                raise CampaignError(f"{self.where(bad[0], name)}: a finite number is needed here.")
        return {name: self.numbers[name] for name in names}


def read_table(data: Any, numbers: Sequence[str], texts: Sequence[str] = ()) -> Table:
    """Read a text table, a NetCDF file, a DataFrame, a Dataset or a mapping of columns."""
    if not isinstance(data, str | os.PathLike):
        return _from_columns(data, "The table", numbers, texts)
    try:
        with open(data, "rb") as file:
            too_large = os.fstat(file.fileno()).st_size > LARGEST_FILE
            raw = b"" if too_large else file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise CampaignError(f"Cannot read {data}: {error.strerror}.") from None
    if too_large or len(raw) > LARGEST_FILE:
        raise CampaignError(f"{data} is over the {LARGEST_FILE >> 20} MB that a table may be. Split it.")
    if raw.startswith((b"CDF\x01", b"CDF\x02", b"\x89HDF")):
        return _from_columns(_netcdf(raw, Path(data)), str(data), numbers, texts)
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise CampaignError(f"{data} is a workbook or an archive, not a text table. Save it as CSV.")
    return _from_text(decode(raw, [*numbers, *texts]), str(data), numbers, texts)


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
        page = max(_CODE_PAGES, key=lambda page: sum(name in raw[:65536].decode(page, "replace") for name in names))
        return raw.decode(page, "replace")


def _netcdf(raw: bytes, path: Path) -> Any:
    import io

    import xarray as xr

    try:
        return xr.load_dataset(
            io.BytesIO(raw), engine="scipy" if raw.startswith(b"CDF") else "h5netcdf", decode_timedelta=False
        )
    except (OSError, ValueError, TypeError) as error:
        raise CampaignError(f"{path} is not a whole NetCDF file: {error}") from None


def _clean(heading: Any) -> str:
    return unicodedata.normalize("NFC", str(heading).replace("\ufeff", "").strip().strip("\"'").strip())


def _match(headings: Sequence[str], names: Sequence[str]) -> dict[str, list[int]]:
    """The positions of each name's headings: exact ones, or else those in another case that no other name claims."""
    found = {}
    exact = {name: [k for k, heading in enumerate(headings) if heading == _clean(name)] for name in names}
    claimed = {k for positions in exact.values() for k in positions}
    for name in names:
        rivals = [other for other in names if other.casefold() == name.casefold() and not exact[other]]
        loose = [
            k
            for k, heading in enumerate(headings)
            if heading.casefold() == _clean(name).casefold() and k not in claimed
        ]
        if positions := exact[name] or (loose if len(rivals) == 1 else []):
            found[name] = positions
    return found


def _positions(headings: Sequence[str], names: Sequence[str], source: str) -> dict[str, int]:
    matches = _match(headings, names)
    for name, positions in matches.items():
        if len(positions) > 1:
            raise CampaignError(
                f'{source}: columns {positions[0] + 1} and {positions[1] + 1} could both be "{name}". Rename one.'
            )
    return {name: positions[0] for name, positions in matches.items()}


def _from_columns(data: Any, source: str, numbers: Sequence[str], texts: Sequence[str]) -> Table:
    if not hasattr(data, "keys"):
        raise CampaignError(f"A table is a file, a DataFrame, a Dataset or a mapping, not a {type(data).__name__}.")
    keys = list(data.variables if hasattr(data, "data_vars") else data.keys())
    headings = [_clean(key) for key in keys]
    columns = {name: data[keys[k]] for name, k in _positions(headings, [*numbers, *texts], source).items()}
    if columns and all(hasattr(column, "dims") for column in columns.values()):
        import xarray as xr

        columns = dict(zip(columns, xr.broadcast(*columns.values()), strict=True))
    try:
        flat = dict(
            zip(columns, (a.ravel() for a in np.broadcast_arrays(*map(np.asarray, columns.values()))), strict=True)
        )
    except ValueError:
        lengths = ", ".join(f"{name} has {np.size(column)}" for name, column in columns.items())
        raise CampaignError(f"{source} has columns of different lengths: {lengths}.") from None
    table = Table(source, headings, {}, {}, range(1, 1 + len(next(iter(flat.values()), ()))))
    for name, values in flat.items():
        if name in numbers and values.dtype.kind in "biuf":
            table.numbers[name] = values.astype(float)
            continue
        cells = [value.decode(errors="replace") if isinstance(value, bytes) else str(value) for value in values]
        if name in numbers:
            table.numbers.update(_to_numbers(table, {name: cells}, ","))
        else:
            table.texts[name] = ["" if cell.lower() in _MISSING else cell for cell in cells]
    return table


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
    comment = re.match(r"\s*#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])", line)
    return bool(comment) or not line.strip(' \t\r\n,;|"-=:\x1a\u00a0')


def _find_header(lines: list[str], names: Sequence[str], source: str) -> tuple[int, str, list[str]]:
    """The line and delimiter that give the most wanted names. A title may hold some too, but no data follows it."""
    options = []
    for index, line in enumerate(lines[:_TITLE_LINES]):
        following = next((other for other in lines[index + 1 : index + _TITLE_LINES] if not _is_blank(other)), "")
        for delimiter in ";\t,| ":
            headings = [_clean(cell) for cell in _cells(line.lstrip("\ufeff").lstrip("#%"), delimiter)]
            if count := len(_match(headings, names)):
                cells = _cells(following, delimiter)
                data = sum(bool(re.fullmatch(r"[+\-\u2212]?[\d.,]+([eEdD]?[+-]?\d+)?", cell)) for cell in cells)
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


def _from_text(text: str, source: str, numbers: Sequence[str], texts: Sequence[str]) -> Table:
    lines = [line + "\n" for line in re.split(r"\r\n|\r|\n", text)]
    top, delimiter, headings = _find_header(lines, [*numbers, *texts], source)
    positions, body = _positions(headings, [*numbers, *texts], source), lines[top + 1 :]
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
    # R writes row names with no heading above them.
    named = all(len(cells) == len(headings) + 1 for _, cells in records) and any(cells[-1] for _, cells in records)
    counted = [cells[0] for _, cells in records] == [str(n + 1) for n in range(len(records))] and len(records) > 2
    skip = int(named and (counted or all(body[i].startswith('"') for i, _ in records)))
    table = Table(source, headings, {}, {}, [top + 2 + i for i, _ in records])
    # Where a delimiter marks each cell, a row may leave off its trailing empty ones, but only those of text.
    fewest = (
        len(headings) if delimiter == " " else 1 + max((positions[n] for n in numbers if n in positions), default=0)
    )
    for index, (_, cells) in enumerate(records):
        if len(cells) - skip < fewest or any(cells[skip + len(headings) :]):
            raise CampaignError(f"{table.where(index)} has {len(cells) - skip} cells, under {len(headings)} headings.")
    columns = {
        name: [cells[skip + k] if skip + k < len(cells) else "" for _, cells in records]
        for name, k in positions.items()
    }
    table.numbers.update(_to_numbers(table, {name: columns[name] for name in numbers if name in columns}, delimiter))
    table.texts.update(
        {name: [re.sub(r"^'(?=[=+\-@])", "", c) for c in columns[name]] for name in texts if name in columns}
    )
    return table


def _decimal_mark(cell: str) -> str | None:
    """The decimal mark that this cell proves the table to use."""
    marks = re.findall("[.,]", cell)
    if not marks or _COULD_BE_THOUSANDS.fullmatch(cell) or not re.match(r"[+\-\u2212]?[\d.,]", cell):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else None


def _to_numbers(table: Table, columns: dict[str, list[str]], delimiter: str) -> dict[str, Any]:
    commas = any("," in cell for cells in columns.values() for cell in cells)
    proven = {_decimal_mark(cell) for cells in columns.values() for cell in cells} - {None} if commas else {"."}
    mark = proven.pop() if len(proven) == 1 else "," if delimiter == ";" and not proven else None

    def number(cell: str) -> float:
        if cell.lower() in _MISSING:
            return math.nan
        # Among decimal commas, "1.234" may be a value pasted from elsewhere, so it is refused too.
        if _COULD_BE_THOUSANDS.fullmatch(cell) and (mark is None or (mark == "," and "." in cell)):
            raise ValueError(f'"{cell}" could have a decimal mark or a thousands separator. Save without separators')
        if mark is None and "," in cell:
            raise ValueError(f'"{cell}" has a decimal comma, but other cells have decimal points. Use one throughout')
        if (grouped := _GROUPED.fullmatch(cell)) and grouped[1] != (mark or "."):
            cell = cell.replace(grouped[1], "")
        return parse_number(cell.replace(",", ".") if mark == "," and cell.count(",") == 1 else cell)

    result = {}
    for name, cells in columns.items():
        values = result[name] = np.empty(len(cells))
        for index, cell in enumerate(cells):
            try:
                values[index] = number(cell.strip())
            except ValueError as error:
                raise CampaignError(f"{table.where(index, name)}: {error}.") from None
        odd = np.flatnonzero(~np.isfinite(values))
        table.failed.update((name, int(i)) for i in odd if re.search("nan|inf", cells[i], re.IGNORECASE))
    return result
