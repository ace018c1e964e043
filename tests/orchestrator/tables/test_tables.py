import h5netcdf
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator import CampaignError
from orchestrator._tables import LARGEST_FILE, read_table

NAMES = ["x", "Höhe"]
CLEAN = {"x": [1.5, -2000.0], "Höhe": [0.25, 3e-120]}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(content, names=NAMES):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return {name: values.tolist() for name, values in read_table(path, names).complete_columns(names).items()}

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(
            "x,Höhe\r\n1.5,0.25\r\n-2000,3e-120".encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850")
        ),
        "sep=;\nx;Höhe\n1,5;0,25\n-2.000,0;3E-120\n;\n",
        'x,Höhe\n"1,5","0,25"\n-2000,3e-120',
        'x,Höhe\n1.5,.25\n"-2,000",3e-120',
        "HÖHE\tnote\tX\r0.25\ta b\t1.5\r\r3e-120\t\t-2000\r",
        '"","x","Höhe"\n"1",1.5,0.25\n"2",-2000,3e-120\n',
        '"x" "Höhe"\n"a" 1.5 0.25\n"b" -2000 3e-120\n',
        "# made by savetxt\n# x Höhe\n1.500e+00 2.5e-01\n# note\n-2.0e+03 3e-120\n",
        "x Höhe\n1.5 0.25\n\f\n-2000 3e-120\n",
        "   x      Höhe\n  1.5D+00   0.25d0\n -2.0D3  3.0-120\n",
        "Runs of x and Höhe\n\n x , Höhe ,\n 1.5 , 0.25 ,\n,,\nx,Höhe\n\N{MINUS SIGN}2000,3e-120,\n",
        'x,note,Höhe\n1.5,"two\nlines, and a comma",0.25\n-2000,,3e-120',
    ],
)
def test_a_table_as_people_save_it_reads_like_the_clean_one(read, content):
    assert read(content) == CLEAN


def test_one_column_may_have_decimal_commas_or_row_names(read):
    assert (
        read("x\n1,5\n2,25\n3,5\n", ["x"])
        == read('"x"\n"1" 1.5\n"2" 2.25\n"3" 3.5\n', ["x"])
        == {"x": [1.5, 2.25, 3.5]}
    )


def test_names_that_differ_only_in_case_stay_apart(read):
    assert read("T,t\n1,2", ["t", "T"]) == {"t": [2], "T": [1]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,Höhe\n1,2\n3,oops", 'row 3, column "Höhe": "oops" is not a number'),
        ("title\nx,Höhe\n\n1,\n", 'row 4, column "Höhe": a finite number'),
        ("x\tHöhe\n1,234\t5", 'row 2, column "x".*thousands'),
        ("x;Höhe\n1,5;1.234", 'row 2, column "Höhe".*thousands'),
        ("x;Höhe\n1,5;2.5", 'row 2, column "x".*decimal comma'),
        ("x,Höhe\n1,5,2\n7,5,3", "row 2 has 3 cells"),
        ("x Höhe z\n1 2", "row 2 has 2 cells"),
        ("x,x,Höhe\n1,2,3", 'columns 1 and 2 could both be "x"'),
        ('x,Höhe\n1,"2\n3,4', "row 2.*quotation"),
        ("x,Hohe\n1,2", 'no column "Höhe". Did you mean "Hohe"'),
        ("x,Höhe\n#DIV/0!,2", 'row 2, column "x"'),
        ("1,2\n3,4", "no header row"),
        ("", "empty"),
        (b"PK\x03\x04", "Save it as CSV"),
        (b"\x89HDF\r\n", "not a whole NetCDF"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused_by_row_and_column(read, content, message):
    with pytest.raises(CampaignError, match=message):
        read(content)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(LARGEST_FILE + 1)
    with pytest.raises(CampaignError, match="256 MB"):
        read_table(tmp_path / "huge.csv", NAMES)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_a_netcdf_grid_is_flattened(read, engine):
    grid = xr.Dataset({"z": (("x", "y"), [[1.0, 2.0], [3.0, 4.0]])}, {"x": [0.0, 1.0], "y": [5.0, 6.0]})
    assert read(bytes(grid.to_netcdf(engine=engine)), ["x", "y", "z"]) == {
        "x": [0, 0, 1, 1],
        "y": [5, 6, 5, 6],
        "z": [1, 2, 3, 4],
    }


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1, max_size=5),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), (" ", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.booleans(),
    st.permutations([*NAMES, "note"]),
)
def test_whatever_pandas_writes_reads_back_exactly(read, rows, marks, encoding, index, order):
    frame = pd.DataFrame(rows, columns=NAMES).assign(note="a, b; c")[order]
    text = frame.to_csv(sep=marks[0], decimal=marks[1], index=index, index_label="id")
    assert np.array_equal(list(read(text.encode(encoding)).values()), np.transpose(rows))


