"""Units, when two axes are one grid, and where values go. Each package refuses with its own error."""

import itertools
import pickle
import warnings
from importlib import import_module
from types import SimpleNamespace

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from _linkgasp_common.labels import conversion
from emulation import EmulationError
from emulation._labels import GridAxis, place
from simulators import SimulatorError


@pytest.fixture(params=[("simulators", SimulatorError), ("emulation", EmulationError)], ids=lambda each: each[0])
def labels(request):
    package, error = request.param
    folder = import_module(f"{package}._labels")
    return SimpleNamespace(place=folder.place, aligned=folder.aligned, error=error)


SPELLINGS = [
    ["m s-1", "m/s", "m.s^-1", "m*s**-1", "m·s⁻¹", "metres per second", "meter / second"],
    ["kg m-2 s-1", "kg/m2/s", "kg/(m^2 s)", "kg/m²/s"],
    ["hPa", "mbar", "mb", "millibars", "100 Pa"],
    ["degC", "°C", "deg C", "degrees_Celsius", "Celsius", "℃"],
    ["K", "kelvin", "Kelvin", "degK"],
    ["h", "hr", "hours", "Hour"],
    ["µm", "μm", "um", "microns"],
    ["N", "kg m/s^2"],
    ["W/(m^2 K)", "W m-2 K-1", "W/m²/K", "W/m^2-K"],
    ["1", "-", "dimensionless"],
    ["(m/s)^2", "m2 s-2"],
    ["mm", "millimetres"],
    ["Mm"],
    ["ms"],
    ["PSU", "psu"],
    ["degrees_north", "degreeN", "degree_N", "degrees"],
    ["USD"],
    ["EUR"],
    ["days since 2000-01-01"],
    ["days since 2001-01-01"],
]


def test_units_are_the_same_exactly_when_they_are_spellings_of_one():
    numbered = [(k, spelling) for k, spellings in enumerate(SPELLINGS) for spelling in spellings]
    for (j, first), (k, second) in itertools.product(numbered, repeat=2):
        assert (conversion(first, second) == (1, 0)) == (j == k), (first, second)


@pytest.mark.parametrize(
    ("source", "target", "value", "expected"),
    [
        ("km", "m", 1.5, 1500),
        ("kN-m", "N m", 1.5, 1500),
        ("hours", "s", 2, 7200),
        ("km/h", "m s-1", 36, 10),
        ("degF", "degC", 212, 100),
        ("degC", "K", 0, 273.15),
        ("psi", "kPa", 1, 6.894757293),
        ("degrees", "rad", 180, np.pi),
        ("ka", "years", 21, 21_000),
    ],
)
def test_units_of_one_kind_convert(source, target, value, expected):
    factor, offset = conversion(source, target)
    assert value * factor + offset == pytest.approx(expected)


@pytest.mark.parametrize(
    "text", ["year", "months", "m", "", "((s", "s)", "0 s", "1/0", "1e999", "9^99 " * 9, "s" * 500]
)
def test_what_is_no_certain_number_of_seconds_does_not_convert(text):
    assert conversion(text, "s") is None


def measured(values, unit):
    return xr.DataArray(values, attrs={"units": unit})


def days(calendar, *counts):
    return cftime.num2date(counts, "days since 2001-01-01", calendar)


CLOCK = np.cumsum(np.full(1000, 0.01, "f4"), dtype="f4")[9::10]
DATES = np.array(["2001-01-01", "2001-03-01"], "datetime64[ns]")
SAME = [
    (CLOCK, np.arange(1, 101) / 10),
    (np.arange(50) + 0.002, np.arange(50)),
    (np.float32(1.7e9 + 3600 * np.arange(4)), 1.7e9 + 3600 * np.arange(4)),
    (measured([0, 0.1, 1], "h"), measured([0, 360, 3600], "s")),
    (measured([1, 2], "km"), [1, 2]),
    (measured([1, 2], "days since 2000-01-01"), measured([24, 48], "hours since 2000-1-1 00:00:00")),
    (pd.to_timedelta([1, 2], "h"), measured([60, 120], "min")),
    ([1.0, 1000.0], ["01", "1e3"]),
    (["2001-01-01", "2001-03-01T02:00+02:00"], DATES),
    (pd.DatetimeIndex(DATES, tz="UTC").tz_convert("Asia/Tokyo"), DATES.astype("datetime64[D]")),
    (["2001-01-01 00:00:00", "2001-02-30"], days("360_day", 0, 59)),
    (DATES, days("noleap", 0, 59)),
    (np.array([b"a", b"b"]), pd.Index(["a", "b"])),
]
DIFFERENT = [
    (np.arange(50) + 0.1, np.arange(50)),
    (np.linspace(0, 1.01, 100), np.linspace(0, 1, 100)),
    ([0.5, 100.5], [0, 100.5]),
    ([11646501, 11700000], [11646500, 11700000]),
    (1.7e9 + 600 + 3600 * np.arange(4), 1.7e9 + 3600 * np.arange(4)),
    ([2e-6, 1e-3, 1], [1e-6, 1e-3, 1]),
    ([1.001], [1.0]),
    (measured([1, 2], "h"), measured([1, 2], "s")),
    (measured([1, 2], "furlong"), measured([1, 2], "m")),
    (pd.to_timedelta([1, 2], "s"), [1, 2]),
    (["1", "2"], ["01", "02"]),
    (measured([1, 2], "days since 2000-01-01"), measured([1, 2], "days since 2001-01-01")),
    (DATES + np.timedelta64(1, "D"), DATES),
    (pd.DatetimeIndex(DATES, tz="Asia/Tokyo"), DATES),
    (days("360_day", 0, 1), days("noleap", 0, 1)),
    (DATES, DATES.astype(int)),
    ([1, 1, 2], [1, 2, 3]),
]


