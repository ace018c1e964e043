import collections
import dataclasses
import datetime
import decimal
import fractions

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typed_files import imported

from orchestrator import CampaignError
from orchestrator._tables import read_table

RUNS = {"x": [1.0, 2.0, 4.0], "y": [10.0, 20.0, 50.0]}
FRAME = pd.DataFrame(RUNS, ["a", "b", "c"])
ROWS = list(zip(*RUNS.values(), strict=True))
Run = collections.namedtuple("Run", ["y", "x"])
Record = dataclasses.make_dataclass("Record", ["x", "y"])


@pytest.mark.parametrize(
    "table",
    [
        FRAME.set_index("x"),
        FRAME.set_index("x", drop=False),
        FRAME.set_index("x", append=True),
        FRAME.set_index(["x", "y"]),
        FRAME.set_axis([0, 0, 0]),
        FRAME.set_axis(pd.MultiIndex.from_tuples([("inputs", "x"), ("outputs", "y")]), axis=1),
        FRAME.set_axis(pd.MultiIndex.from_tuples([("x", "m"), ("y", "Unnamed: 1_level_1")]), axis=1),
        FRAME.astype({"x": "Int64", "y": "category"}),
        FRAME.to_dict(),
        FRAME.to_dict("records"),
        FRAME.to_records(),
        FRAME.set_index("x").y.to_xarray(),
        {"x": FRAME.x, "y": FRAME.y[::-1]},
        {"x": FRAME.x, "y": FRAME.y[::-1].to_xarray()},
        {"x": FRAME.x.to_xarray(), "y": FRAME.y[::-1].to_xarray()},
        {"x": FRAME.x, "y": RUNS["y"]},
        {"x": FRAME.x, "y": pd.Series(RUNS["y"])},
        {"x": [decimal.Decimal(1), fractions.Fraction(4, 2), np.array(4)], "y": [10, "20", b"50"]},
        [Run(y, x) for x, y in ROWS],
        [Record(x, y) for x, y in ROWS],
        [row for _, row in FRAME.iterrows()],
    ],
)
def test_a_table_reads_the_same_in_whichever_form_it_is_held(table):
    assert imported(table) == RUNS


def test_labels_pair_any_order_of_runs_and_of_their_fields():
    rng = np.random.default_rng(0)
    for _ in range(10):
        x = pd.Series(rng.random(6), rng.permutation(6))
        field = pd.DataFrame(np.outer(x, [1, 2]), x.index)
        table = {"x": x, "y": (3 * x).iloc[rng.permutation(6)], "T": pd.Series(list(field.values), x.index)[::-1]}
        got = imported(table, ["x", "y", "T"], fields={"T": ["t"]})
        assert got == {"x": x.tolist(), "y": (3 * x).tolist(), "T": field.values.tolist()}


