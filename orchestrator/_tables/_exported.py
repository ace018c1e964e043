"""What an export of runs says of itself, beside the runs' values.

It is said in ordinary columns, row by row, so that it survives sorting, filtering, joining and any file format.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field

from .._errors import CampaignError
from .._stored import Inputs, Stored, from_json_object, to_json_object
from ._table import Table

DEFINITION = "definition"
EXCUSED = "excused"
GUESSED = "guessed"

# An added column's name is looked for with up to this many underscores after it.
_MOST_UNDERSCORES = 4
# This tells a definition from the text in a column of the user's that has the same heading.
_START_OF_A_DEFINITION = '{"inputs":'


@dataclass(frozen=True, slots=True)
class AxisNote(Stored):
    """What a heading cannot say of the coordinates along one dimension of a field."""

    ends: list[str]  # the first and the last, by which coordinates that were converted since are told apart
    labels: str  # what they are, as the `kind` of a `GridAxis` says
    unit: str = ""
    calendar: str = ""


@dataclass(frozen=True, slots=True)
class Definition(Stored):
    """The simulator that made a run, as the exporting campaign knew it."""

    inputs: list[str]
    outputs: list[str]
    constants: Inputs = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    code: str | None = None  # the digest of its code
    axes: dict[str, AxisNote] = field(default_factory=dict)  # by dimension
    use: str | None = None  # the `same_as` model that brought the run to its simulator, if one did

    @property
    def text(self) -> str:
        """The definition as a cell holds it, which is as one line of JSON."""
        parts = {key: part for key, part in to_json_object(self).items() if part or key in ("inputs", "outputs")}
        return json.dumps(parts, ensure_ascii=False, separators=(",", ":"))


def added_name(name: str, taken: Iterable[str]) -> str:
    """Name a column that an export adds. It gets more underscores than any of the user's names that is like it."""
    alike = [len(other) for other in taken if other.casefold().rstrip("_") == name.casefold().rstrip("_")]
    return name.ljust(max(alike, default=0) + 1, "_")


def possible_names(names: Iterable[str], variables: Iterable[str]) -> list[str]:
    """Return all that `added_name` may have made of these names, less the variables that are read as such."""
    taken = {variable.casefold() for variable in variables}
    spellings = [name + "_" * count for name in names for count in range(_MOST_UNDERSCORES + 1)]
    return [spelling for spelling in dict.fromkeys(spellings) if spelling.casefold() not in taken]


def added_column(table: Table, name: str) -> list[str]:
    """Return the cells of a column that an export adds, in a table that was read with its `possible_names`."""
    found = [spelling for spelling in possible_names([name], ()) if spelling in table.texts]
    return table.texts[found[-1]] if found else [""] * len(table.rows)


def definitions_in(table: Table) -> list[Definition | None]:
    """Return each row's definition, if it has one. Rows with the same text share one object."""
    cells = added_column(table, DEFINITION)
    read: dict[str, Definition | None] = {}
    for index, cell in enumerate(cells):
        if cell in read:
            continue
        try:
            is_definition = cell.startswith(_START_OF_A_DEFINITION)
            read[cell] = from_json_object(Definition, json.loads(cell)) if is_definition else None
        except (ValueError, RecursionError):
            raise CampaignError(
                f"{table.where(index, DEFINITION)} is damaged. Export the runs again, or delete that column."
            ) from None
    return [read[cell] for cell in cells]
