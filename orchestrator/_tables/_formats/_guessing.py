"""Telling from a file's arrays alone which of them are fields, for a campaign file that is yet to be written.

A field is a variable that is an array for each run.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from simulators._support import RawTable, WantedNames


def fields_among_arrays(raw: RawTable, names: Sequence[str]) -> tuple[dict[str, Sequence[str]], set[str]] | None:
    """Those of these variables that have dimensions beyond the runs', and all the variables along such dimensions."""
    # The runs lie along the dimension that most plain variables have. With none, they are a grid of coordinates.
    dims_of = {heading: _dims(heading, column) for heading, column in zip(raw.headings, raw.columns, strict=True)}
    plain_dims = Counter(dims[0] for heading, dims in dims_of.items() if len(dims) == 1 and dims[0] != heading)
    positions = WantedNames(names).positions(raw.headings, raw.source)
    wanted_dims = {name: dims_of[raw.headings[position]] for name, position in positions.items()}
    shared = [dim for dim, _ in plain_dims.most_common() if any(dim in dims for dims in wanted_dims.values())]
    if not shared:
        return None
    run_dim = shared[0]
    fields: dict[str, Sequence[str]] = {
        name: [dim for dim in dims if dim != run_dim]
        for name, dims in wanted_dims.items()
        if run_dim in dims and len(dims) > 1
    }
    if not fields:
        return None
    return fields, {heading for heading, dims in dims_of.items() if dims != (run_dim,)}


def _dims(heading: str, column: Any) -> tuple[str, ...]:
    """Where dimensions have no names, arrays with as many rows share their first, and the others get made-up ones."""
    if getattr(column, "dims", None) is not None:
        return tuple(map(str, column.dims))
    if not column.shape:
        return ()
    rows, *sizes = column.shape
    own = [f"{heading}_dim"] if len(sizes) == 1 else [f"{heading}_dim{k}" for k in range(len(sizes))]
    return (f"{rows} rows", *own)
