"""NetCDF files as tables. Only the wanted variables are read, and only once their size is known."""

import contextlib
import importlib.util
import io
import math
import warnings
from collections import Counter
from collections.abc import Container, Iterator, Sequence
from typing import Any

import numpy as np

from .._errors import CampaignError
from ._table import check_size, clean, positions_of

MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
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
_BROKEN = (OSError, ValueError, TypeError, LookupError, AttributeError, RuntimeError, OverflowError, MemoryError)


@contextlib.contextmanager
def _store(raw: bytes, source: str) -> Iterator[Any]:
    """xarray's view of the file, with nothing decoded and no coordinate loaded."""
    from xarray import backends

    if raw.startswith(b"CDF\x05"):
        if importlib.util.find_spec("netCDF4") is None:
            raise CampaignError(
                f'{source} is NetCDF in the CDF-5 format. Install the "netcdf" extra, or convert it: nccopy -k nc4.'
            )
        store: Any = backends.NetCDF4DataStore.open(source)
    elif raw.startswith(b"CDF"):
        store = backends.ScipyDataStore(io.BytesIO(raw))
    else:
        store = backends.H5NetCDFStore.open(io.BytesIO(raw))
    with contextlib.closing(store):
        yield store


def _with_gaps(variable: Any) -> Any:
    """Its values, with NaN in each cell that was never written."""
    variable = variable.copy(deep=False).load()
    fill = _DEFAULT_FILLS.get(variable.dtype.str[1:])
    if (
        fill is None
        or "_FillValue" in variable.attrs
        or not (gaps := variable.values == variable.dtype.type(fill)).any()
    ):
        return variable
    return variable.copy(data=np.where(gaps, np.nan, variable.values))


def read_netcdf(raw: bytes, source: str, names: Sequence[str], fields: Container[str] = ()) -> tuple[Any, list[str]]:
    """A Dataset of the wanted variables, with the coordinates of the `fields` among them, and the names of all."""
    import xarray as xr

    try:
        with _store(raw, source) as store, warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)  # such as of two marks for a missing value
            variables = dict(store.get_variables())
            keys, headings = list(variables), [clean(key) for key in variables]
            found = {name: keys[k] for name, k in positions_of(headings, names, source).items()}
            wanted = {key: variables[key] for name, key in found.items() if name not in fields}
            # The last dimension of an array of characters spells out its text.
            sizes = {
                dim: n for v in wanted.values() for dim, n in list(v.sizes.items())[: -1 if v.dtype == "S1" else None]
            }
            check_size(source, math.prod(sizes.values()), len(wanted))
            arrays = {key: variables[key] for name, key in found.items() if name in fields}
            wanted |= arrays | {dim: variables[dim] for v in arrays.values() for dim in v.dims if dim in variables}
            check_size(source, 1, sum(v.size * v.dtype.itemsize // 8 for v in wanted.values()))
            dataset = xr.Dataset({key: _with_gaps(variable) for key, variable in wanted.items()})
            return xr.decode_cf(dataset, decode_timedelta=False, decode_coords=False).load(), headings
    except _BROKEN as error:
        raise CampaignError(f"{source} is not a whole NetCDF file: {str(error)[:200]}") from None


def netcdf_fields(raw: bytes, source: str, names: Sequence[str]) -> tuple[dict[str, Sequence[str]], set[str]]:
    """Those of these variables that have dimensions beyond the runs', and all the variables along those."""
    try:
        with _store(raw, source) as store:
            dims = {clean(key): v.dims[: -1 if v.dtype == "S1" else None] for key, v in store.get_variables().items()}
    except _BROKEN as error:
        raise CampaignError(f"{source} is not a whole NetCDF file: {str(error)[:200]}") from None
    found = {name: dims[list(dims)[k]] for name, k in positions_of(list(dims), names, source).items()}
    # The runs lie along the dimension that most plain variables have. With none, they are a grid of coordinates.
    plain = Counter(own[0] for key, own in dims.items() if len(own) == 1 and own[0] != key)
    if not plain:
        return {}, set()
    runs = plain.most_common(1)[0][0]
    fields: dict[str, Sequence[str]] = {
        v: [d for d in own if d != runs] for v, own in found.items() if runs in own and own[1:]
    }
    return fields, {key for key, own in dims.items() if fields and own != (runs,)}
