"""NetCDF files of every version, and other HDF5 files, whose arrays have no named dimensions."""

import io
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._names import WantedNames
from .._raw_table import TRUE_NAME, RawTable
from ._netcdf_classic import classic_contents
from ._selection import table_of
from ._stored import Contents, StoredArray

# h5netcdf starts the name of a dimension with this, where the file gives it none.
_UNNAMED = "phony_dim_"


def read_classic(data: bytes, source: str, wanted: WantedNames) -> list[RawTable]:
    return [table_of(lambda: _tidied(classic_contents(data)), "NetCDF", source, wanted, may_crash=False)]


def read_hdf5(data: bytes, source: str, wanted: WantedNames) -> list[RawTable]:
    import h5netcdf
    import h5py  # noqa: F401  (or else each child process would import it anew)

    def contents() -> Contents:
        file = h5netcdf.File(io.BytesIO(data), "r", phony_dims="sort", decode_vlen_strings=True)
        return _tidied(Contents(dict(_arrays_in(file, file, ())), _plain(file.attrs)))

    return [table_of(contents, "NetCDF", source, wanted)]


def _arrays_in(file: Any, group: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], StoredArray]]:
    for name, variable in group.variables.items():
        are_named = not any(dim.startswith(_UNNAMED) for dim in variable.dimensions)
        array = StoredArray(
            variable.shape,
            partial(_loaded, file, (*path, name)),
            dims=tuple(variable.dimensions) if are_named else None,
            attrs=_plain(variable.attrs),
            itemsize=getattr(variable.dtype, "itemsize", 8),  # text of any length has the type `str`
            holds_characters=variable.dtype == "S1",
        )
        yield (*path, name), array
    for name, inner in group.groups.items():
        yield from _arrays_in(file, inner, (*path, name))


def _loaded(file: Any, path: tuple[str, ...]) -> NDArray[Any]:
    """It is found from the file, since a variable alone would not keep that open."""
    values = np.asarray(file["/".join(path)][...])
    return values if values.dtype.isnative else values.astype(values.dtype.newbyteorder("="))


def _plain(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes that are text or numbers. Others, such as references, mean nothing once the file is closed."""
    plain = {}
    for key, value in attrs.items():
        if isinstance(value, bytes):
            plain[key] = value.decode(errors="replace")
        elif isinstance(value, str) or np.asarray(value).dtype.kind in "biufU":
            plain[key] = value
    return plain


def _tidied(contents: Contents) -> Contents:
    return _under_true_names(_with_text_joined(contents))


def _under_true_names(contents: Contents) -> Contents:
    names = {
        path[-1]: str(array.attrs[TRUE_NAME]) for path, array in contents.arrays.items() if TRUE_NAME in array.attrs
    }
    arrays = {}
    for (*groups, name), array in contents.arrays.items():
        dims = array.dims and tuple(names.get(dim, dim) for dim in array.dims)
        attrs = {key: value for key, value in array.attrs.items() if key != TRUE_NAME}
        arrays[*groups, names.get(name, name)] = replace(array, dims=dims, attrs=attrs)
    return replace(contents, arrays=arrays)


def _with_text_joined(contents: Contents) -> Contents:
    """Make text of each array of characters whose last dimension serves only to spell it out."""
    other_dims: set[str] = set()
    for array in contents.arrays.values():
        dims = array.dims or ()
        other_dims.update(dims[:-1] if array.holds_characters else dims)
    arrays = dict(contents.arrays)
    for path, array in contents.arrays.items():
        if array.holds_characters and array.dims and array.dims[-1] not in other_dims:
            load = partial(_joined, array)
            arrays[path] = StoredArray(array.shape[:-1], load, array.dims[:-1], array.attrs, array.shape[-1])
    return replace(contents, arrays=arrays)


def _joined(array: StoredArray) -> NDArray[np.str_]:
    """C ends a text at its first zero byte, and Fortran pads one with spaces."""
    characters = np.ascontiguousarray(array.load())
    if not characters.size:
        return np.full(characters.shape[:-1], "")
    words = characters.view(f"S{characters.shape[-1]}").ravel().tolist()
    encoding = str(array.attrs.get("_Encoding", "utf-8"))
    texts = [word.partition(b"\0")[0].decode(encoding, "replace").rstrip() for word in words]
    return np.array(texts).reshape(characters.shape[:-1])
