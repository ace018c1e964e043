"""Writing the typed formats as their own programs lay them out, and reading a file by each door."""

import io
import struct
import tempfile
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import scipy.io
import xarray as xr

from orchestrator._tables import read_table
from simulators import Model, System, Variable
from simulators._adapters._programs._run_files import read_outputs


def imported(data, names=("x", "y"), texts=(), **options):
    """The wanted columns of a table as lists, with None for a missing number."""
    table = read_table(data, names, texts, **options)
    arrays = table.numbers | {name: field.values for name, field in table.fields.items()}
    return {name: listed(values) for name, values in arrays.items()} | table.texts


def listed(values):
    return np.where(np.isnan(values), None, np.asarray(values)).tolist()


def as_output(path, **dims):
    """What a model gives whose program wrote this file. Each keyword is an output, with its dimensions."""
    variables = {name: Variable(dims=list(own)) for name, own in dims.items() if own}
    model = System({"p": (0, 1)}, [Model("m", None, ["p"], list(dims))], variables=variables).models["m"]
    return model.read(read_outputs(path.parent, path.name, dims, parser="auto", patterns={}, classes={}))


def rezipped(path, edit):
    """Rewrite each part of a workbook as `edit(name, text)` gives it."""
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(zipfile.ZipInfo(name), edit(name, old.read(name).decode()))
    return path


def save_matlab_7_3(path, variables):
    """A dict is a struct, a list of dicts a struct array, and any other list a cell array."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, HDF5 schema 1.00 .".ljust(116) + bytes(8) + b"\x00\x02IM")


def _put(group, name, value):
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for key, member in value.items():
            _put(node, key, member)
    elif isinstance(value, list) and isinstance(value[0], dict):
        node, kind = group.create_group(name), "struct"
        for key in value[0]:
            _references(node, key, [record[key] for record in value])
    elif isinstance(value, list):
        node, kind = _references(group, name, value), "cell"
    elif isinstance(value, str):
        node, kind = group.create_dataset(name, data=np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]), "char"
    elif np.size(value):
        node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
    else:
        node, kind = group.create_dataset(name, data=np.zeros(2, "u8")), "double"
        node.attrs["MATLAB_empty"] = np.uint8(1)
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def _references(group, name, cells):
    store = group.file.require_group("#refs#")
    references = [[_put(store, f"r{len(store)}", cell).ref] for cell in cells]
    return group.create_dataset(name, data=np.array(references, dtype=h5py.ref_dtype))


def matlab_object(name, kind):
    """The element in which a file of version 7 holds an object: its name, "MCOS", its class, and where it is kept."""

    def element(code, data):
        return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)

    def flags(matlab_class):
        return element(6, struct.pack("<II", matlab_class, 0))

    place = flags(13) + element(5, struct.pack("<ii", 6, 1)) + element(1, b"")
    place += element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    words = b"".join(element(1, word.encode()) for word in (name, "MCOS", kind))
    return element(14, flags(17) + words + element(14, place))


OCTAVE = """\
# Created by Octave 7.3.0, Mon Jan 02 10:00:00 2023 UTC <user@host>
# name: x
# type: double_range
# base, limit, increment
0.10000000000000001 0.90000000000000002 0.40000000000000002


# name: s
# type: scalar struct
# ndims: 2
 1 1
# length: 2
# name: y
# type: matrix
# rows: 3
# columns: 1
 1.5
 NA
 4.5


# name: T
# type: int32 matrix
# ndims: 2
 3 2
  1
  2
  3
  4
  5
  6




# name: metal
# type: cell
# rows: 1
# columns: 1
# name: <cell-element>
# type: sq_string
# elements: 1
# length: 3
tin



# name: gain
# type: scalar
2.5


"""


def samples():
    """Small files of each format, with numbers "x" and "y", a choice "c" and a field "T"."""
    columns = {"x": np.array([0.5, 1.5]), "y": np.array([3.0, np.nan])}
    series = np.arange(6.0).reshape(2, 3)
    time = ("t", [0, 1, 2], {"units": "days since 2000-01-01"})
    variables = {name: ("run", values, {"valid_max": 9.0}) for name, values in columns.items()}
    dataset = xr.Dataset(variables | {"c": ("run", ["a", "b"]), "T": (("run", "t"), series)}, {"t": time})
    dataset["T"].encoding = {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -1}
    members = columns | {"T": series}
    frame = pd.DataFrame(columns | {"c": pd.Categorical(["a", "b"]), "T": list(series)})
    sheet = pd.DataFrame({"x": [0.5, 1.5], "y": [3, "=A3*0"], "c": ["a", "b"], "T_1": [1, 2], "day": pd.Timestamp(0)})
    writers = {
        "netcdf_classic": [
            lambda path: dataset.to_netcdf(path, engine="scipy"),
            lambda path: dataset.to_netcdf(path, format="NETCDF3_CLASSIC", engine="netcdf4", unlimited_dims=["run"]),
        ],
        "netcdf_4": [
            lambda path, engine=engine: dataset.to_netcdf(path, engine=engine) for engine in ("h5netcdf", "netcdf4")
        ],
        "matlab": [
            lambda path: scipy.io.savemat(path, members, format="4"),
            lambda path: scipy.io.savemat(path, {"s": members | {"c": np.array(["a", "b"], object)}}),
            lambda path: scipy.io.savemat(path, members, do_compression=True),
            lambda path: save_matlab_7_3(path, {"s": members | {"c": ["a", "b"]}}),
        ],
        "octave": [lambda path: path.write_text(OCTAVE)],
        "parquet": [frame.to_parquet, lambda path: frame.set_index("x").to_parquet(path, compression=None)],
        "workbook": [lambda path: sheet.to_excel(path, index=False, engine="xlsxwriter")],
    }

    def contents(write):
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder, "sample.xlsx"))
            return path.read_bytes()

    return {kind: [contents(write) for write in writes] for kind, writes in writers.items()}