@pytest.mark.parametrize(("first", "second"), SAME)
def test_one_grid_is_recognised_in_any_order(first, second):
    for own, known in itertools.permutations(map(GridAxis.of, (first, second))):
        shuffle = np.random.default_rng(3).permutation(len(own))
        assert own.order_for(known).tolist() == list(range(len(own)))
        assert shuffle[own.take(shuffle).order_for(known)].tolist() == list(range(len(own)))


@pytest.mark.parametrize(("first", "second"), DIFFERENT)
def test_different_grids_are_never_the_same(first, second):
    for own, known in itertools.permutations(map(GridAxis.of, (first, second))):
        assert own.order_for(known) is None


COORDS = {"t": [10, 20, 30], "gas": ["O2", "CO2", "N2"]}
MAP = xr.DataArray(np.arange(9.0).reshape(3, 3), COORDS)


@pytest.mark.parametrize("seed", range(4))
def test_any_permutation_of_any_labelled_form_is_placed_alike(labels, seed):
    rng = np.random.default_rng(seed)
    mixed = MAP.isel(t=rng.permutation(3), gas=rng.permutation(3))
    frame = mixed.to_pandas()
    series = mixed.to_series().iloc[rng.permutation(9)]
    forms = [mixed, mixed.T, mixed.rename(t="a", gas="b").T, mixed.stack(cell=["gas", "t"]), mixed.expand_dims("spare")]
    forms += [frame, frame.T, frame.rename_axis(index=None, columns=None).T, frame.astype("Float64")]
    forms += [series, series.swaplevel(), series.rename_axis([None, None]).swaplevel(), series.to_frame("v").T]
    forms += [[frame.loc[t].iloc[rng.permutation(3)] for t in COORDS["t"]]]
    known = {dim: GridAxis.of(values) for dim, values in COORDS.items()}
    for form in forms:
        np.testing.assert_array_equal(labels.place(form, ["t", "gas"], known, "c", one=True).values, MAP)


def test_cells_that_are_masked_are_nan(labels):
    known = {"t": GridAxis.of([10, 20, 30])}
    for form in (np.ma.masked_equal([1, -9, 3], -9), pd.Series([1, None, 3], dtype="Int64")):
        np.testing.assert_array_equal(labels.place(form, ["t"], known, "c").values, [1, np.nan, 3])
    with pytest.raises(labels.error, match='other values of "t"'):
        labels.place(pd.Series({30: 3, 10: 1}), ["t"], known, "c")


def test_emulation_alone_takes_a_field_that_leaves_cells_out():
    placed = place(pd.Series({30: 3, 10: 1}), ["t"], {"t": GridAxis.of([10, 20, 30])}, "c", partial=True)
    np.testing.assert_array_equal(placed.values, [1, np.nan, 3])


TABLE = np.arange(6.0).reshape(2, 3)


def placed_table(labels, form):
    known = {"y": GridAxis.of([10, 20]), "z": GridAxis.of([1, 2, 3])}
    return labels.place(form, ["y", "z"], known, "c", one=True).values.tolist()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "form",
    [
        pd.DataFrame(TABLE, [0, 1], [0, 1, 2]),
        pd.DataFrame(TABLE, pd.RangeIndex(2, 4)),  # whose rows' numbers are some of the other dimension's labels
        pd.DataFrame(TABLE[::-1])[::-1],
        pd.DataFrame(TABLE).rename_axis("step"),
        pd.DataFrame(TABLE).stack(),
        xr.DataArray(TABLE, dims=["y", "z"]).stack(cell=["y", "z"]),
    ],
)
def test_a_table_whose_rows_are_only_numbered_goes_by_position(labels, form):
    assert placed_table(labels, form) == TABLE.tolist()


