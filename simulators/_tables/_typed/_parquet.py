"""Parquet files, and folders of them. They need pyarrow, which is the extra "parquet"."""

import importlib.util
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import TableError, check_size
from .._names import WantedNames
from .._raw_table import RawTable
from ._selection import table_of
from ._stored import Contents, StoredArray, check_unpacked_size

if TYPE_CHECKING:
    import pyarrow as pa
    import pyarrow.parquet as pq

_ROW = "row"  # the dimension along the table's rows
# Arrow and pandas keep their own descriptions of a table under these keys of its metadata.
_PRIVATE_KEYS = ("ARROW:schema", "pandas", "PANDAS_ATTRS")


class Part(NamedTuple):
    """One file of a table."""

    data: bytes
    keys: Mapping[str, str | None]  # the columns that its folders' names give, as in "model=wing/"


def read_parquet(data: bytes, source: str, wanted: WantedNames) -> list[RawTable]:
    return [read_parts([Part(data, {})], source, wanted)]


def read_parts(parts: Sequence[Part], source: str, wanted: WantedNames) -> RawTable:
    """The table that has the rows of all these parts."""
    if importlib.util.find_spec("pyarrow") is None:
        raise TableError(f'{source} is Parquet, which needs the "parquet" extra: pip install pyarrow.')
    import pandas  # noqa: F401  (pyarrow uses it, and each child process would otherwise import it anew)
    import pyarrow.compute
    import pyarrow.parquet  # noqa: F401

    return table_of(partial(_contents, parts, source), "Parquet", source, wanted)


def _contents(parts: Sequence[Part], source: str) -> Contents:
    import pyarrow as pa
    import pyarrow.parquet as pq

    files = [
        pq.ParquetFile(pa.BufferReader(part.data), pre_buffer=False, page_checksum_verification=True) for part in parts
    ]
    counts = [file.metadata.num_rows for file in files]
    rows = sum(counts)
    check_size(source, rows, 1)
    schema = pa.unify_schemas([file.schema_arrow for file in files], promote_options="permissive")

    arrays = {}
    for column in schema:
        whole = cache(partial(_read_column, files, column, source))
        for path, leaf in _leaves(column):
            arrays[path] = _stored(whole, path, leaf, rows, _count_values(files, path), source)
    for name in dict.fromkeys(name for part in parts for name in part.keys):
        values = np.array([part.keys.get(name) for part in parts], object)
        arrays.setdefault((name,), StoredArray((rows,), partial(np.repeat, values, counts), (_ROW,)))
    ranges = [_range_index(file) for file in files]
    for name in ranges[0]:
        load = partial(_joined_ranges, [found[name] for found in ranges], counts)
        arrays.setdefault((name,), StoredArray((rows,), load, (_ROW,)))
    return Contents(arrays, _attributes(schema), has_rows=True)


def _leaves(column: "pa.Field", path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], "pa.Field"]]:
    """The column, or else the members of the struct that it is."""
    import pyarrow as pa

    if pa.types.is_struct(column.type):
        for member in column.type:
            yield from _leaves(member, (*path, column.name))
    else:
        yield (*path, column.name), column


def _chunks(files: Sequence["pq.ParquetFile"], path: tuple[str, ...]) -> Iterator["pq.ColumnChunkMetaData"]:
    """What the files' footers say of each stored piece of a column."""
    prefix = ".".join(path) + "."
    for file in files:
        positions = _positions_by_prefix(file).get(prefix, [])
        for group in range(file.metadata.num_row_groups):
            yield from map(file.metadata.row_group(group).column, positions)


@cache  # which ends with the child process
def _positions_by_prefix(file: "pq.ParquetFile") -> dict[str, list[int]]:
    positions: dict[str, list[int]] = {}
    for position in range(file.metadata.num_columns):
        prefix = ""
        for word in file.schema.column(position).path.split("."):
            prefix += word + "."
            positions.setdefault(prefix, []).append(position)
    return positions


def _count_values(files: Sequence["pq.ParquetFile"], path: tuple[str, ...]) -> int:
    return sum(chunk.num_values for chunk in _chunks(files, path))


def _read_column(files: Sequence["pq.ParquetFile"], column: "pa.Field", source: str) -> "pa.Array":
    """One column of all the parts. It is null in a part that lacks it."""
    import pyarrow as pa

    check_unpacked_size(source, sum(chunk.total_uncompressed_size for chunk in _chunks(files, (column.name,))))
    pieces = []
    for file in files:
        if column.name in file.schema_arrow.names:
            piece = file.read([column.name], use_threads=False).column(column.name)
        else:
            piece = pa.chunked_array([pa.nulls(file.metadata.num_rows, column.type)])
        if len(piece) != file.metadata.num_rows:
            raise ValueError(f'"{column.name}" has {len(piece):,} of its {file.metadata.num_rows:,} rows')
        pieces += piece.cast(column.type).chunks
    return pa.chunked_array(pieces, column.type).combine_chunks()


