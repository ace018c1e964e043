"""Labelled runs, points and observations give the same answers in any order, and their axes outlast a saved file."""

import json
from pathlib import Path

import cftime
import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from emulation import EmulationError, Encoding, GaSP, LinkedGaSP, Node, history_match, propagate_uncertainty, validate
from emulation._support import read_goal

CASES = pd.Index([f"case {k}" for k in range(9)], name="run")
A = pd.Series(np.linspace(0, 1, 9), CASES)
B = pd.Series(np.random.default_rng(0).permutation(np.linspace(0, 1, 9)), CASES)
HOURS = xr.DataArray([1, 2, 4, 8], dims="time", attrs={"units": "h"})
DOMAIN = {"a": (0, 1), "b": (0, 1)}


def runs_on(time=HOURS):
    values = np.outer(1 + A, [1, 2, 3, 5]) + np.outer(B, [4, 0, 1, 0])
    return {"a": A, "b": B, "y": A - 2 * B, "T": xr.DataArray(values, {"run": CASES, "time": time}, ("run", "time"))}


def fitted(runs, outputs=("y", "T"), **encodings):
    node = Node.fit("f", runs, ["a", "b"], outputs, encodings=encodings, ranges=[3.0, 3.0])
    return LinkedGaSP([node], domain=DOMAIN)


def shuffled(column, rng):
    if isinstance(column, pd.Series):
        return column.iloc[rng.permutation(len(column))]
    mixed = column.isel({dim: rng.permutation(size) for dim, size in column.sizes.items()})
    return mixed.transpose(*rng.permutation(column.dims).tolist())


@pytest.fixture(scope="module")
def emulator():
    return fitted(runs_on(), T=Encoding(unit="m"))


@pytest.mark.parametrize("seed", range(3))
def test_shuffled_columns_fit_predict_and_validate_as_the_runs_do(seed):
    rng = np.random.default_rng(seed)
    runs = runs_on()
    mixed = {name: shuffled(column, rng) for name, column in runs.items()}
    emulator = fitted(mixed)
    points = {name: shuffled(runs[name].to_xarray(), rng) for name in "ab"}
    got = emulator.predict(points).sel(run=CASES, time=HOURS.values)
    np.testing.assert_allclose(got["T"], runs["T"], atol=1e-5)
    np.testing.assert_allclose(got.y, runs["y"], atol=1e-5)
    by_series = emulator.predict_arrays({"a": A, "b": mixed["b"]})
    np.testing.assert_allclose(by_series["y"], runs["y"], atol=1e-5)
    assert (validate(emulator, {name: shuffled(column, rng) for name, column in runs.items()}).rmse < 1e-5).all()


def test_a_gasp_takes_columns_by_name_and_rows_by_label():
    x = pd.DataFrame({"a": A, "b": B})
    gp = GaSP.fit(x[["b", "a"]], (A - 2 * B)[::-1], names=["a", "b"], ranges={"b": 2.0, "a": 3.0})
    assert gp.ranges.tolist() == [3, 2]
    for points in x[["b", "a"]], xr.DataArray(x[["b", "a"]]).T, {"a": A, "b": B[::-1]}:
        np.testing.assert_allclose(gp.predict(points).mean, A - 2 * B, atol=1e-5)
    covariance = pd.DataFrame([[0.04, 0.005], [0.005, 0.001]], ["a", "b"], ["a", "b"])
    expected = gp.propagate([[0.3, 0.6]], covariance.to_numpy()[None]).variance
    assert gp.propagate(pd.Series({"b": 0.6, "a": 0.3}), covariance.iloc[::-1, ::-1]).variance == expected
    with pytest.raises(EmulationError, match='"b" in another order'):
        gp.predict(x.set_axis(["b", "c"], axis=1))


