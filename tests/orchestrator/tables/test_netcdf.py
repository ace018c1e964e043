"""NetCDF by the CF conventions. The files are written by the C library, whose own reading is the reference."""

import os

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from typed_files import as_output, imported, listed

from orchestrator import CampaignError
from orchestrator._tables import read_table
from simulators import Command, Model, SimulatorError, System, Variable
from simulators._tables import cf_values

CLASSIC = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]


def write(path, kind, stored, form="NETCDF4", **attrs):
    """A file whose "y" has four cells, of which the first few hold these numbers as they stand."""
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.createDimension("run", 4)
        y = file.createVariable("y", kind, ["run"], fill_value=attrs.pop("_FillValue", None))
        y.setncatts(attrs)
        y.set_auto_maskandscale(False)
        y[: len(stored)] = stored
    return path


def by_every_door(path):
    decoded = xr.load_dataset(path)
    return [
        imported(path, ["y"])["y"],
        imported(decoded, ["y"])["y"],
        imported(xr.load_dataset(path, decode_cf=False), ["y"])["y"],
        listed(as_output(path, y=["site"])["y"]),
        listed(cf_values(cf_values(decoded.y)).values),
    ]


@pytest.mark.parametrize("kind", ["i1", "i2", "i4", "i8", "u2", "u4", "u8", "f4", "f8"])
def test_a_cell_that_was_never_written_is_missing_at_every_door(tmp_path, kind):
    path = write(tmp_path / "t.nc", kind, [14, 0, 27], "NETCDF3_64BIT_DATA")
    assert by_every_door(path) == [[14, 0, 27, None]] * 5


@pytest.mark.filterwarnings("ignore:variable 'y' has multiple fill values")
@pytest.mark.parametrize(
    ("kind", "stored", "attrs", "expected"),
    [
        ("u1", [0, 255, 7, 255], {}, [0, 255, 7, 255]),
        ("i2", [-32767, 5, -9], {"_FillValue": -9}, [-32767, 5, None, None]),
        ("i2", [1, -9, -8], {"missing_value": np.int16([-9, -8])}, [1, None, None, None]),
        ("f4", [1, -999.9, 2, 3], {"missing_value": -999.9}, [1, None, 2, 3]),
        ("f8", [1, 1e20, 2, 3], {"missing_value": np.float32(1e20)}, [1, None, 2, 3]),
        ("f4", [150, 149, 351, 350], {"valid_range": np.float32([150, 350])}, [150, None, None, 350]),
        ("f4", [0, -1, 0.1, 1], {"valid_min": 0.0, "valid_max": 0.1}, [0, None, float(np.float32(0.1)), None]),
        ("f8", [1, -5, 3, 9], {"valid_range": "0, 5"}, [1, None, 3, None]),
        ("f8", [-9, -8, -9, -9], {"valid_min": 0.0}, [None] * 4),
        ("i2", [2, 4, 6], {"scale_factor": 0.5, "add_offset": 100.0}, [101, 102, 103, None]),
        ("i2", [2, 10, 11], {"scale_factor": 0.5, "valid_range": np.int16([0, 10])}, [1, 5, None, None]),
        ("i2", [2, 20, 21], {"scale_factor": 0.5, "valid_range": np.float64([0, 10])}, [1, 10, None, None]),
        ("i2", [2, 10, 11], {"scale_factor": -0.5, "valid_max": np.int16(10)}, [-1, -5, None, None]),
        ("i1", [-127, 0, 127, 1], {"scale_factor": 2.0}, [-254, 0, 254, 2]),
        ("i1", [-127, -2, 5], {"_Unsigned": "true", "_FillValue": -1}, [129, 254, 5, None]),
        ("i2", [-2, 5, -3], {"_Unsigned": "true", "valid_range": np.int16([0, -3])}, [None, 5, 65533, None]),
    ],
)
def test_marks_limits_and_packing_mean_the_same_at_every_door(tmp_path, kind, stored, attrs, expected):
    assert by_every_door(write(tmp_path / "t.nc", kind, stored, **attrs)) == [expected] * 5


def test_a_mark_that_is_written_as_text_counts(tmp_path):
    path = write(tmp_path / "t.nc", "f8", [1, -999, 2, 3], missing_value="-999.")
    assert imported(path, ["y"]) == {"y": [1, None, 2, 3]}


def test_the_largest_unsigned_number_is_a_value_in_an_array_that_no_file_held():
    assert imported(xr.Dataset({"y": ("run", np.uint16([3, 65535]))}), ["y"]) == {"y": [3, 65535]}


def test_limits_that_a_conversion_has_outdated_are_refused():
    celsius = xr.Dataset({"y": ("run", [8.0, 11.0], {"valid_range": [150.0, 350.0]})})
    with pytest.raises(CampaignError, match='Every value of "y" is outside the valid range'):
        imported(celsius, ["y"])


def random_file(path, form, rng):
    kinds = ["i1", "i2", "i4", "f4", "f8"] + (["u1", "u2", "u4", "i8", "u8"] if form.endswith("DATA") else [])
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.title = "t" * rng.integers(1, 6)
        file.createDimension("run", None if rng.random() < 0.7 else 3)
        file.createDimension("cell", rng.integers(1, 6))
        for k in range(rng.integers(1, 4)):
            variable = file.createVariable(f"v{k}", rng.choice(kinds), ["run", "cell"][: rng.integers(1, 3)])
            variable[:] = rng.integers(1, 100, (3, *variable.shape[1:]))
    with netCDF4.Dataset(path) as file:
        return {name: variable[:].tolist() for name, variable in file.variables.items()}


