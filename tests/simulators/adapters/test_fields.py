"""Fields to and from functions and programs."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from simulators import Command, DefinitionError, Model, SimulatorError, System, Variable

MAP = np.arange(6.0).reshape(2, 3)
SERIES, GRID = Variable(dims=["t"]), Variable(dims=["lat", "lon"])


def made_by(simulator, variable, outputs=("y",)):
    system = System({"x": (0, 1)}, [Model("f", simulator, ["x"], outputs)], variables={"y": variable})
    return system.evaluate({"x": [0.5]}).isel(point=0)


@pytest.mark.parametrize(
    "result",
    [
        MAP,
        MAP.tolist(),
        {"y": MAP.astype(np.float32)},
        xr.DataArray(MAP.T, dims=("lon", "lat")),
        xr.DataArray(MAP[None], dims=("time", "lat", "lon")),
        xr.Dataset({"y": (("row", "column"), MAP)}),
    ],
)
def test_a_function_may_return_a_field_in_any_usual_form(result):
    assert made_by(lambda x: result, GRID).y.values.tolist() == MAP.tolist()


def test_labels_masks_and_numbers_beside_a_field_are_kept():
    assert made_by(lambda x: pd.Series([3, 4], [1990, 1991]), SERIES).y.sel(t=1991) == 4
    got = made_by(lambda x: (np.ma.masked_greater(MAP, 4), x), GRID, ["y", "z"])
    assert got.y.isnull().sum() == 1 and got.z == 0.5


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ([1, 2], r"shape \(2,\), and is declared with shape \(3,\)"),
        (MAP, r"shape \(2, 3\), and is declared with shape \(3,\)"),
        (1.0, r"shape \(\)"),
        ([1, np.inf, 2], "holds inf"),
        ([np.nan] * 3, "nan in every cell"),
        (["a", "b", "c"], "not an array of real numbers"),
        (np.ones(3) * 1j, "not an array of real numbers"),
        ([[1], [2, 3]], "not an array of real numbers"),
        (xr.DataArray([1, 2, 3], {"t": [1, 2, 4]}), 'other values of "t"'),
    ],
)
def test_a_wrong_field_fails_with_the_cause(result, message):
    with pytest.raises(SimulatorError, match=message):
        made_by(lambda x: result, Variable(dims="t", coords=[1, 2, 3]))


def test_an_array_that_was_not_declared_says_how_to():
    with pytest.raises(SimulatorError, match="declare its dims"):
        made_by(lambda x: np.ones(5), Variable())


def printing(text):
    return Command(["sh", "-c", 'printf "$0" # {x}', text])


@pytest.mark.parametrize(
    ("text", "variable", "values", "coords"),
    [
        ("starting\nt y\n0 1.5\n2 2.5D0\nz = 7\n", SERIES, [1.5, 2.5], {"t": [0, 2]}),
        ("T,Y\r\n0,1.5\r\n2,\r\nz = 7", SERIES, [1.5, np.nan], {"t": [0, 2]}),
        ("t y\n0 1\n\\ft y\n2 3\nz = 7", SERIES, [1, 3], {"t": [0, 2]}),
        ('{"y": [1, 2], "z": 7}', SERIES, [1, 2], {}),
        ("1\n2\n3\nz = 7", SERIES, [1, 2, 3], {}),
        ("0 5\n1 6\n2 7\nz = 7", SERIES, [5, 6, 7], {"t": [0, 1, 2]}),
        ("0 1 2\n3 4 5\nz = 7", GRID, MAP, {}),
        ("1,2,3\n4,,6\n,,\nz = 7", GRID, [[1, 2, 3], [4, np.nan, 6], [np.nan] * 3], {}),
        (",7,3\n4,5,6\n1,1,1\n9,2,2\nz = 7", GRID, [[np.nan, 7, 3], [4, 5, 6], [1, 1, 1], [9, 2, 2]], {}),
        ('10\n""\nNA\n40\nz = 7', SERIES, [10, np.nan, np.nan, 40], {}),
        ('y\n10\n""\nNA\n40\nz = 7', SERIES, [10, np.nan, np.nan, 40], {}),
        ("lat,5,6,7\n10,0,1,2\n20,3,4,5\nz = 7", GRID, MAP, {"lat": [10, 20], "lon": [5, 6, 7]}),
        ("lon,10,20\n5,0,3\n6,1,4\n7,2,5\nz = 7", GRID, MAP, {"lat": [10, 20], "lon": [5, 6, 7]}),
        (",0,1,2\n0,0,1,2\n1,3,4,5\nz = 7", GRID, MAP, {}),
        ("0,1,2\n0.0,1.0,2.0\n3.0,4.0,5.0\nz = 7", GRID, MAP, {}),
        (",0\n0,1.5\n1,2.5\nz = 7", SERIES, [1.5, 2.5], {}),
        ("t y\n3 30\n1 10\n2 20\nz = 7", Variable(dims="t", coords=[1, 2, 3]), [10, 20, 30], {"t": [1, 2, 3]}),
        ("lon lat y\n2 5 1\n1 6 2\n2 6 3\n3 6 4\nz = 7", GRID, [[np.nan, 1, np.nan], [2, 3, 4]], {"lon": [1, 2, 3]}),
    ],
)
def test_a_program_may_print_a_field(text, variable, values, coords):
    got = made_by(printing(text), variable, ["y", "z"])
    np.testing.assert_array_equal(got.y, values)
    assert got.z == 7 and all(got[dim].values.tolist() == labels for dim, labels in coords.items())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t y\n0 1\n1\n", "row 3 has 1 cell, under 2 headings"),
        ("t y\n0 1\n1 *****\n", 'Output "y"'),
        ("t y\n0 1\n0 2\n", "twice"),
        ("y\n1\ny\n2\n", "2 tables"),
        ("t,y\n0,about 1\n1,2\n", 'row 2: "about 1" is not a number'),
        ("t\n0\n1\n", "No table with a column"),
        ("done\n", "No table with a column"),
    ],
)
def test_a_doubtful_table_fails_the_run(text, message):
    with pytest.raises(SimulatorError, match=message):
        made_by(printing(text), SERIES)


def test_a_table_may_have_dates_and_a_matrix_must_say_whether_it_has_coordinates():
    got = made_by(printing("t,y\n2020-01-01 06:00:00,1\n2020-01-02,2\n"), SERIES)
    assert got.y.sel(t=np.datetime64("2020-01-01T06")) == 1
    with pytest.raises(SimulatorError, match='write "lat" in that cell'):
        made_by(printing(",5,6,7\n10,0,1,2\n20,3,4,5\n"), GRID)


def test_large_coordinates_that_are_shifted_by_whole_cells_are_another_grid():
    seconds = 1.7e9 + np.arange(3)
    with pytest.raises(SimulatorError, match="other values"):
        made_by(lambda x: pd.Series([1, 2, 3], seconds + 60), Variable(dims="t", coords=seconds))


def read_as_a_program_would(path):
    if path.suffix == ".npy":
        return np.load(path)
    w = xr.load_dataarray(path) if path.suffix == ".nc" else pd.read_csv(path, index_col=[0, 1]).w.to_xarray()
    assert w.lat.values.tolist() == [10, 20]
    return w


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        (["{w}", "out.npy"], {"output": "out.npy"}),
        (["in.npy", "{y}"], {"arrays": {"w": "in.npy", "y": "out.nc"}}),
        (["{w}", "out.csv"], {"arrays": {"w": "in.nc"}, "output": "out.csv"}),
    ],
)
def test_a_program_reads_and_writes_each_format_with_no_glue(tmp_path, arguments, options):
    """The program hands its input file to the test, and gives back an output file that the test wrote."""
    masked = np.where(MAP == 4, np.nan, MAP)
    w = xr.DataArray(masked, {"lat": [10, 20]}, ("lat", "lon"))
    y = (2 * w).rename("y")
    np.save(tmp_path / "out.npy", y)
    y.T.to_netcdf(tmp_path / "out.nc")
    y.to_series().to_csv(tmp_path / "out.csv")
    (tmp_path / "got").mkdir()
    program = Command(["sh", "-c", 'cp "$1" "$0/got" && cp "$0/$2" .', tmp_path, *arguments], **options)
    models = [Model("f", lambda x: w, outputs=["w"]), Model("g", program, ["w"], ["y"])]
    got = System({"x": (0, 1)}, models, variables={"w": GRID, "y": GRID}).evaluate({"x": [0.5]})
    (sent,) = (tmp_path / "got").iterdir()
    np.testing.assert_array_equal(read_as_a_program_would(sent), masked)
    np.testing.assert_array_equal(got.y[0], 2 * masked)


@pytest.mark.parametrize("suffix", ["npy", "nc"])
def test_a_binary_file_that_is_cut_short_fails_the_run(tmp_path, suffix):
    path = tmp_path / f"whole.{suffix}"
    np.save(path, np.ones(99)) if suffix == "npy" else xr.DataArray(np.ones(99), name="y").to_netcdf(
        path, engine="scipy"
    )
    with pytest.raises(SimulatorError, match="cut short"):
        made_by(Command(["sh", "-c", f"head -c -8 {path} > out # {{x}}"], output="out"), SERIES)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Variable(dims=["run"]), "cannot name"),
        (lambda: Variable(dims=["t"], coords={"time": [1]}), "not among the dims"),
        (lambda: Variable(dims=["t"], coords=[1, 1]), "twice"),
        (lambda: made_by(None, Variable(dims=["x"])), "a variable, and a dimension"),
        (lambda: made_by(Command("echo {x}", arrays={"y": "y.npy"}), Variable()), "none of its fields"),
        (lambda: made_by(Command("echo {x}", patterns={"y": "(.)"}), SERIES), "cannot be read by a pattern"),
        (lambda: made_by(Command("echo {x}", arrays={"y": "../y.npy"}), SERIES), "inside the run"),
    ],
)
def test_a_wrong_declaration_is_refused(build, message):
    with pytest.raises(DefinitionError, match=message):
        build()