@pytest.mark.parametrize(
    "table",
    [
        {"x": FRAME.x, "y": FRAME.y[["c", "a"]]},
        {"x": RUNS["x"], "y": np.ma.array([10, 0, 50], mask=[0, 1, 0])},
        {"x": RUNS["x"], "y": np.ma.array(["10", "0", "50"], mask=[0, 1, 0])},
        {"x": RUNS["x"], "y": [10, None, 50]},
        {"x": RUNS["x"], "y": [10, pd.NA, 50]},
        {"x": RUNS["x"], "y": pd.array([10, None, 50], "Int64")},
        {"x": RUNS["x"], "y": pd.Categorical([10, None, 50])},
        pd.DataFrame({"x": RUNS["x"], "y": [10, np.nan, 50]}).to_dict("records"),
        [{"x": x, "y": np.ma.array(y, mask=y == 20)} for x, y in ROWS],
        [{"x": 1, "y": 10}, {"x": 2}, {"y": 50, "x": 4}],
        np.ma.array(ROWS, [("x", float), ("y", int)], mask=[(0, 0), (0, 1), (0, 0)]),
    ],
)
def test_a_gap_is_a_blank_however_it_is_marked(table):
    assert imported(table) == {"x": RUNS["x"], "y": [10, None, 50]}
    assert not read_table(table, ["x", "y"]).non_finite_cells


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"x": FRAME.x, "y": FRAME.y.set_axis(["b", "c", "d"])}, "different labels"),
        ({"x": FRAME.x, "y": FRAME.y[::-1], "z": [1, 2, 3]}, '"z" has no labels'),
        ({"y": pd.Series(pd.to_datetime(["2020-01-01"]))}, "holds dates"),
        ({"y": np.array([5], "timedelta64[ns]")}, "holds durations"),
        ({"y": [1.5, np.timedelta64(5, "ns"), None]}, "row 2.*duration"),
        ({"y": [1.5, datetime.date(2020, 1, 2)]}, "row 2.*2020-01-02"),
        ({"y": [1.5, 2j]}, "not a number"),
        ({"T": np.ones((2, 2), complex)}, "complex numbers"),
        ({"T": pd.Series([np.ones(2, complex)] * 2)}, "complex numbers"),
        (pd.DataFrame([[1, 2]], columns=["y", "y"]), "could both be"),
        (pd.DataFrame([[1, 2]], columns=pd.MultiIndex.from_tuples([("y", "K"), ("y", "C")])), "could both be"),
        (np.ones((3, 2)), "does not name its columns"),
        ([(1, 2), (3, 4)], "does not name its columns"),
    ],
)
def test_what_cannot_be_paired_or_is_no_real_number_is_refused(table, message):
    with pytest.raises(CampaignError, match=message):
        imported(table, ["x", "y", "z", "T"], fields={"T": ["t"]})


@pytest.mark.parametrize("make", [dict, pd.DataFrame])
def test_a_number_beside_text_is_not_read_again_as_text(make):
    got = imported(make({"x": [1.234, "2.000,5"], "y": ["0,5", 12.345]}))
    assert got == {"x": [1.234, 2000.5], "y": [0.5, 12.345]}


def test_a_second_level_of_headings_gives_units_or_cells():
    frame = pd.DataFrame([[1, 2, 3]], columns=pd.MultiIndex.from_tuples([("x", "m"), ("T", 10), ("T", 20)]))
    table = read_table(frame, ["x", "T"], fields={"T": ["t"]})
    assert (table.units, table.fields["T"].sel(t=20).values.tolist()) == ({"x": "m"}, [3])


def test_a_single_value_beside_a_grid_does_not_undo_its_labels():
    grid = xr.Dataset({"z": (("y", "x"), [[1.0, 2.0], [3.0, 4.0]])}, {"x": [0.0, 1.0], "y": [5.0, 6.0]})
    got = imported({"x": grid.x, "y": grid.y, "z": grid.z, "c": 9}, ["x", "y", "z", "c"])
    assert got == {"x": [0, 0, 1, 1], "y": [5, 6, 5, 6], "z": [1, 3, 2, 4], "c": [9] * 4}


def test_a_total_is_found_by_its_label_in_the_index():
    assert imported(pd.concat([FRAME, FRAME.sum().to_frame("Total").T])) == RUNS


def test_an_index_is_not_confused_with_a_column_whose_name_differs_in_case():
    frame = pd.DataFrame({"t": [1.0], "T": [300.0]}).set_index("t")
    assert imported(frame, ["t", "T"]) == {"t": [1], "T": [300]}


@pytest.mark.parametrize(
    ("first", "last", "expected"),
    [
        ([1, 2], [3, 4], [3, 4]),
        (np.array([1, 2]), np.ma.array([3, 4], mask=[0, 1]), [3, None]),
        (pd.Series([1, 2], [1, 5]), pd.Series([4, 3], [5, 1]), [3, 4]),
        (xr.DataArray([1, 2], {"t": [1, 5]}), xr.DataArray([4, 3], {"t": [5, 1]}), [3, 4]),
    ],
)
def test_each_record_may_hold_a_field_with_its_own_labels_or_none_at_all(first, last, expected):
    records = [{"x": 1, "T": first}, {"x": 2}, {"x": 3, "T": last}]
    assert imported(records, ["x", "T"], fields={"T": ["t"]})["T"] == [[1, 2], [None, None], expected]