def test_masked_runs_are_left_out_and_masked_points_are_refused():
    y = np.ma.masked_equal(np.where(A == 0.5, -999, A), -999)
    emulator = fitted({"a": A.values, "b": B.values, "y": y}, ["y"])
    assert len(emulator["y"].y) == 8
    with pytest.raises(EmulationError, match='"a" is masked'):
        emulator.predict({"a": y, "b": 0.5})


def test_a_sample_keeps_its_rows_together(emulator):
    def mean(b):
        answer = propagate_uncertainty(emulator, {"a": A, "b": b}, samples=64)
        return answer.from_inputs.sel(output="y").item()

    assert mean(A[::-1]) == mean(A) != mean(A.values[::-1])


TRUTH = xr.DataArray([3.5, np.nan, 5.0, 7.5], {"time": HOURS})
ERROR = xr.DataArray([0.1, 0.2, 0.3, 0.4], {"time": HOURS})


def in_minutes(field):
    return field.assign_coords(time=("time", 60 * field.time.values, {"units": "min"}))[::-1]


@pytest.mark.parametrize(
    "form",
    [
        lambda field: field.to_series().iloc[[2, 0, 3, 1]],
        lambda field: field.to_series().dropna().to_frame("v")[::-1],
        lambda field: field.to_series().set_axis(pd.to_timedelta(field.time.values, "h"))[::-1],
        lambda field: np.ma.array(field.fillna(-999).values, mask=field.isnull()),
        lambda field: field.rename(time="t").assign_coords(time=("t", HOURS.values)).drop_vars("t")[::-1],
        in_minutes,
    ],
)
def test_observations_and_errors_are_placed_by_their_labels_even_once_stored(emulator, form):
    def distance(observed, error):
        return history_match(emulator, observed, error=error, points={"a": 0.6, "b": 0.5}).implausibility.item()

    expected = distance({"T": TRUTH.values}, {"T": ERROR.values})
    given = {"observed": {"T": form(TRUTH)}, "error": {"T": form(ERROR)}}
    stored = read_goal(json.loads(json.dumps(read_goal(given, emulator).spec, allow_nan=False))).observed
    assert distance(*given.values()) == distance(stored.values, stored.error) == expected


def test_observations_on_another_grid_or_in_another_unit_are_refused(emulator):
    in_seconds = TRUTH.assign_coords(time=HOURS.assign_attrs(units="s"))
    for observed, complaint in (in_seconds, "1 to 8 s"), (TRUTH.assign_attrs(units="mm"), "is in mm"):
        with pytest.raises(EmulationError, match=complaint):
            history_match(emulator, {"T": observed}, samples=8)
        with pytest.raises(EmulationError, match=complaint):
            read_goal({"observed": {"T": observed}}, emulator)


def test_two_fields_that_share_a_dimension_are_each_predicted_at_their_own_coordinates():
    runs = runs_on()

    def linked(other):
        nodes = [*fitted(runs, ["T"]).nodes.values(), Node.fit("g", runs | {"U": other}, ["a", "b"], ["U"], ranges=3.0)]
        return LinkedGaSP(nodes).predict({"a": 0.3, "b": 0.4})

    got = linked(runs["T"][:, ::-1])
    np.testing.assert_allclose(got.U, got["T"], atol=1e-6)
    with pytest.raises(EmulationError, match='different grids along "time"'):
        linked(runs["T"].assign_coords(time=[1, 2, 3, 4]))


