"""Finding out what a table of runs holds, before there is a system to read it by.

A field is a variable that is an array.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from emulation._support import split_names
from simulators._support import WantedNames

from .._errors import CampaignError
from .._tables import (
    DEFINITION,
    EXCUSED,
    GUESSED,
    MISSING,
    RUN,
    Dims,
    Table,
    fields_in,
    headings_in,
    read_table,
    varying_within_runs,
    wide_headings,
)
from ._infer_input import classes_of, is_number

# An export has all of these columns. They say how each run came about, and are no inputs.
_SIGNS_OF_AN_EXPORT = {"status", "origin", "started", "seconds", "reason"}
_ALSO_IN_AN_EXPORT = {RUN, "model", "revision", EXCUSED, GUESSED, DEFINITION}
# A heading in a list of names is looked for with up to this many commas in it.
_MOST_COMMAS = 3


@dataclass(frozen=True, slots=True)
class Survey:
    """A table's variables."""

    outputs: list[str]
    fields: Dims  # those of the outputs that are fields
    classes: dict[str, list[object]]  # the values of those that are words
    others: list[str]  # the headings of the columns that may be inputs
    texts: dict[str, list[str]]  # the cells of those columns
    table: Table  # with the outputs, and those of the others that are all numbers
    arrays: list[str]  # the names of other arrays, which cannot be inputs
    model: str | None  # the one model that every row names, if the table has a column for that


def survey(path: Path, outputs: str, dims: str) -> Survey:
    """Read a table, given the names of its outputs and of any columns of coordinates, each with commas between."""
    output_names = _names_in(outputs, path)
    dim_names = _names_in(dims, path) if dims else []
    fields: Dims = {}
    arrays: set[str] = set()
    if not dim_names:
        fields, arrays = fields_in(path, output_names)

    classes = _classes_among(path, output_names, fields)
    table = read_table(path, output_names, [*dim_names, "model"], classes, fields=fields)
    table.require_columns(output_names)
    for dim in dim_names:
        if dim not in table.texts:
            table.require_columns([dim])
    unclaimed = _unclaimed_headings(table, [*output_names, *dim_names], fields)
    others = [heading for heading in unclaimed if heading not in arrays]
    by_row = read_table(path, output_names, others, classes, fields=fields)
    if dim_names:
        fields = dict.fromkeys(varying_within_runs(by_row, output_names), dim_names)
        if not fields:
            raise CampaignError(
                f"In {path}, no output changes with {dims} while the other columns stay the same, so there is no "
                "series or map. Check --dims, or leave it out."
            )
        by_row = read_table(path, output_names, others, classes, fields=fields)

    numeric = [name for name in others if all(_may_be_number(cell) for cell in by_row.texts[name])]
    textual = [name for name in others if name not in numeric]
    models = set(table.texts.get("model", ()))
    coordinates = {dim for own in fields.values() for dim in own}
    return Survey(
        outputs=output_names,
        fields=fields,
        classes=classes,
        others=others,
        texts=by_row.texts,
        # The columns are read together, since one of them may prove which decimal mark the others use.
        table=read_table(path, [*output_names, *numeric], textual, classes, fields=fields),
        arrays=[heading for heading in unclaimed if heading in arrays and heading not in coordinates],
        model=models.pop() if len(models) == 1 else None,
    )


def _classes_among(path: Path, outputs: Sequence[str], fields: Dims) -> dict[str, list[object]]:
    """The values of each output whose column holds words."""
    scalars = [name for name in outputs if name not in fields]
    if not scalars:
        return {}
    try:
        texts = read_table(path, list(fields), scalars, fields=fields).texts
    except CampaignError:  # reading the outputs as numbers will say what is wrong
        return {}
    classes = {name: classes_of(name, texts[name]) for name in scalars if name in texts}
    return {name: values for name, values in classes.items() if values}


def _names_in(text: str, path: Path) -> list[str]:
    """Split a list of names at its commas, but not at those within one of the table's headings."""
    pieces = text.split(",")
    joined = [
        ",".join(pieces[start:end]).strip()
        for start in range(len(pieces))
        for end in range(start + 2, min(start + 1 + _MOST_COMMAS, len(pieces)) + 1)
    ]
    names = [name for name in split_names(text) if name]
    if not joined:
        return names
    headings = headings_in(path, [*names, *joined])
    return [name for name in split_names(text, [name for name in joined if name in headings]) if name]


def _unclaimed_headings(table: Table, names: Sequence[str], fields: Dims) -> list[str]:
    """The headings that are neither these names', nor those of a field's cells, nor an export's own."""
    positions = WantedNames(names).positions(table.headings, table.source)
    claimed = {table.headings[position] for position in positions.values()}
    claimed.update(itertools.chain(*wide_headings(table.headings, fields, names, table.source).values()))
    if set(table.headings) >= _SIGNS_OF_AN_EXPORT:
        for name in _SIGNS_OF_AN_EXPORT | _ALSO_IN_AN_EXPORT:
            # An export adds underscores to the name of a column of its own until no variable has that name.
            spellings = [heading for heading in table.headings if heading.rstrip("_") == name]
            claimed.add(max(spellings, key=len, default=name))
    return [heading for heading in dict.fromkeys(table.headings) if heading and heading not in claimed]


def _may_be_number(cell: str) -> bool:
    return is_number(cell) or cell.lower() in MISSING
