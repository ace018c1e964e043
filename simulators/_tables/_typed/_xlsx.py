"""The parts of an .xlsx workbook, read as XML by their names alone, so that Strict Open XML is read too.

openpyxl gives a cell's formula or its stored result but not both, and makes every empty cell before a formatted one.
"""

import datetime
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils import range_boundaries
from openpyxl.utils.cell import coordinate_to_tuple
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

from .._errors import check_size

Place = tuple[int, int]  # a row and a column, each counted from 1
Value = str | float | bool

# These built-in formats are dates in Chinese, Japanese and Korean editions, and openpyxl does not list them.
_LOCAL_DATE_FORMATS = (*range(27, 37), *range(50, 59))


class Area(NamedTuple):
    top: int
    left: int
    bottom: int
    right: int


class Formula(NamedTuple):
    text: str  # as it is written at `origin`. It is empty for one that fills an array.
    origin: Place  # a formula that was filled down or across is stored only in its first cell


@dataclass(frozen=True, slots=True)
class Sheet:
    values: dict[Place, Value] = field(default_factory=dict)  # of the cells that have one. A date is text.
    formulas: dict[Place, Formula] = field(default_factory=dict)
    merged: list[Area] = field(default_factory=list)


def is_true(flag: str | None) -> bool:
    return flag in ("1", "true")


def _name(tag: str) -> str:
    return tag.rpartition("}")[2]


def _area(reference: str) -> Area:
    left, top, right, bottom = range_boundaries(reference)
    return Area(int(top), int(left), int(bottom), int(right))


def _text(element: Element) -> str:
    """A string, whose runs may each have a font. Its phonetic guide is left out."""
    pieces = [*element.iterfind("{*}t"), *element.iterfind("{*}r/{*}t")]
    text = "".join(piece.text or "" for piece in pieces)
    return re.sub("_x(00[0-9A-Fa-f]{2})_", lambda match: chr(int(match[1], 16)), text)  # as a line break is stored


class Workbook:
    """What all of a workbook's sheets share. `calculation` holds the attributes that say how it is calculated."""

    def __init__(self, archive: zipfile.ZipFile, source: str) -> None:
        self._archive = archive
        self._source = source
        self._cells_in_ranges = 0  # one short formula can claim to fill a whole sheet
        main = dict(self._related("").values())["officeDocument"]
        book = self._parse(main)
        related = self._related(main)
        parts = dict(related.values())

        self.sheets: dict[str, str] = {}  # the part of each visible sheet, by its title
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            attributes = {_name(key): value for key, value in sheet.items()}
            kind, part = related.get(attributes.get("id", ""), ("", ""))
            if kind == "worksheet" and attributes.get("state", "visible") == "visible":
                self.sheets[attributes["name"]] = part
        self.calculation = {key: value for found in book.iterfind("{*}calcPr") for key, value in found.items()}
        starts_in_1904 = any(is_true(found.get("date1904")) for found in book.iterfind("{*}workbookPr"))
        self._epoch = MAC_EPOCH if starts_in_1904 else WINDOWS_EPOCH

        names = set(archive.namelist())
        has_strings = parts.get("sharedStrings") in names
        self._strings = [_text(item) for item in self._elements(parts["sharedStrings"], "si")] if has_strings else []
        self._date_formats = self._read_date_formats(parts["styles"]) if parts.get("styles") in names else {}

    def _parse(self, part: str) -> Element:
        return ElementTree.fromstring(self._archive.read(part))

    def _elements(self, part: str, *names: str) -> Iterator[Element]:
        """A large part's elements of these names, each of which is let go once it has been read."""
        with self._archive.open(part) as file:
            for _, element in ElementTree.iterparse(file):
                if _name(element.tag) in names:
                    yield element
                    element.clear()

    def _related(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and the name of each part that this one refers to, by the reference's id."""
        folder, file = posixpath.split(part)
        related = {}
        for link in self._parse(posixpath.join(folder, "_rels", f"{file}.rels")):
            target = posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")
            related[link.attrib["Id"]] = (posixpath.basename(link.attrib["Type"]), target)
        return related

    def _read_date_formats(self, part: str) -> dict[int, str]:
        """The format of each style that shows a number as a date or a time."""
        styles = self._parse(part)
        codes = dict.fromkeys(_LOCAL_DATE_FORMATS, "yyyy-mm-dd") | BUILTIN_FORMATS
        for custom in styles.iterfind("{*}numFmts/{*}numFmt"):
            codes[int(custom.attrib["numFmtId"])] = custom.get("formatCode", "")
        used = [codes.get(int(style.get("numFmtId", 0)), "") for style in styles.iterfind("{*}cellXfs/{*}xf")]
        dates = {code for code in set(used) if is_date_format(code)}
        return {style: code for style, code in enumerate(used) if code in dates}

    def read_sheet(self, title: str) -> Sheet:
        sheet = Sheet()
        shared: dict[str | None, Formula] = {}
        row = 0
        for element in self._elements(self.sheets[title], "row", "mergeCell"):
            if _name(element.tag) == "mergeCell":
                sheet.merged.append(_area(element.attrib["ref"]))
                continue
            row = int(float(element.get("r", row + 1)))
            column = 0
            for cell in element.iterfind("{*}c"):
                place = coordinate_to_tuple(cell.attrib["r"]) if cell.get("r") else (row, column + 1)
                column = place[1]
                self._read_cell(cell, place, sheet, shared)
            check_size(self._source, 1, len(sheet.values) + len(sheet.formulas))
        return sheet

    def _read_cell(self, cell: Element, place: Place, sheet: Sheet, shared: dict[str | None, Formula]) -> None:
        children = {_name(child.tag): child for child in cell}
        value = self._value(cell, children)
        if value is not None:
            if place in sheet.values or min(place) < 1:
                raise ValueError(f"the cell in row {place[0]} and column {place[1]} is out of place")
            sheet.values[place] = value
        if "f" not in children:
            return
        written = children["f"]
        formula = Formula(written.text or "", place)
        if written.get("t") == "shared":
            formula = shared.setdefault(written.get("si"), formula)
        elif written.get("ref"):  # its results fill a range, whose other cells look like plain values
            area = _area(written.attrib["ref"])
            rows = range(area.top, area.bottom + 1)
            columns = range(area.left, area.right + 1)
            self._cells_in_ranges += len(rows) * len(columns)
            check_size(self._source, self._cells_in_ranges, 1)
            formula = Formula("", place)
            sheet.formulas.update({(row, column): formula for row in rows for column in columns})
        sheet.formulas[place] = formula

    def _value(self, cell: Element, children: dict[str, Element]) -> Value | None:
        kind = cell.get("t", "n")
        if "is" in children:
            return _text(children["is"])
        if "v" not in children:
            return None
        stored = children["v"].text
        if not stored:
            return "" if kind in ("s", "str") else None  # a formula may give the empty text
        if kind == "s":
            return self._strings[int(stored)]
        if kind == "b":
            return is_true(stored)
        if kind != "n":  # a formula's text, an error such as #DIV/0!, or a date in ISO form
            return stored
        number = int(stored) if re.fullmatch(r"-?\d{1,20}", stored) else float(stored)
        date_format = self._date_formats.get(int(cell.get("s") or 0))
        return self._date(number, date_format) if date_format else number

    def _date(self, days: float, date_format: str) -> str:
        try:
            date: datetime.datetime = from_excel(days, self._epoch, timedelta=is_timedelta_format(date_format))
        except (OverflowError, ValueError):
            return "#VALUE!"
        return str(date)