@pytest.mark.parametrize(
    ("time", "version"),
    [
        ([1, 2, 4, 8], 2),
        (["01", "1e3", "a/b", "é"], 2),
        (pd.date_range("2000-01-01", periods=4), 2),
        (pd.date_range("2000-01-01", periods=4, tz="UTC"), 2),
        (HOURS, 3),
        (np.array([1, 2, 4, 8], "m8[ns]"), 3),
        (np.array(["1500", "2000", "2263", "2500"], "M8[s]"), 3),
        (cftime.num2date([0, 59, 60, 300_000], "days since 2000-01-01", "360_day"), 3),
        (cftime.num2date([0, 59, 60, 300_000], "days since 0000-01-01", "noleap"), 3),
    ],
)
def test_an_axis_is_saved_whole_in_the_oldest_format_that_can_hold_it(time, version, tmp_path):
    runs = runs_on(time)
    field = runs["T"].rename(time="t [a/b]")
    fitted(runs | {"T [kg/s]": field}, ["T [kg/s]"]).save(tmp_path / "e.nc")
    with h5netcdf.File(tmp_path / "e.nc") as file:
        assert file.attrs["linkgasp_format"] == version
    assert xr.load_dataset(tmp_path / "e.nc")  # which earlier releases do before they look at the version
    got = LinkedGaSP.load(tmp_path / "e.nc").predict({"a": 0.5, "b": 0.5})["t [a/b]"]
    assert (got.values == field["t [a/b]"].values).all() and got.attrs == field["t [a/b]"].attrs


def test_the_frozen_sample_of_format_3_predicts_its_planted_values_at_their_coordinates():
    got = LinkedGaSP.load(Path(__file__).parents[2] / "data/format-3/axes/emulator.nc").predict({"x": 0.5})
    np.testing.assert_allclose(got.h.values.ravel(), 1.5 * np.arange(1, 17), rtol=1e-6)
    assert got.depth.values.tolist() == [30, 0] and got.depth.units == "m"
    assert got.day.values.tolist() == [cftime.Datetime360Day(2001, 2, day) for day in (29, 30)]
    assert (got.lag == np.array([1, 2], "m8[h]")).all() and (got.year == np.array(["2100", "2500"], "M8[s]")).all()


@pytest.mark.parametrize(
    "choices", [np.array([2, 3]), np.array([False, True]), np.float32([0.1, 2]), np.array(["p", "q"])]
)
def test_numpys_scalars_are_saved_as_pythons(choices, tmp_path):
    runs = {"a": A.values, "b": np.resize(choices, 9), "y": A.values**2 + np.arange(9) % 2}
    kinds = {"b": Encoding(choices=choices)}
    node = Node.fit("f", runs, ["a", "b"], ["y"], encodings=kinds, ranges=np.float32(2), nugget=np.float32(1e-6))
    emulator = LinkedGaSP([node], domain={"a": np.int64([0, 1])}, covariances=np.True_)
    emulator.save(tmp_path / "e.nc")
    loaded = LinkedGaSP.load(tmp_path / "e.nc")
    assert loaded.choices == {"b": tuple(choices.tolist())}
    np.testing.assert_allclose(loaded.predict(runs).y, emulator.predict(runs).y)


def test_a_field_that_is_read_or_guessed_is_placed_by_its_labels(emulator):
    runs = runs_on()
    mixed = {name: shuffled(column, np.random.default_rng(1)) for name, column in runs.items()}
    readings = {"T": emulator["T"].components.first(2)}
    reader = Node.fit("g", mixed, ["T"], ["y"], readings=readings, ranges=30.0, nugget=1e-10)
    np.testing.assert_allclose(reader.outputs["y"].predict(reader.columns(runs)).mean, runs["y"], atol=1e-3)
    guessed = LinkedGaSP(emulator.nodes.values(), guesses={"T": ERROR.to_series()[::-1]})
    assert guessed.guesses["T"].tolist() == ERROR.values.tolist()


@pytest.mark.parametrize(("fitted", "asked"), [(["x0", "x1"], ["x1", "x2"]), ([0, 1], [1, 2]), ([1, 2], [0, 1])])
def test_columns_that_are_numbered_from_another_start_go_by_position(fitted, asked):
    x = np.random.default_rng(0).random((8, 2))
    y = x[:, 0] + 3 * x[:, 1]
    gp = GaSP.fit(pd.DataFrame(x, columns=fitted), y, ranges=1.0)
    assert gp.predict(pd.DataFrame(x, columns=asked)).mean == pytest.approx(y, abs=1e-4)