@pytest.mark.parametrize("form", CLASSIC)
def test_a_classic_file_reads_as_the_c_library_reads_it_or_is_refused_if_any_value_is_cut_off(tmp_path, form):
    rng = np.random.default_rng(0)
    for _ in range(10):
        expected = random_file(path := tmp_path / "t.nc", form, rng)
        fields = {name: ["cell"] for name, values in expected.items() if np.ndim(values) == 2}
        assert imported(path, list(expected), fields=fields) == expected
        os.truncate(path, path.stat().st_size - rng.integers(4, 40))  # the last three bytes may be padding
        with pytest.raises(CampaignError, match="cut short"):
            imported(path, list(expected), fields=fields)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_64BIT_DATA"])
def test_a_program_whose_file_is_cut_short_fails(tmp_path, form):
    path = write(tmp_path / "t.nc", "f8", [1, 2, 3, 4], form)
    os.truncate(path, path.stat().st_size - 8)
    with pytest.raises(SimulatorError, match="cut short"):
        as_output(path, y=["site"])


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_characters_units_and_global_attributes_are_passed_on(tmp_path, form):
    with netCDF4.Dataset(tmp_path / "t.nc", "w", format=form) as file:
        file.source = "a solver"
        file.createDimension("run", 3)
        file.createDimension("letters", 6)
        padded = np.frombuffer(b"steel tin\0zzh\xc3\xb6he\0", "S1").reshape(3, 6)
        file.createVariable("metal", "S1", ["run", "letters"])[:] = padded
        file.createVariable("grade", "S1", ["run"])[:] = np.array([b"a", b"b", b"c"])
        file.createVariable("y", "f8", ["run"])[:] = [1, 2, 3]
        file["y"].units = "kg s-1"
    table = read_table(tmp_path / "t.nc", ["y"], ["metal", "grade"])
    assert table.texts == {"metal": ["steel", "tin", "höhe"], "grade": ["a", "b", "c"]}
    assert (table.units, table.attrs) == ({"y": "kg s-1"}, {"source": "a solver"})


def test_variables_in_groups_are_paired_by_the_labels_of_their_runs(tmp_path):
    path = tmp_path / "t.nc"
    xr.Dataset({"x": ("run", [0.1, 0.2, 0.3])}, {"run": [1, 2, 3]}).to_netcdf(path, group="inputs")
    results = {"y": ("run", [30.0, 10, 20]), "T": (("run", "t"), [[3.0, 3], [1, 1], [2, 2]])}
    xr.Dataset(results, {"run": [3, 1, 2], "t": [0, 5]}).to_netcdf(path, "a", group="results/final")
    expected = {"x": [0.1, 0.2, 0.3], "y": [10, 20, 30], "T": [[1, 1], [2, 2], [3, 3]]}
    assert imported(path, ["x", "y", "T"], fields={"T": ["t"]}) == expected

    xr.Dataset({"y": ("run", [0.0, 0, 0])}).to_netcdf(path, "a", group="first")
    with pytest.raises(CampaignError, match='"results/final/y" and "first/y" could both be "y"'):
        imported(path)
    assert imported(path, ["results/final/y"]) == {"results/final/y": [30, 10, 20]}


def test_a_plain_hdf5_file_is_read_where_its_arrays_line_up(tmp_path):
    with h5py.File(tmp_path / "t.h5", "w") as file:
        file.update({"in/x": [1.0, 2.0], "out/y": np.array([3, 4], ">i4"), "square": np.eye(2)})
    assert imported(tmp_path / "t.h5") == {"x": [1, 2], "y": [3, 4]}
    with pytest.raises(CampaignError, match=r'"square" has shape \(2, 2\)'):
        imported(tmp_path / "t.h5", ["x", "square"])


def test_a_program_may_give_its_one_variable_any_name(tmp_path):
    xr.Dataset({"out": ("z", [1.0, 2.0])}, {"z": [5, 6], "height": 2.0}).to_netcdf(tmp_path / "t.nc")
    field = as_output(tmp_path / "t.nc", y=["z"])["y"]
    assert (field.values.tolist(), field.z.values.tolist()) == ([1, 2], [5, 6])


def test_groups_are_passed_over_where_the_runs_lie_outside_them(tmp_path):
    xr.Dataset({"x": ("run", [1.0]), "y": ("run", [2.0])}).to_netcdf(tmp_path / "t.nc")
    xr.Dataset({"y": ("step", [7.0, 8.0]), "status": "complete"}).to_netcdf(tmp_path / "t.nc", "a", group="spin_up")
    assert imported(tmp_path / "t.nc", texts=["status"]) == {"x": [1], "y": [2]}


def test_dates_and_booleans_that_xarray_saved_as_integers_are_not_taken_for_those(tmp_path):
    days = np.array(["2020-01-01", "2020-01-03"], "datetime64[ns]")
    xr.Dataset({"y": ("run", days), "on": ("run", [True, False])}).to_netcdf(tmp_path / "t.nc")
    assert imported(tmp_path / "t.nc", [], ["on"]) == {"on": ["True", "False"]}
    with pytest.raises(CampaignError, match="holds dates"):
        imported(tmp_path / "t.nc", ["y"])


def test_a_program_that_writes_another_size_of_the_declared_unit_fails(tmp_path):
    path = tmp_path / "out.nc"
    xr.Dataset({"sag": ((), 250.0, {"units": "mm"})}).to_netcdf(path)
    program = Command(["sh", "-c", f"cp {path} out.nc", "{x}"], output="out.nc")
    system = System({"x": (0, 1)}, [Model("m", program, ["x"], ["sag"])], variables={"sag": Variable(unit="m")})
    with pytest.raises(SimulatorError, match="labelled as being in mm, but is declared in m"):
        system.models["m"].run({"x": 1})