@pytest.mark.parametrize(
    "content",
    [
        "label,x,Höhe\na,1.5,0.25\nb,-2000,3e-120\nTotal,-1998.5,0.25",
        "label;x;Höhe\na;1,5;0,25\nb;-2000;3e-120\n;;\nSumme:;-1998,5;\nMittelwert;-999,25;0,125\nMax;1,5;0,25",
        "x,Höhe\n1.5,0.25\n-2000,3e-120\nTOTAL,0.25",
        "label,x,Höhe\nmean,1.5,0.25\nmax,-2000,3e-120",
    ],
)
def test_rows_that_sum_up_the_runs_are_skipped_and_runs_with_such_names_are_not(read, content):
    assert read(content) == CLEAN


def test_so_are_subtotals_and_a_dataframes_total_each_by_row(read, caplog):
    assert read("k,x\na,1\nb,2\nSubtotal,3\nc,5\nd,7\nSubtotal,12\nGrand total,15", ["x"]) == {"x": [1, 2, 5, 7]}
    assert 'row 4 is labelled "Subtotal"' in caplog.text
    frame = pd.DataFrame(CLEAN)
    frame.loc["Total"] = frame.sum()
    assert read_table(frame, NAMES).numbers["x"].tolist() == CLEAN["x"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("label,x,Höhe\na,1,2\nb,3,4\nTotal,9,9", 'row 4 is labelled "Total"'),
        ("x,Höhe\n1,2\n3,4\n5,6\n2,1\n4,4\n15,17", "row 7 is the sum"),
    ],
)
def test_a_total_that_is_in_doubt_is_refused_by_row(read, content, message):
    with pytest.raises(CampaignError, match=message):
        read(content)


def test_points_are_thousands_separators_once_a_cell_shows_it(read):
    assert read("x;Höhe\n1.200,5;0,5\n1.900;0,875") == {"x": [1200.5, 1900], "Höhe": [0.5, 0.875]}


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize(("kind", "scale"), [("f8", None), ("f4", None), ("i4", None), ("i2", 0.5)])
def test_a_netcdf_cell_that_was_never_written_is_missing(tmp_path, form, kind, scale):
    with netCDF4.Dataset(tmp_path / "t.nc", "w", format=form) as file:
        file.createDimension("run", 3)
        file.createVariable("x", "f8", ["run"])[:] = [1, 2, 3]
        (y := file.createVariable("y", kind, ["run"])).setncatts({"scale_factor": scale} if scale else {})
        y[:2] = [4, 5]
    np.testing.assert_array_equal(read_table(tmp_path / "t.nc", ["x", "y"]).numbers["y"], [4, 5, np.nan])


def test_a_small_file_that_stands_for_a_huge_table_is_refused_unread(tmp_path):
    with h5netcdf.File(tmp_path / "grid.nc", "w") as file:
        file.dimensions = {"a": 40000, "b": 40000, "c": 10**10}
        for name, dimension in ("xa", "yb", "zc", "cc"):
            file.create_variable(name, (dimension,), "f8", chunks=(1000,))
    for names in (["x", "y"], ["z"]):
        with pytest.raises(CampaignError, match="over the 5,000,000 rows"):
            read_table(tmp_path / "grid.nc", names)
    assert len(read_table(tmp_path / "grid.nc", ["x"]).rows) == 40000


@pytest.mark.timeout(60)  # each took hours, where its time grew as the square or worse
def test_many_columns_and_long_cells_are_read(read):
    names = [f"c{k}" for k in range(3000)]
    assert read("\n".join([",".join(names), *[",".join(["1.5"] * 3000)] * 2]), names)["c2999"] == [1.5, 1.5]
    with pytest.raises(CampaignError, match="not a number"):
        read("x\n" + ("1" * 130_000 + "z\n") * 20, ["x"])


@pytest.mark.parametrize("word", ["min", "total"])
def test_a_word_in_every_row_labels_none_of_them(read, word):
    assert read("x,y,kind\n" + "".join(f"{k},0,{word}\n" for k in range(8)), ["x", "y"])["x"] == list(range(8))


@pytest.mark.parametrize(
    "row", ["Overall mean,0.42,0.03", "Total (3 runs),1.3,0.1", "Std. dev.,0.3819,0.015", "Count,3,3"]
)
@pytest.mark.parametrize("order", [1, -1])
def test_a_rounded_statistic_is_skipped_above_the_runs_or_below(read, row, order):
    rows = ["a,0,0.02\nb,0.5,0.03\nc,0.75,0.05", row][::order]
    assert read("\n".join(["k,x,y", *rows]), ["x", "y"])["x"] == [0, 0.5, 0.75]