def _is_list(kind: "pa.DataType") -> bool:
    import pyarrow as pa

    return pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)


def _stored(
    whole: Callable[[], "pa.Array"], path: tuple[str, ...], leaf: "pa.Field", rows: int, values: int, source: str
) -> StoredArray:
    """A column of lists has a further dimension for each level of them. Until it is read, only its size is known."""
    import pyarrow as pa
    import pyarrow.compute as pc

    kind = leaf.type
    depth = 0
    while _is_list(kind):
        kind = kind.value_type
        depth += 1
    if isinstance(kind, pa.FixedShapeTensorType):
        depth += len(kind.shape)

    def load() -> NDArray[Any]:
        column = pc.struct_field(whole(), list(path[1:])) if len(path) > 1 else whole()
        return _as_array(column, f'{source}: "{path[-1]}"')

    name = path[-1]
    own_dims = [f"{name}_dim"] if depth == 1 else [f"{name}_dim{k}" for k in range(depth)]
    own_sizes = [math.ceil(values / max(rows, 1)), *[1] * (depth - 1)] if depth else []
    metadata = {key.decode(errors="replace"): value for key, value in (leaf.metadata or {}).items()}
    unit = metadata.get("units") or metadata.get("unit")
    attrs = {"units": unit.decode(errors="replace")} if unit else {}
    is_text = not depth and (pa.types.is_string(kind) or pa.types.is_large_string(kind))
    return StoredArray((rows, *own_sizes), load, (_ROW, *own_dims), attrs, may_label_rows=is_text)


def _as_array(column: "pa.Array", what: str) -> NDArray[Any]:
    """The values, with NaN or None for a null."""
    import pyarrow as pa

    if isinstance(column.type, pa.FixedShapeTensorType):
        cells = _as_array(column.storage, what).reshape(len(column), *column.type.shape)
        return cells.transpose(0, *(axis + 1 for axis in column.type.permutation or range(cells.ndim - 1)))
    if pa.types.is_dictionary(column.type):
        return _as_array(column.dictionary_decode(), what)
    if _is_list(column.type):
        return _stacked(column, what)
    if pa.types.is_decimal(column.type):  # Arrow's own cast to a float can be off in the last digit
        return np.array([np.nan if value is None else float(value) for value in column.to_pylist()])
    if pa.types.is_integer(column.type) and column.null_count:  # a float would lose the last digits of a seed
        return np.array(column.to_pylist(), object)
    return column.to_numpy(zero_copy_only=False)


def _stacked(column: "pa.Array", what: str) -> NDArray[Any]:
    """Lists of one length as the rows of an array. A list that is null or empty is missing in every cell."""
    lengths = column.value_lengths().fill_null(0).to_numpy()
    is_given = lengths > 0
    length = int(lengths.max(initial=0))
    if (lengths[is_given] != length).any():
        raise TableError(f"{what} has lists of {lengths[is_given].min()} to {length} values. They need one length.")
    cells = _as_array(column.flatten(), what)
    shape = (len(column), length, *cells.shape[1:])
    check_size(what, 1, math.prod(shape))
    if is_given.all():
        return cells.reshape(shape)
    stack = np.full(shape, np.nan, float if cells.dtype.kind in "biuf" else object)
    stack[is_given] = cells.reshape(int(is_given.sum()), *shape[1:])
    return stack


def _range_index(file: "pq.ParquetFile") -> dict[str, range]:
    """pandas stores an index of evenly spaced integers by its ends alone, and not as a column."""
    indexes = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    return {
        str(index["name"]): range(index["start"], index["stop"], index["step"])
        for index in indexes
        if isinstance(index, dict) and index.get("kind") == "range" and index.get("name") is not None
    }


def _joined_ranges(ranges: Sequence[range], counts: Sequence[int]) -> NDArray[np.int64]:
    if [len(each) for each in ranges] != counts:
        raise ValueError("its pandas index has another length than its columns")
    return np.concatenate([np.arange(each.start, each.stop, each.step) for each in ranges])


def _attributes(schema: "pa.Schema") -> dict[str, Any]:
    """The file's metadata as text, with the `attrs` of the DataFrame that it was saved from."""
    stored = (schema.metadata or {}).items()
    metadata = {key.decode(errors="replace"): value.decode(errors="replace") for key, value in stored}
    public = {key: value for key, value in metadata.items() if key not in _PRIVATE_KEYS}
    return public | json.loads(metadata.get("PANDAS_ATTRS", "{}"))
