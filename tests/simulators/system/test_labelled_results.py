"""What a model returns, and the points that a system is evaluated at, are read by their labels."""

from collections import namedtuple
from dataclasses import make_dataclass
from types import SimpleNamespace

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from simulators import DefinitionError, Input, Model, SimulatorError, System, Variable
from simulators._labels import decoded_axis
from simulators._outputs import from_binary, write_array

FORCES = {"drag": 2.0, "lift": 9.0}


def result_of(value, outputs, **variables):
    system = System({"x": (0, 1)}, [Model("m", lambda x: value, outputs=outputs)], variables=variables)
    return system.evaluate({"x": 0.5}).isel(point=0)


@pytest.mark.parametrize(
    "record",
    [
        namedtuple("Forces", "drag lift")(**FORCES),
        namedtuple("Forces", "Drag moment Lift")(2.0, 0.0, 9.0),
        namedtuple("Forces", "first second")(9.0, 2.0),
        make_dataclass("Forces", FORCES)(**FORCES),
        SimpleNamespace(**FORCES),
        np.array([(2.0, 9.0)], [("drag", float), ("lift", float)]),
        np.array([(2.0, 9.0)], [("drag", float), ("lift", float)])[0],
        pd.Series(FORCES),
        pd.Series(FORCES).to_xarray(),
        pd.DataFrame([FORCES]),
        xr.Dataset(FORCES),
    ],
)
def test_a_record_is_read_by_its_names(record):
    got = result_of(record, ["lift", "drag"])
    assert (got.lift, got.drag) == (9, 2)


def test_a_record_that_misplaces_one_name_and_lacks_another_is_refused():
    with pytest.raises(SimulatorError, match='"drag" in another order'):
        result_of(namedtuple("Forces", "drag up")(2, 9), ["lift", "drag"])


@pytest.mark.parametrize(
    "value",
    [
        pd.Series([3.0, 2.0, 1.0], pd.RangeIndex(3, 0, -1)),
        pd.DataFrame({"t": [2, 3, 1], "h": [2.0, 3.0, 1.0]}),
        np.array([(3, 3.0), (1, 1.0), (2, 2.0)], [("t", int), ("h", float)]),
        xr.DataArray([2.0, 1.0, 3.0], {"t": ("step", [2, 1, 3])}, "step"),
        xr.DataArray([3.0, 1.0, 2.0], {"t": ("t", [180, 60, 120], {"units": "min"})}),
        pd.Series([3.0, 1.0, 2.0], pd.to_timedelta([3, 1, 2], "h")),
    ],
)
def test_a_series_is_put_on_its_declared_coordinates(value):
    got = result_of(value, ["h"], h=Variable(dims=["t"], coords=[1, 2, 3], coord_units={"t": "h"}))
    assert got.h.values.tolist() == got.t.values.tolist() == [1, 2, 3] and got.t.units == "h"


def test_a_named_tuple_over_a_fields_labels_is_placed_by_them():
    gases = Variable(dims=["gas"], coords=["CO2", "O2"])
    assert result_of(namedtuple("Air", "O2 CO2")(21, 0.04), ["c"], c=gases).c.values.tolist() == [0.04, 21]


@pytest.mark.parametrize("dims", [(), ("t",)])
def test_a_value_that_states_another_unit_is_not_taken_in_silence(dims, tmp_path):
    def returning(unit, factor=None):
        path = tmp_path / "v.nc"
        xr.DataArray(np.ones([2] * len(dims)), dims=dims, attrs={"units": unit}).to_netcdf(path, engine="h5netcdf")
        value = xr.load_dataarray(path, engine="h5netcdf")
        if factor:
            with xr.set_options(keep_attrs=True):
                value = value * factor
        return result_of({"v": value}, ["v"], v=Variable(unit="m/s", dims=dims)).v

    assert (returning("m s-1") == 1).all()
    with pytest.raises(SimulatorError, match=r"labelled as being in km/h, but is declared in m/s"):
        returning("km/h")
    with pytest.warns(UserWarning, match="labelled as being in kg"):
        returning("kg")
    # A model that converts its result leaves the old unit on it.
    with pytest.warns(UserWarning, match="labelled as being in km/h"):
        assert (returning("km/h", factor=1 / 3.6) == 1 / 3.6).all()


def test_runs_in_other_orders_are_put_on_the_first_runs_grid_before_they_are_passed_on():
    def profile(x):
        depth = np.array([0, 10, 20])[:: 1 if x < 0.5 else -1]
        return xr.DataArray(x + depth, {"depth": ("depth", depth, {"units": "m"})})

    models = [Model("m", profile, outputs=["h"]), Model("top", lambda h: h[0], outputs=["y"])]
    got = System({"x": (0, 1)}, models, variables={"h": Variable(dims=["depth"])}).evaluate({"x": [0.25, 0.75]})
    assert (got.h == got.x + got.depth).all() and got.y.values.tolist() == [0.25, 0.75] and got.depth.units == "m"


