"""Writing a Dataset as NetCDF, whatever its names."""

from pathlib import Path
from typing import TYPE_CHECKING

from simulators._support import TRUE_NAME

if TYPE_CHECKING:
    import xarray as xr

# NetCDF holds names of up to 256 bytes. This leaves room for the underscores that keep stand-ins apart.
_MOST_BYTES = 240


def write_netcdf(dataset: "xr.Dataset", path: Path) -> None:
    """Write a Dataset. A name that NetCDF cannot hold gets a stand-in, and is kept in an attribute."""
    names = [str(name) for name in {**dataset.sizes, **dataset.variables}]
    stand_ins: dict[str, str] = {}
    taken = {name.casefold() for name in names}
    for name in names:
        # To HDF5, which holds the file, a slash or a lone point is part of a path.
        stand_in = "_" if name == "." else name.replace("/", "_").encode()[:_MOST_BYTES].decode(errors="ignore")
        if stand_in != name:
            while stand_in.casefold() in taken:
                stand_in += "_"
            taken.add(stand_in.casefold())
            stand_ins[name] = stand_in

    renamed = dataset.rename(stand_ins).copy()
    for name, stand_in in stand_ins.items():
        if stand_in in renamed.variables:
            renamed.variables[stand_in].attrs[TRUE_NAME] = name
    if renamed.chunks:  # it is too large for the memory, and is worked out as it is written
        renamed.to_netcdf(path, engine="h5netcdf")
    else:
        path.write_bytes(renamed.to_netcdf(engine="h5netcdf"))
