"""The headings and columns of a table in memory: a DataFrame, a Dataset, a mapping, a structured array or records.

They are told apart by their attributes, so that neither pandas nor xarray has to be imported for a plain mapping.
"""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from simulators._support import TRUE_NAME, RawTable, WantedNames, clean

from ..._errors import CampaignError

Columns = list[tuple[Hashable, Any]]  # each key with a list, an array, a pandas Series or a DataArray


def as_raw_table(data: Any, source: str, wanted: WantedNames) -> RawTable:
    """The table's columns, as arrays of any shape."""
    columns = _columns_of(data)
    headings = [_heading(key, wanted) for key, _ in columns]
    attrs = getattr(data, "attrs", None)
    attrs = attrs if isinstance(attrs, Mapping) else {}
    return RawTable(source, headings, [column for _, column in columns], rows=None, attrs=attrs)


def _columns_of(data: Any) -> Columns:
    if hasattr(data, "data_vars"):
        return _of_dataset(data)
    if hasattr(data, "to_dataset") and getattr(data, "name", None) is not None:  # a DataArray
        return _of_dataset(data.to_dataset())
    if hasattr(data, "iloc") and data.ndim == 2:
        return _of_frame(data)
    if hasattr(data, "keys"):
        return [(key, _as_column(data[key])) for key in data.keys()]  # noqa: SIM118  (a Series iterates over values)
    if hasattr(data, "columns") and hasattr(data, "to_pandas"):  # a table of Arrow or of Polars
        return _of_frame(data.to_pandas())
    if getattr(getattr(data, "dtype", None), "names", None):
        return [(name, data[name]) for name in data.dtype.names]

    records = [_as_record(row) for row in data] if isinstance(data, Sequence) and not hasattr(data, "_asdict") else []
    records = records or [_as_record(data)]
    if any(record is None for record in records):
        raise CampaignError(
            "A table is a file, a DataFrame, a Dataset, a mapping of columns, a structured array, or a list of dicts "
            f"or of named tuples. This {type(data).__name__} does not name its columns."
        )
    return _of_records([record for record in records if record is not None])


def _of_dataset(dataset: Any) -> Columns:
    true_names = {key: array.attrs[TRUE_NAME] for key, array in dataset.variables.items() if TRUE_NAME in array.attrs}
    dataset = dataset.rename(true_names)
    return [(key, dataset[key]) for key in dataset.variables]


def _of_frame(frame: Any) -> Columns:
    """The columns, and then each level of the index that none of them repeats. One with no name may mark a total."""
    plain = frame.reset_index(drop=True)
    columns = [(key, plain.iloc[:, position]) for position, key in enumerate(frame.columns)]
    taken = {clean(key) for key in frame.columns}
    for level, name in enumerate(frame.index.names):
        key = "" if name is None or clean(name) in taken else name
        columns.append((key, frame.index.get_level_values(level).to_series(index=plain.index)))
    return columns


def _as_column(column: Any) -> Any:
    """A column may map each row's label to its value, as `DataFrame.to_dict` makes it."""
    if not isinstance(column, Mapping):
        return column
    return _series(list(column.values()), list(column))


def _series(values: Sequence[Any], labels: Sequence[Hashable]) -> Any:
    """The values, each with its own type. NaN is a blank here, as it is in the DataFrame that they may come from."""
    import pandas as pd

    cells = np.empty(len(values), object)
    for index, value in enumerate(values):
        cells[index] = None if isinstance(value, float | np.floating) and np.isnan(value) else value
    return pd.Series(cells, pd.Index(labels, tupleize_cols=False), object)


def _as_record(row: Any) -> Mapping[Hashable, Any] | None:
    if hasattr(row, "_asdict"):
        return row._asdict()
    if dataclasses.is_dataclass(row) and not isinstance(row, type):
        return {field.name: getattr(row, field.name) for field in dataclasses.fields(row)}
    return {key: row[key] for key in row.keys()} if hasattr(row, "keys") else None  # noqa: SIM118


def _of_records(records: Sequence[Mapping[Hashable, Any]]) -> Columns:
    """A column for each key that any record has. A record that lacks the key is blank there."""
    keys = dict.fromkeys(key for record in records for key in record)
    return [(key, _series([record.get(key) for record in records], range(len(records)))) for key in keys]


def _heading(key: Hashable, wanted: WantedNames) -> str:
    """One heading for a key of several levels, such as ("T", 1850), ("x", "m") or ("inputs", "x")."""
    if not isinstance(key, tuple):
        return clean(key)
    levels = [clean(level) for level in key if clean(level) and not str(level).startswith("Unnamed: ")]
    if len(levels) < 2:
        return "".join(levels)
    first, *others = levels
    if wanted.may_be_cell("_".join(levels)):
        return "_".join(levels)
    if wanted.among([first]):  # what follows is its unit, or says that it is something else, such as "std"
        return f"{first} [{' '.join(others).strip('[]')}]"
    return levels[-1]
