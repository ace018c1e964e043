import decimal
import sys

import numpy as np
import pandas as pd
import pytest
from systems import single
from typed_files import as_output, imported

from orchestrator import Campaign, CampaignError
from orchestrator._tables import fields_in, read_table

pa = pytest.importorskip("pyarrow")
pq = pytest.importorskip("pyarrow.parquet")


@pytest.fixture
def saved(tmp_path):
    def save(**columns):
        pq.write_table(pa.table(columns), tmp_path / "t.parquet", row_group_size=2)
        return tmp_path / "t.parquet"

    return save


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([10.0, 20.0, 30.0], name="x"),
        pd.RangeIndex(10, 40, 10, name="x"),
        pd.MultiIndex.from_arrays([["a", "b", "c"], [10, 20, 30]], names=["case", "x"]),
    ],
)
def test_an_input_may_be_in_the_index_that_pandas_saved(tmp_path, index):
    pd.DataFrame({"y": [1.0, 2.0, 4.0]}, index).to_parquet(tmp_path / "t.parquet")
    assert imported(tmp_path / "t.parquet") == {"x": [10, 20, 30], "y": [1, 2, 4]}


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (pa.array([1, None, -32767], pa.int16()), [1, None, -32767]),
        (pa.array([0.5, None, np.nan], pa.float32()), [0.5, None, None]),
        (pa.array([True, None, False]), [1, None, 0]),
        (pa.array([decimal.Decimal("0.3"), None, decimal.Decimal("1.234")]), [0.3, None, 1.234]),
        (pa.array(["1.5", None, "1.5"]).dictionary_encode(), [1.5, None, 1.5]),
        (pa.nulls(3), [None] * 3),
    ],
)
def test_each_type_of_number_keeps_its_value_and_a_null_is_missing(saved, column, expected):
    assert imported(saved(y=column), ["y"]) == {"y": expected}


def test_a_null_is_no_choice_even_where_one_is_called_none(saved):
    path = saved(c=pa.array(["none", None, "tin"]).dictionary_encode())
    assert imported(path, ["c"], choices={"c": ["tin", "none"]}) == {"c": [1, None, 0]}


def test_dates_are_refused_as_numbers(saved):
    with pytest.raises(CampaignError, match='"y" holds dates'):
        imported(saved(y=np.array(["2020-01-01"], "datetime64[us]")), ["y"])


def test_lists_are_fields_and_structs_hold_columns(saved):
    maps = np.arange(18.0).reshape(3, 2, 3)
    path = saved(
        inputs=[{"x": 1}, None, {"x": 3}],
        T=[[1.0, None], None, [3.0, 4.0]],
        M=maps.tolist(),
        N=pa.FixedShapeTensorArray.from_numpy_ndarray(maps),
    )
    got = imported(path, ["x", "T", "M", "N"], fields={"T": ["t"], "M": ["i", "j"], "N": ["i", "j"]})
    assert got == {"x": [1, None, 3], "T": [[1, None], [None, None], [3, 4]], "M": maps.tolist(), "N": maps.tolist()}
    assert fields_in(path, ["T", "M"])[0] == {"T": ["T_dim"], "M": ["M_dim0", "M_dim1"]}


def test_lists_of_different_lengths_are_refused(saved):
    with pytest.raises(CampaignError, match='"T" has lists of 1 to 3 values'):
        imported(saved(T=[[1.0], [1.0, 2.0, 3.0]]), ["T"], fields={"T": ["t"]})


def test_a_field_may_have_a_column_for_each_cell_and_a_total_is_no_run(saved):
    path = saved(case=["a", "b", "Total"], x=[1, 2, 3], T_10=[1.0, 2.0, 3.0], T_20=[5.0, 6.0, 11.0])
    assert imported(path, ["x", "T"], fields={"T": ["t"]}) == {"x": [1, 2], "T": [[1, 5], [2, 6]]}


def test_units_and_metadata_are_passed_on(tmp_path):
    schema = pa.schema([pa.field("y", pa.float64(), metadata={"units": "K"})], {"source": "a solver"})
    pq.write_table(pa.table({"y": [1.0]}, schema), tmp_path / "t.parquet")
    table = read_table(tmp_path / "t.parquet", ["y"])
    assert (table.units, table.attrs) == ({"y": "K"}, {"source": "a solver"})


@pytest.mark.filterwarnings("ignore:Input .x.")
def test_a_folder_of_parts_is_one_table_with_the_columns_that_its_folders_name(tmp_path):
    for folder, part, y in [("x=0.5", 2, [1]), ("x=0.5", 10, [2.5, 3.5]), ("x=2", 0, [None])]:
        (tmp_path / folder).mkdir(exist_ok=True)
        pq.write_table(pa.table({"y": y}), tmp_path / folder / f"part.{part}.parquet")
    (tmp_path / "_SUCCESS").touch()
    assert imported(tmp_path) == {"x": [0.5, 0.5, 0.5, 2], "y": [1, 2.5, 3.5, None]}
    campaign = Campaign(single(None, (0, 2)), tmp_path / "_campaign")
    assert campaign.add_runs(tmp_path) == {"f": 4}

    (tmp_path / "x=2" / "part.1.parquet").touch()
    with pytest.raises(CampaignError, match='"part.1.parquet" is not Parquet'):
        imported(tmp_path)


def test_a_program_may_write_its_table_as_parquet(saved):
    got = as_output(saved(t=[0.0, 5.0, 9.0], T=[1.0, 2.0, 4.0], y=[7.0, 8.0, 9.5]), T=["t"], y=())
    assert (got["T"].values.tolist(), got["T"].t.values.tolist(), got["y"]) == ([1, 2, 4], [0, 5, 9], 9.5)
    got = as_output(saved(T=[[1.0, 2.0]], y=[3.0]), T=["t"], y=())
    assert (np.asarray(got["T"]).tolist(), got["y"]) == ([1, 2], 3)


def test_a_small_file_of_too_many_rows_is_refused_unread(tmp_path):
    pq.write_table(pa.table({"y": pa.nulls(5_000_001, pa.int8())}), tmp_path / "t.parquet")
    with pytest.raises(CampaignError, match="over the 5,000,000 rows"):
        imported(tmp_path / "t.parquet")


def test_a_file_that_is_cut_short_is_refused(saved):
    path = saved(y=[1.0, 2.0])
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(CampaignError, match="not a whole Parquet file"):
        imported(path)


def test_the_extra_is_named_where_it_is_missing(saved, monkeypatch):
    path = saved(y=[1.0])
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(CampaignError, match=r"is Parquet.*pip install pyarrow"):
        imported(path)