def test_points_are_paired_by_their_labels_and_checked_for_masks_and_units():
    system = System({"a": Input(0, 9, unit="m"), "b": (0, 9)}, [Model("m", lambda a, b: a - b, outputs=["y"])])
    column = pd.Series([1.0, 2.0, 4.0], pd.Index([7, 5, 6], name="case"))
    for a in column, column.to_xarray():
        assert system.evaluate({"a": a, "b": a[::-1]}).y.values.tolist() == [0, 0, 0]
    with pytest.raises(DefinitionError, match='"a" is masked'):
        system.evaluate({"a": np.ma.masked_equal([1, 2], 2), "b": 1})
    with pytest.warns(UserWarning, match="labelled as being in mm"):
        system.evaluate({"a": column.to_xarray().assign_attrs(units="mm"), "b": 1})


def test_declared_coordinates_keep_their_own_unit_or_calendar_through_a_description():
    dates = [cftime.Datetime360Day(2001, 2, day) for day in (29, 30)]
    coords = {"time": dates, "lag": np.array([1, 2], "m8[h]"), "z": xr.DataArray([5, 6], attrs={"units": "km"})}
    field = Variable(dims=list(coords), coords=coords)
    system = System({"x": (0, 1)}, [Model("m", None, ["x"], ["h"])], variables={"h": field})
    axes = System.described(system.describe()).axes
    assert axes["time"].values.tolist() == dates and axes["z"].unit == "km"
    assert (axes["lag"].values.tolist(), axes["lag"].unit) == ([3600, 7200], "s")
    with pytest.raises(DefinitionError, match="ISO dates of its calendar"):
        Variable(dims=["t"], coords=["2001-02-30"], calendars={"t": "noleap"})


@pytest.mark.parametrize(
    ("units", "calendar", "count", "expected"),
    [
        ("days since 2000-01-01", "noleap", 59, "2000-03-01T00:00:00"),
        ("days since 2000-01-01", "360_day", 59, "2000-02-30T00:00:00"),
        ("days since 2001-1-1", "366_day", 59.5, "2001-02-29T12:00:00"),
        ("days since 1900-02-28", "julian", 1, "1900-02-29T00:00:00"),
        ("days since 1582-10-04", "", 1, "1582-10-15T00:00:00"),
        ("hours since 1-1-1 00:00:0.0", "", 17067072, "1948-01-01T00:00:00"),
        ("seconds since 2000-01-01 06:00:00 +06:00", "", 60, "2000-01-01T00:01:00"),
        ("seconds since 2000-01-01 00:00:00 0:00", "", 60, "2000-01-01T00:01:00"),
        ("months since 1990-01-31", "", 13, "1991-02-28T00:00:00"),
        ("months since 1960-01-01", "360_day", 0.5, "1960-01-16T00:00:00"),
        ("years since 1850", "", 650, "2500-01-01T00:00:00"),
        ("years since 1950-01-01", "", -2e6, "-2000000.0"),
        ("days since the start", "", 3, "3"),
    ],
)
def test_times_that_count_from_a_date_are_decoded_in_their_calendar(units, calendar, count, expected):
    (text,) = decoded_axis(np.array([count]), {"units": units, "calendar": calendar}).texts()
    assert text.removesuffix(".000000") == expected


@pytest.mark.parametrize(
    "time",
    [
        np.array([cftime.DatetimeNoLeap(year, 3, 1) for year in (1, 2400)]),
        np.array(["2100-01-01T00:00:01", "2500-01-01"], "M8[us]"),
        xr.DataArray([1.5, 3.0], dims="time", attrs={"units": "hours"}),
    ],
)
def test_a_program_is_sent_coordinates_that_can_be_read_back_from_it(time, tmp_path):
    field = xr.DataArray([1.0, 2.0], {"time": time})
    write_array(tmp_path / "h.nc", "h", ["time"], field)
    back = from_binary("h.nc", (tmp_path / "h.nc").read_bytes(), {"h": ["time"]})["h"]
    assert back.time.values.tolist() == field.time.values.tolist() and back.time.attrs == field.time.attrs


def test_the_tail_of_a_run_whose_length_varies_is_read_by_position():
    model = Model("m", lambda x: pd.Series(np.arange(x)).tail(2), outputs=["h"])
    got = System({"x": (3, 9)}, [model], variables={"h": Variable(dims=["t"])}).evaluate({"x": [4, 8]})
    assert got.h.values.tolist() == [[2, 3], [6, 7]] and "t" not in got.coords