@pytest.mark.parametrize("headings", [list("cab"), pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)])])
def test_headings_that_are_no_coordinates_go_by_position_with_a_warning(labels, headings):
    with pytest.warns(UserWarning, match='match no coordinate of "z"'):
        assert placed_table(labels, pd.DataFrame(TABLE, columns=headings)) == TABLE.tolist()


@pytest.mark.parametrize("headings", [[4, 5, 6], ["4", "5", "6"], ["3", "a", "b"], pd.Index(list("abc"), name="z")])
def test_headings_of_another_grid_are_refused(labels, headings):
    with pytest.raises(labels.error, match='other values of "z"'):
        placed_table(labels, pd.DataFrame(TABLE, columns=headings))


def test_a_map_may_have_columns_with_several_headings(labels):
    frame = pd.DataFrame(TABLE, columns=pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)]))
    first = labels.place(frame, ["y", "z"], {}, "c", one=True)
    later = labels.place(frame.iloc[:, ::-1], ["y", "z"], first.axes, "c", one=True)
    assert first.values.tolist() == later.values.tolist() == TABLE.tolist()


def test_a_slice_gives_a_field_no_coordinates_unless_it_is_named(labels):
    tail = pd.Series(np.arange(9.0)).tail(3)
    assert not labels.place(tail, ["t"], {}, "c").axes
    assert labels.place(tail.rename_axis("t"), ["t"], {}, "c").axes["t"].values.tolist() == [6, 7, 8]
    with pytest.warns(UserWarning, match="Declare the coordinates"):
        labels.place(tail.iloc[[1, 0, 2]], ["t"], {}, "c", one=True)


def test_a_default_index_beside_shuffled_ones_is_paired_by_label_with_one_warning(labels):
    a = pd.Series([1, 2, 3])
    with pytest.warns(UserWarning, match="to_numpy") as caught:
        paired = labels.aligned({"a": a, "b": a.iloc[[1, 0, 2]], "c": a[::-1]})
    assert len(caught) == 1 and paired["b"].tolist() == paired["c"].tolist() == [1, 2, 3]
    with warnings.catch_warnings(action="error"):
        labels.aligned({"a": a.iloc[[1, 0, 2]], "b": a.iloc[[0, 2, 1]]})
        labels.aligned({"a": a, "b": a})


def test_slices_of_different_rows_are_paired_by_position_with_a_warning(labels):
    a = pd.Series(np.arange(5))
    with pytest.warns(UserWarning, match="by position"):
        assert labels.aligned({"now": a[1:4], "next": a[2:]})["next"].tolist() == [2, 3, 4]


def test_the_old_numbers_of_picked_rows_are_no_labels(labels):
    column = pd.Series(np.arange(9.0))
    assert labels.place(column[6:], ["t"], {"t": GridAxis.of([1, 2, 3])}, "c").values.tolist() == [6, 7, 8]
    assert labels.place(column[[1, 2, 5]], ["t"], {"t": GridAxis.of(list("abc"))}, "c").values.tolist() == [1, 2, 5]
    with pytest.raises(labels.error, match="other values"):
        labels.place(column[6:].rename_axis("t"), ["t"], {"t": GridAxis.of([1, 2, 3])}, "c")


def test_rows_are_paired_by_label_or_refused(labels):
    a = pd.Series([1, 2, 3], list("xyz"))
    paired = labels.aligned({"a": a, "b": a[::-1], "c": a.rename_axis("run").to_xarray()[[1, 2, 0]], "k": 5})
    assert [np.asarray(paired[name]).tolist() for name in "abck"] == [[1, 2, 3]] * 3 + [5]
    assert labels.aligned({"a": a, "b": pd.Series([7, 8, 9])})["b"].tolist() == [7, 8, 9]
    with pytest.raises(labels.error, match="cannot be paired"):
        labels.aligned({"a": a, "b": a.set_axis(list("xyw"))})
    with pytest.raises(labels.error, match='"c" has no labels'):
        labels.aligned({"a": a, "b": a[::-1], "c": [1, 2, 3]})


@pytest.mark.parametrize("package", ["simulators", "emulation"])
def test_an_axis_is_found_where_older_pickles_look_for_it(package):
    assert pickle.loads(f"c{package}._labels._axis\nGridAxis\n.".encode()) is GridAxis
