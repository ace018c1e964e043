"""MATLAB's files: versions 4 to 7 through SciPy, version 7.3 through h5py, and Octave's text.

Each is first read as a tree of values, in MATLAB's own shapes. A struct is a dict, and a cell array is an array of
objects. So is each member of a struct array.
"""

import io
import itertools
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from .._errors import TableError
from .._names import WantedNames
from .._raw_table import RawTable
from ._octave import octave_variables
from ._selection import table_of
from ._stored import Contents, StoredArray, check_unpacked_size

_HEADER_BYTES = 128  # of version 5 and later. Its last two give the byte order.
_COMPRESSED = 15  # the type of an element that holds a variable as a zlib stream
# A zlib stream gives its first eight bytes, the tag with the variable's size, from fewer than this many.
_BYTES_TO_UNPACK_A_TAG = 4096


class _Object(NamedTuple):
    """A value that only MATLAB can read, such as a table or a string array."""

    kind: str


# For each class of object, the expression that makes plain arrays of one.
_CONVERSIONS = {
    "string": "cellstr({})",
    "categorical": "cellstr({})",
    "duration": "seconds({})",
    "sparse matrix": "full({})",
}


def read_version_4_to_7(data: bytes, source: str, wanted: WantedNames) -> list[RawTable]:
    import scipy.io  # noqa: F401  (or else each child process would import it anew)

    return _tables(partial(_read_with_scipy, data, source), source, wanted)


def read_version_7_3(data: bytes, source: str, wanted: WantedNames) -> list[RawTable]:
    import h5py  # noqa: F401

    return _tables(partial(_read_with_h5py, data, source), source, wanted)


def read_octave_text(data: bytes, source: str, wanted: WantedNames) -> list[RawTable]:
    return _tables(partial(octave_variables, data.decode(errors="replace"), source), source, wanted)


def _tables(read: Callable[[], Mapping[str, Any]], source: str, wanted: WantedNames) -> list[RawTable]:
    def contents() -> Contents:
        values = dict(_leaves(read(), ()))
        tables = [path for path, value in values.items() if isinstance(value, _Object) and "table" in value.kind]
        # The wanted columns may be inside the table, so what little lies beside it must not pass for the runs.
        found = wanted.among([path[-1] for path in values if path not in tables])
        numbers = {name for name in wanted.names if name not in wanted.texts}
        if tables and (len(tables) == len(values) or (numbers and not numbers & found.keys())):
            _refuse(values[tables[0]], tables[0], source)
        return Contents({path: _stored(value, path, source) for path, value in values.items()})

    return [table_of(contents, "MATLAB", source, wanted)]


def _refuse(value: _Object, path: tuple[str, ...], source: str) -> NoReturn:
    name = ".".join(path)
    if "table" in value.kind:
        advice = f"s = table2struct({name}, 'ToScalar', true); save('runs.mat', '-struct', 's'), or use writetable"
    elif value.kind in _CONVERSIONS:
        advice = f"{name} = {_CONVERSIONS[value.kind].format(name)}, and save it again"
    else:
        advice = "convert it to numbers or to a cell array of text, and save it again"
    raise TableError(f'{source}: "{name}" is a MATLAB {value.kind}, which cannot be read. In MATLAB: {advice}.')


