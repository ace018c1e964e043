"""A table as it was read, and how its headings are matched to the names that are wanted."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simulators import hint

from .._errors import CampaignError

MOST_ROWS, MOST_VALUES = 5_000_000, 50_000_000


@dataclass(frozen=True, slots=True)
class Table:
    """The wanted columns that a source has. Missing numbers are NaN."""

    source: str
    headings: list[str]
    numbers: dict[str, Any]
    texts: dict[str, list[str]]
    rows: Sequence[int]  # as the user would count them
    failed: set[tuple[str, int]] = field(default_factory=set)  # cells that say "NaN" or "inf", as against blanks
    dims: dict[str, dict[str, int]] = field(default_factory=dict)  # each column's, before they were flattened
    choices: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # these columns' numbers are positions
    fields: Mapping[str, Any] = field(default_factory=dict)  # a DataArray over the rows; its number is each one's mean

    def where(self, index: int, name: str | None = None) -> str:
        return f"{self.source}, row {self.rows[index]}" + (f', column "{name}"' if name else "")

    def require(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self.numbers:
                spare = [heading for heading in self.headings[:1000] if heading and heading not in self.numbers]
                raise CampaignError(
                    f'{self.source} has no column "{name}".' + (f" {hint(name, spare)}" if spare else "")
                )

    def complete(self, names: Sequence[str]) -> dict[str, Any]:
        """These columns, which must hold a finite number, or a choice, in every row."""
        self.require(names)
        for name in names:
            if len(bad := np.flatnonzero(~np.isfinite(self.numbers[name]))):
                raise CampaignError(f"{self.where(bad[0], name)}: {self.need(name)}")
        return {
            n: np.array(self.choices[n])[self.numbers[n].astype(int)] if n in self.choices else self.numbers[n]
            for n in names
        }

    def need(self, name: str) -> str:
        what = f"one of {', '.join(map(str, self.choices[name]))}" if name in self.choices else "a finite number"
        return f"{what} is needed here."

    def require_scalars(self, outputs: Iterable[str], inputs: Sequence[str], beside: Iterable[str] = ()) -> None:
        """Refuse a variable with several values for one run, which flattening would pass off as several runs.

        The outputs are functions of `inputs`, and may be repeated along the dimensions of those `beside` them.
        """
        spanned = {dim for name in (*inputs, *beside) for dim in self.dims.get(name, ())}
        for output in (output for output in outputs if self.dims.get(output)):
            own = self.dims[output]
            odd = [
                (output, dim, "the inputs do not") for dim in own if dim not in spanned and (spanned or len(own) > 1)
            ]
            odd += [
                (name, dim, f'"{output}" does not')
                for name in inputs
                for dim in self.dims.get(name, ())
                if dim not in own
            ]
            for name, dim, other in odd[-1:]:
                raise CampaignError(
                    f'{self.source}: "{name}" has {self.dims[name][dim]} values along the dimension "{dim}", which '
                    f"{other} share. A variable is one number for each run: select or average along that dimension, "
                    "or declare an output's dims."
                )


def check_size(source: str, rows: int, columns: int) -> None:
    if rows > MOST_ROWS or rows * columns > MOST_VALUES:
        raise CampaignError(
            f"{source} has {rows:,} rows of {columns:,} wanted columns, over the {MOST_ROWS:,} rows or "
            f"{MOST_VALUES:,} values that a table may have. Split it."
        )


def clean(heading: Any) -> str:
    return unicodedata.normalize("NFC", str(heading).replace("\ufeff", "").strip().strip("\"'").strip())


class Names:
    """The names that are wanted, ready to be looked for in many lines."""

    def __init__(self, names: Iterable[str]) -> None:
        self._alike: dict[str, dict[str, str]] = {}  # by folded case, each name's heading
        for name in names:
            self._alike.setdefault(clean(name).casefold(), {})[name] = clean(name)

    def among(self, headings: Sequence[str]) -> dict[str, list[int]]:
        """Where each name's headings are: exact ones, or else those in another case that no other name claims."""
        groups: dict[str, list[int]] = {}
        for k, heading in enumerate(headings):
            groups.setdefault(heading.casefold(), []).append(k)
        found: dict[str, list[int]] = {}
        for folded in (folded for folded in groups if folded in self._alike):
            exact = {
                name: [k for k in groups[folded] if headings[k] == own] for name, own in self._alike[folded].items()
            }
            claimed, rivals = {k for positions in exact.values() for k in positions}, [n for n in exact if not exact[n]]
            loose = [k for k in groups[folded] if k not in claimed] if len(rivals) == 1 else []
            found |= {name: positions or loose for name, positions in exact.items() if positions or loose}
        return found


def positions_of(headings: Sequence[str], names: Sequence[str], source: str) -> dict[str, int]:
    matches = Names(names).among(headings)
    for name, positions in matches.items():
        if len(positions) > 1:
            raise CampaignError(
                f'{source}: columns {positions[0] + 1} and {positions[1] + 1} could both be "{name}". Rename one.'
            )
    return {name: matches[name][0] for name in names if name in matches}
