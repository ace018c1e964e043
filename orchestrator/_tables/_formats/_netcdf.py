"""NetCDF files as tables. Only the wanted variables are read, and only once their size is known.

A field is a variable that is an array.
"""

import contextlib
import importlib.util
import io
import math
import warnings
from collections import Counter
from collections.abc import Container, Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from simulators._support import WantedNames, check_size, clean

from ..._errors import CampaignError

if TYPE_CHECKING:
    import xarray as xr

NETCDF_MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
# What the formats leave in a cell that was never written, where the variable names no _FillValue of its own.
_DEFAULT_FILLS = {
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
    "i2": -32767,
    "i4": -2147483647,
    "i8": -9223372036854775806,
    "u2": 65535,
    "u4": 4294967295,
    "u8": 18446744073709551614,
}
# The libraries have no error of their own for a damaged file. These are what they raise.
_BROKEN = (OSError, ValueError, TypeError, LookupError, AttributeError, RuntimeError, OverflowError, MemoryError)


@contextlib.contextmanager
def _variables(raw: bytes, source: str) -> Iterator[dict[str, "xr.Variable"]]:
    """The file's variables, with nothing loaded or decoded. An error in the `with` block is blamed on the file."""
    from xarray import backends

    is_cdf5 = raw.startswith(b"CDF\x05")
    if is_cdf5 and importlib.util.find_spec("netCDF4") is None:
        raise CampaignError(
            f'{source} is NetCDF in the CDF-5 format. Install the "netcdf" extra, or convert it: nccopy -k nc4.'
        )
    try:
        store: Any
        if is_cdf5:
            store = backends.NetCDF4DataStore.open(source)
        elif raw.startswith(b"CDF"):
            store = backends.ScipyDataStore(io.BytesIO(raw))
        else:
            store = backends.H5NetCDFStore.open(io.BytesIO(raw))
        with contextlib.closing(store):
            yield dict(store.get_variables())
    except _BROKEN as error:
        raise CampaignError(f"{source} is not a whole NetCDF file: {str(error)[:200]}") from None


def _dims_of(variable: "xr.Variable") -> tuple[Hashable, ...]:
    """Its dimensions, but for the last of an array of characters, which only spells out its text."""
    return variable.dims[:-1] if variable.dtype == "S1" else variable.dims


def _with_gaps(variable: "xr.Variable") -> "xr.Variable":
    """The variable, loaded, with NaN in each cell that was never written."""
    variable = variable.copy(deep=False).load()
    fill = _DEFAULT_FILLS.get(variable.dtype.str[1:])
    if fill is None or "_FillValue" in variable.attrs:
        return variable
    gaps = variable.values == variable.dtype.type(fill)
    return variable.copy(data=np.where(gaps, np.nan, variable.values)) if gaps.any() else variable


def read_netcdf(
    raw: bytes, source: str, names: Sequence[str], fields: Container[str] = ()
) -> tuple["xr.Dataset", list[str]]:
    """A Dataset of the wanted variables, with the coordinates of the `fields` among them, and the names of all."""
    import xarray as xr

    with warnings.catch_warnings(), _variables(raw, source) as variables:
        warnings.simplefilter("ignore", xr.SerializationWarning)  # such as of two marks for a missing value
        keys = list(variables)
        headings = [clean(key) for key in keys]
        key_of = {name: keys[position] for name, position in WantedNames(names).positions(headings, source).items()}
        scalars = {key: variables[key] for name, key in key_of.items() if name not in fields}
        arrays = {key: variables[key] for name, key in key_of.items() if name in fields}
        coords = {dim: variables[dim] for array in arrays.values() for dim in map(str, array.dims) if dim in variables}

        # The scalars will be broadcast against each other, into a row for each combination.
        sizes = {dim: variable.sizes[dim] for variable in scalars.values() for dim in _dims_of(variable)}
        check_size(source, math.prod(sizes.values()), len(scalars))
        wanted = scalars | arrays | coords
        size_in_floats = sum(variable.size * variable.dtype.itemsize // 8 for variable in wanted.values())
        check_size(source, 1, size_in_floats)

        dataset = xr.Dataset({key: _with_gaps(variable) for key, variable in wanted.items()})
        return xr.decode_cf(dataset, decode_timedelta=False, decode_coords=False).load(), headings


def netcdf_fields(raw: bytes, source: str, names: Sequence[str]) -> tuple[dict[str, Sequence[str]], set[str]]:
    """Those of these variables that have dimensions beyond the runs', and all the variables along such dimensions."""
    with _variables(raw, source) as variables:
        dims_of = {clean(key): tuple(map(str, _dims_of(variable))) for key, variable in variables.items()}
    headings = list(dims_of)
    positions = WantedNames(names).positions(headings, source)

    # The runs lie along the dimension that most plain variables have. With none, they are a grid of coordinates.
    plain_dims = Counter(dims[0] for heading, dims in dims_of.items() if len(dims) == 1 and dims[0] != heading)
    if not plain_dims:
        return {}, set()
    run_dim, _ = plain_dims.most_common(1)[0]
    fields: dict[str, Sequence[str]] = {}
    for name, position in positions.items():
        dims = dims_of[headings[position]]
        if run_dim in dims and len(dims) > 1:
            fields[name] = [dim for dim in dims if dim != run_dim]
    if not fields:
        return {}, set()
    return fields, {heading for heading, dims in dims_of.items() if dims != (run_dim,)}
