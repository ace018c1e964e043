"""Reading fields from `.npy` and NetCDF files, and writing one for a program. NumPy and xarray load only then.

A *field* is a variable that is an array, such as a series or a map. Each of its values is a *cell*.
"""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._errors import SimulatorError
from ._grids import Dims, require_few_cells
from ._wanted import Wanted

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import NDArray

# The first bytes of each kind of file. Those of NetCDF say which of xarray's engines can read it.
_NPY = b"\x93NUMPY"
_NETCDF_ENGINES = {b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"CDF\x05": "netcdf4", b"\x89HDF": "h5netcdf"}

# NetCDF leaves this in the cells that were never written, if a variable names no fill value of its own.
_DEFAULT_FILL = 9.969209968386869e36

# The fill value may have been stored in single precision.
_FILL_TOLERANCE = 1e-6

# What the libraries raise for a damaged file.
_DAMAGE = (OSError, ValueError, TypeError, LookupError, EOFError, RuntimeError, OverflowError, MemoryError, SyntaxError)


def is_binary(data: bytes) -> bool:
    """Whether these are the contents of an `.npy` or a NetCDF file."""
    return data.startswith((_NPY, *_NETCDF_ENGINES))


def from_binary(file: str, data: bytes, wanted: Dims) -> dict[str, object]:
    """The one field in an `.npy` file, or the wanted variables in a NetCDF file."""
    try:
        return _from_npy(file, data, wanted) if data.startswith(_NPY) else _from_netcdf(file, data, wanted)
    except _DAMAGE as error:
        raise SimulatorError(f"{file} cannot be read, and may be cut short: {str(error)[:200]}") from None


def _from_npy(file: str, data: bytes, wanted: Dims) -> dict[str, object]:
    from numpy.lib import format as npy

    if len(wanted) > 1:
        raise SimulatorError(
            f"{file} holds one array, and {', '.join(wanted)} are wanted. Give each field a file, in arrays."
        )
    (name,) = wanted
    stream = io.BytesIO(data)
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, _ = read_header(stream)
    require_few_cells(name, shape)
    return {name: npy.read_array(io.BytesIO(data), allow_pickle=False)}


def _from_netcdf(file: str, data: bytes, wanted: Dims) -> dict[str, object]:
    import xarray as xr

    engine = _NETCDF_ENGINES.get(data[:4], "scipy")
    source = data if engine == "netcdf4" else io.BytesIO(data)
    with xr.open_dataset(source, engine=engine, decode_timedelta=False) as dataset:
        found = Wanted(list(wanted)).among({str(key): dataset[key] for key in dataset.variables})
        if not found and len(wanted) == len(dataset.data_vars) == 1:  # then its name does not matter
            found = dict(zip(wanted, dataset.data_vars.values(), strict=True))
        for name in wanted:
            if name not in found:
                raise SimulatorError(f'{file} has no "{name}". It has: {", ".join(map(str, dataset.variables))[:200]}.')
            require_few_cells(name, found[name].shape)
        return {name: _mask_unwritten(array.load()) for name, array in found.items()}


def _mask_unwritten(array: "xr.DataArray") -> "xr.DataArray":
    return array.where(abs(array / _DEFAULT_FILL - 1) > _FILL_TOLERANCE)


def write_array(path: Path, name: str, dims: Sequence[str], values: "NDArray[Any] | xr.DataArray") -> None:
    """Write a field in the format that the file's suffix names: `.npy`, `.nc`, or else a table."""
    import numpy as np

    array = np.asarray(values)
    own_coords = getattr(values, "coords", {})
    coords = {dim: own_coords[dim].values for dim in dims if dim in own_coords}
    suffix = path.suffix.lower()
    if suffix == ".npy":
        with path.open("wb") as file:
            np.save(file, array)
    elif suffix == ".nc":
        import xarray as xr

        path.write_bytes(xr.DataArray(array, coords, dims, name).to_netcdf(engine="scipy"))  # which every library reads
    else:
        axes = {dim: coords.get(dim, np.arange(size)) for dim, size in zip(dims, array.shape, strict=True)}
        _write_table(path, name, array, axes, delimiter="," if suffix == ".csv" else " ")


def _write_table(
    path: Path, name: str, array: "NDArray[Any]", axes: Mapping[str, "NDArray[Any]"], delimiter: str
) -> None:
    """Write a row for each cell, with its place along each axis and then its value."""
    import csv

    import numpy as np

    places = [grid.ravel().astype(str) for grid in np.meshgrid(*axes.values(), indexing="ij")]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        writer.writerow([*axes, name])
        writer.writerows(zip(*places, array.ravel().tolist(), strict=True))