def _leaves(members: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Every value that is no struct, with the names that lead to it."""
    for name, value in members.items():
        if _is_cell_array(value) and value.size and all(isinstance(cell, dict) for cell in value.flat):
            keys = dict.fromkeys(key for cell in value.flat for key in cell)
            value = {key: _map_cells(value, lambda cell, key=key: cell.get(key, np.empty(0))) for key in keys}
        if isinstance(value, dict):
            yield from _leaves(value, (*path, name))
        else:
            yield (*path, name), value


def _is_cell_array(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def _map_cells(cells: NDArray[Any], convert: Callable[..., Any]) -> NDArray[np.object_]:
    converted = np.empty(cells.shape, object)
    for index in np.ndindex(cells.shape):
        converted[index] = convert(cells[index])
    return converted


def _stored(value: Any, path: tuple[str, ...], source: str) -> StoredArray:
    """MATLAB has no vectors, only matrices of one row or column, so every dimension of length 1 is dropped."""
    if isinstance(value, _Object):
        return StoredArray((), partial(_refuse, value, path, source))
    if not _is_cell_array(value):
        return StoredArray(value.squeeze().shape, value.squeeze)
    value = _map_cells(value, lambda cell: cell.flat[0] if _is_cell_array(cell) and cell.size == 1 else cell)
    shapes = (cell.squeeze().shape for cell in value.flat if isinstance(cell, np.ndarray) and cell.size)
    shape = (*value.squeeze().shape, *next(shapes, ()))
    return StoredArray(shape, partial(_stacked, value.squeeze(), shape, path, source))


def _stacked(cells: NDArray[np.object_], shape: tuple[int, ...], path: tuple[str, ...], source: str) -> NDArray[Any]:
    """The cells' contents as one array. An empty cell is missing."""
    for cell in cells.flat:
        if isinstance(cell, _Object):
            _refuse(cell, path, source)
        if not isinstance(cell, np.ndarray) or (cell.size and cell.squeeze().shape != shape[cells.ndim :]):
            raise TableError(f'{source}: the cells of "{".".join(path)}" should hold values of one shape.')
    are_numbers = all(cell.dtype.kind in "biuf" for cell in cells.flat if cell.size)
    stack = np.full(shape, np.nan if are_numbers else None)
    for index in np.ndindex(cells.shape):
        if cells[index].size:
            stack[(*index, ...)] = cells[index].squeeze()
    return stack


def _read_with_scipy(data: bytes, source: str) -> dict[str, Any]:
    from scipy.io import matlab

    is_version_4 = 0 in data[:4]  # it starts with a small number, and has neither objects nor compression
    # SciPy calls every object "None", so that one would replace another if they were read together.
    files = [data] if is_version_4 else _file_for_each_variable(data, source)
    variables = {}
    for file in files:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", UserWarning)  # such as that the values may be corrupt
                loaded = matlab.loadmat(io.BytesIO(file))
        except (matlab.MatReadError, UserWarning) as error:
            raise ValueError(str(error)) from None
        for name, value in loaded.items():
            if isinstance(value, matlab.MatlabOpaque) and name == "None":
                name = value["s0"].item().decode(errors="replace")
            if not name.startswith("__"):
                variables[name] = _from_scipy(value)
    return variables


def _file_for_each_variable(data: bytes, source: str) -> Iterator[bytes]:
    """Split a file by the tag at the start of each variable, which gives its size before it is unpacked."""
    header = data[:_HEADER_BYTES]
    tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
    ends = [_HEADER_BYTES]
    unpacked = 0
    try:
        while ends[-1] < len(data):
            kind, size = tag.unpack_from(data, ends[-1])
            start = ends[-1] + tag.size
            ends.append(start + size)
            if kind == _COMPRESSED:
                packed = data[start : start + min(size, _BYTES_TO_UNPACK_A_TAG)]
                _, size = tag.unpack(zlib.decompressobj().decompress(packed, tag.size))
            unpacked += size
    except struct.error:
        raise ValueError("it ends in the tag of a variable") from None
    if ends[-1] > len(data):
        raise ValueError(f"it has {len(data):,} of its {ends[-1]:,} bytes")
    check_unpacked_size(source, unpacked)
    return (header + data[start:end] for start, end in itertools.pairwise(ends))


def _from_scipy(value: Any) -> Any:
    from scipy import sparse
    from scipy.io import matlab

    if isinstance(value, str):  # SciPy puts its complaint in place of a variable that it could not read
        raise ValueError(value)
    if isinstance(value, matlab.MatlabOpaque):
        kind = value["_Class" if "_Class" in (value.dtype.names or ()) else "s2"].flat[0]
        return _Object(kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind))
    if isinstance(value, matlab.MatlabObject | matlab.MatlabFunction):
        return _Object(getattr(value, "classname", "function handle"))
    if sparse.issparse(value):
        return _Object("sparse matrix")
    if value is None:  # a struct with no members
        return np.empty(0)
    if value.dtype.names:
        members = {name: _map_cells(value[name], _from_scipy) for name in value.dtype.names}
        return {name: cells.flat[0] for name, cells in members.items()} if value.size == 1 else members
    if value.dtype.kind == "U":  # the rows of a matrix of characters are padded with spaces
        return np.char.rstrip(value)
    return _map_cells(value, _from_scipy) if _is_cell_array(value) else value


def _read_with_h5py(data: bytes, source: str) -> dict[str, Any]:
    import h5py

    with h5py.File(io.BytesIO(data), "r") as file:  # HDF5 looks past MATLAB's 512 bytes of header by itself
        sizes: list[int] = []
        file.visititems(lambda _, node: sizes.append(getattr(node, "nbytes", 0)))
        check_unpacked_size(source, sum(sizes))
        return {name: _from_h5py(node) for name, node in file.items() if not name.startswith("#")}


def _from_h5py(node: Any) -> Any:
    import h5py

    kind = node.attrs.get("MATLAB_class", "")
    kind = kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)
    if "MATLAB_sparse" in node.attrs:
        return _Object("sparse matrix")
    if "MATLAB_object_decode" in node.attrs:
        return _Object(kind)
    if isinstance(node, h5py.Group):
        return {name: _from_h5py(member) for name, member in node.items()}
    if node.attrs.get("MATLAB_empty"):  # what it holds is its shape
        return np.empty(0)

    values = np.asarray(node[()]).T  # MATLAB stores columns first, so HDF5 has the dimensions in reverse
    if h5py.check_ref_dtype(node.dtype):
        return _map_cells(values, lambda reference: _from_h5py(node.file[reference]))
    if kind == "char":
        rows = np.atleast_2d(values).astype("<u2")
        return np.array([row.tobytes().decode("utf-16-le", "replace").rstrip() for row in rows])
    if values.dtype.names == ("real", "imag"):
        return values["real"] + 1j * values["imag"]
    return values.astype(bool) if kind == "logical" else values
