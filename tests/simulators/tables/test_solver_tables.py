"""Tables in the layouts that solvers use, read as a program's output and as an imported file."""

import subprocess
import sys

import numpy as np
import pytest

from orchestrator import CampaignError
from orchestrator._tables import read_table
from simulators import SimulatorError
from simulators._outputs import from_text, parse_outputs


def last(text, *names, parser="auto"):
    return list(parse_outputs(text, names, parser, {}).values())


@pytest.fixture
def imported(tmp_path):
    def imported(text, *names, **options):
        (tmp_path / "runs.txt").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "runs.txt", names, **options)

    return imported


# In each, the column is 1.5 and then -2.5. With it go the name that is asked for, and the unit that is noted.
LAYOUTS = {
    "units in brackets": ("Run of 1 May\n\nTime\tPower\n(s)\t(kW)\n0\t1.5\n1\t-2.5\n", "Power", "kW"),
    "bare units": ("t n y r\ns 1/min % -\n0 9 1.5 1\n1 9 -2.5 1\n", "y", "%"),
    "a unit of 1": ("t,Re,y\ns,1,m/s\n0,9,1.5\n1,9,-2.5\n", "y", "m/s"),
    "units with spaces": ("t y\n[s] [deg C]\n0 1.5\n1 -2.5\n", "y", "deg C"),
    "units and remarks": ("t,y\nclock,probe\ns,kPa\nsampled,averaged\n0,1.5\n1,-2.5\n", "y", "kPa"),
    "units in a comment": ("# t y\n# s m\n0 1.5\n1 -2.5\n", "y", "m"),
    "a unit that is the name": ("m x\nkg m\n1.5 7\n-2.5 8\n", "m", "kg"),
    "percent": ("% Model: beam\n% Time (s)     Heat flux (W/m^2)\n0     1.5\n1     -2.5\n", "Heat flux", "W/m^2"),
    "exclamation": ("! t y[K]\n0 1.5\n! halfway\n1 -2.5\n", "y", "K"),
    "slashes": ("// t, y(W/(m K))\n0, 1.5\n1, -2.5\n", "y", "W/(m K)"),
    "at": ("@ t y\n0 1.5\n1 -2.5\n", "y", None),
    "whole heading": ("t Flow [kg/s] p [Pa]\n0 1.5 3\n1 -2.5 4\n", "Flow [kg/s]", None),
    "heading like a comment": ("%CO2,t\n1.5,0\n-2.5,1\n", "%CO2", None),
    "numbered": ("# 1:Time 2:y 3:z\n0 1.5 3\n1 -2.5 4\n", "y", None),
    "numbered apart": ("# (1) Time (2) y\n0 1.5\n1 -2.5\n", "y", None),
    "a line for each": ("# Column 1: time (s)\n# Column 2: wave height (m)\n0 1.5\n1 -2.5\n", "wave height", "m"),
    "introduced": ("# Fields: t y\n0 1.5\n1 -2.5\n", "y", None),
    "Tecplot": ('TITLE = "a"\nVARIABLES = "x", "Wall y"\n"z"\nZONE T="b", I=2\n0 1.5 3\n1 -2.5 4\n', "Wall y", None),
    "Grace": (
        '# made today\n@ title "E"\n@ xaxis label "Time (ps)"\n@ yaxis label "(K), (bar)"\n@ s0 legend "Temp"\n'
        '@ s1 legend "Pres. DC"\n0.0 300 1.5\n2.0 301 -2.5\n',
        "Pres. DC",
        "bar",
    ),
    "Fluent": (
        '"lift-file"\n"Time Step" "lift"\n("Time Step" "lift" "flow-time")\n1 1.5 .1\n2 -2.5 .2\n',
        "lift",
        None,
    ),
    "XFOIL": (" Mach = 0.0   Re = 1.0 e 6\n\n alpha  CL\n ----- ----\n 0.0  1.5\n 1.0 -2.5\n", "CL", None),
    "CalculiX": (" displacements (vx,vy,vz) for set TIP and time 1.0\n\n 7 0. 1.5 0.\n 9 0. -2.5 0.\n", "vy", None),
    "Dakota": ("%eval_id interface x1 f\n1        NO_ID      3  1.5\n2        NO_ID      4 -2.5\n", "f", None),
    "Dakota without ids": ("%x1 f\n3 1.5\n4 -2.5\n", "f", None),
    "bars": ("+--------+\n| it|   y|\n+--------+\n|  0| 1.5|\n|  1|-2.5|\n+--------+\n", "y", None),
    "Markdown": ("| case | y |\n|:--|--:|\n| a b | 1.5 |\n| | -2.5 |\n", "y", None),
    "boxes": ("┏━━━┳━━━━━┓\n┃ t ┃ y   ┃\n┡━━━╇━━━━━┩\n│ 0 │ 1.5 │\n│ 1 │ -2.5│\n└───┴─────┘\n", "y", None),
    "elided rows": ("| t | y |\n| 0 | 1.5 |\n:   :     :\n| 9 | -2.5 |\n", "y", None),
    "colours": ("\x1b[1mt y\x1b[0m\n0 1.5\n1 \x1b[32m-2.5\x1b[0m\n", "y", None),
    "vectors": ("# Time\t(f_x f_y)\t(m_x m_y)\n1\t(0 7)\t(1.5 8)\n2\t(0 7)\t(-2.5 8)\n", "m_x", None),
    "beside a vector": ("t U p\n0 (1 2 3) 1.5\n1 (1 2 3) -2.5\n", "p", None),
    "dates": ("Date/Time,Zone:Air [C](Hourly)\n 01/02  23:00:00,1.5\n 01/02  24:00:00,-2.5\n", "Zone:Air", "C"),
    "dates among spaces": ("when y\n2024-01-31 12:00 1.5\n2024-01-31 13:00 -2.5\n", "y", None),
    "aligned": (
        "Part name     Heat flux   n\nleft wall     1.5         3\nroof          -2.5        4\n",
        "Heat flux",
        None,
    ),
    "a name with spaces": ("t Heat flux n\n0 1.5 3\n1 -2.5 4\n", "Heat flux", None),
    "pandas": ("     x    y\n0  7.0  1.5\n1  8.0 -2.5\n", "y", None),
    "touching signs": ("  t          y\n 0.1E+01 1.5E+00\n 0.2E+01-2.5E+00\n", "y", None),
    "touching fields": ("   y       n\n 1.5  12.250\n-2.51234.500\n", "y", None),
    "overflow beside it": ("t n y\n0 1.0 1.5\n1****** -2.5\n", "y", None),
    "decimal commas": ("t;y\n0;1,5\n1;-2,5\n", "y", None),
    "pages": ("t y\ns m\n0 1.5\n\f\nPage 2 of 2\nt y\ns m\n1 -2.5\n", "y", "m"),
    "warning": ("t y z\n0 1.5 3\nWARNING: y clipped\n1 -2.5 4\n", "y", None),
    "remark": ("t y z\n0 1.5 3\nreducing time step\n1 -2.5 4\n", "y", None),
    "remark with a dimension": ("k\ty\tz\n0\t1.5\t3\nreducing large k\n1\t-2.5\t4\n", "y", None),
    "remark with the name": ("t y\n0 1.5\nclipping y\n1 -2.5\n", "y", None),
    "footer of pairs": ("Step y P\n0 1.5 3\n5 -2.5 4\nLoop time of 0.4 on 1\nOwned: 20 ave\nHist: 1 0\n", "y", None),
    "footer table": ("Step y\n0 1.5\n5 -2.5\n\nRanks Atoms\n4 2000\n", "y", None),
    "footer of numbers": ("Step y\n0 1.5\n5 -2.5\nTiming summary:\n0.3 12\n", "y", None),
    "footer that is wider": ("t y\n0 1.5\n1 -2.5\nHistogram of atoms\n0 4 9 1\n", "y", None),
    "footer like a row": ("t y\n0 1.5\n1 -2.5\nElapsed 12.5\n", "y", None),
    "footer with a count": ("t y\n0 1.5\n1 -2.5\n2 steps were made\n", "y", None),
    "footer in a comment": ("t y\n0 1.5\n1 -2.5\n# 7 8\n", "y", None),
    "footer in a sheet": ("t,y,z\n0,1.5,3\n1,-2.5,4\n\nDensity,7800,\nSource: the lab,,\n", "y", None),
    "footer that names it": ("t y\n0 1.5\n1 -2.5\n\nMean y\n5 -0.5\n", "y", None),
    "a later run without it": ("Step y\n0 1.5\n5 -2.5\nStep PotEng\n5 7\n10 8\n", "y", None),
    "labels with a hash": ("case,y\n#1,1.5\n#2,-2.5\n", "y", None),
    "a row put out of use": ("case,y\n1,1.5\n#2,9\n3,-2.5\n", "y", None),
}


@pytest.mark.parametrize(("text", "name", "unit"), LAYOUTS.values(), ids=LAYOUTS)
def test_a_layout_reads_alike_by_every_door(imported, text, name, unit):
    assert last(text, name) == last(text, name, parser="table") == [-2.5]
    table = imported(text, name)
    assert table.numbers[name].tolist() == [1.5, -2.5]
    assert table.units.get(name) == unit
    dim = "t" if "Page" in text else "k"
    assert np.asarray(from_text(text, {name: [dim]})[name]).tolist() == [1.5, -2.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t y z\n0 1 2\n1 3\n", "row 3 has 2 cells"),
        ("t y z\n0 1 2\nWARNING: slow\n1 3\n", "row 4 has 2 cells"),
        ("t y z\n0 1 2\n1 3 4 diverged badly\n", "row 3 has 5 cells"),
        ("t y\n0 1\n1 ******\n", "row 3.*is not a number"),
        ("t y\n0 1\n1 (2)\n", "row 3.*is not a number"),
        ("t y\n0 1\n1 (2 3)\n", "row 3.*is not a number"),
        ("t,y\n0,1\n1,3 kW\n", "row 3.*is not a number"),
        ("t y\n0 1.50E+00\n1 2.25E+01\n2 3.1", "row 4 breaks off"),
        ("t,y,z\n0,11,2\n1,12,2\n2,13,2\n3,1", "row 5 breaks off"),
        ("x y\n0.7 1\n0.2 2\n\nnext level\n0.4 3\n", "row 6 may go on"),
        ("t y\n0 1 2\n1 3 4\n", "row . has 3 cells"),
        ("y [K],y [C]\n300,27\n", "columns 1 and 2 could both be"),
        ('VARIABLES = "x" "y"\nZONE I=2, DATAPACKING=BLOCK\n0 1\n5 6\n', "by points"),
    ],
)
def test_what_is_in_doubt_fails_the_run_and_refuses_the_file(imported, text, message):
    with pytest.raises(SimulatorError, match=message):
        last(text, "y")
    with pytest.raises(SimulatorError, match=message):
        from_text(text, {"y": ["k"]})
    with pytest.raises(CampaignError, match=message):
        imported(text, "y")


def test_each_output_comes_from_the_last_run_that_has_it():
    log = "Step Temp Press\n0 3 7\n10 2 8\nLoop time of 1\nStep KinEng Volume Temp\n10 5 6 2\n20 5 6 1.5\nDone\n"
    assert last(log, "Temp", "Press") == [1.5, 8]


@pytest.mark.parametrize(
    "text",
    [
        "x y z\n0 1 2\n\nrank y\n0 9\n",
        " total force (y,z) for set A and time 1.\n\n 1 2\n\n total force (y,z) for set B and time 1.\n\n 3 4\n",
    ],
)
def test_two_tables_of_different_things_fail_the_run(text):
    with pytest.raises(SimulatorError, match="two tables of different things"):
        last(text, "y", "z")


def test_a_damaged_row_matters_to_a_number_only_if_it_is_the_last():
    text = "t y z\n0 1 2\n1 3\n2 5 6\n"
    assert last(text, "y") == [5]
    with pytest.raises(SimulatorError, match="row 3"):
        from_text(text, {"y": ["t"]})


def test_a_summary_row_gives_no_output_and_an_unknown_label_fails_the_run():
    assert last("t y\n0 1\n1 3\nAverage 2\n", "y") == [3]
    assert last("part y\nwing 1\ntail 3\nTotal 4\n", "y") == last("t y\n0 1\n1 3\nfinal 4\n", "y") == [4]
    with pytest.raises(SimulatorError, match="row 4 is unlike"):
        last("x y\n0 1\n1 3\nChecksum 77\n", "y")


def test_a_last_label_that_names_a_cost_fails_the_run_and_is_a_run_in_an_import(imported):
    text = "case,y\nbase,1\nPeak memory,120\n"
    with pytest.raises(SimulatorError, match="row 3 is unlike"):
        last(text, "y")
    assert imported(text, "y").numbers["y"].tolist() == [1, 120]


def test_neither_a_total_nor_a_spreadsheets_empty_row_is_a_cell_of_a_field():
    assert from_text("part,y\nwing,1\ntail,3\nTotal,4\n,\n", {"y": ["k"]})["y"].tolist() == [1, 3]
    np.testing.assert_array_equal(from_text("z,y\n5,1\n,\n6,3\n", {"y": ["k"]})["y"], [1, np.nan, 3])


@pytest.mark.parametrize("text", ["z,Flow [kg/s]\n5,1\n6,3\n", 'z "Flow [kg/s]"\n5 1\n6 3\n'])
def test_a_field_may_have_a_unit_in_its_name(text):
    assert from_text(text, {"Flow [kg/s]": ["z"]})["Flow [kg/s]"].sel(z=6) == 3


def test_an_import_says_which_lines_it_skips(imported, caplog):
    imported("x,y\n1,2\nsecond batch\n3,4\n", "x", "y")
    assert 'row 3 is not a row of the table, and is skipped: "second batch"' in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n1,2\noops,oops\n3,4\n", 'row 3, column "x": "oops" is not a number'),
        ("case y\nbase 1\nAll done here\nElapsed 3\n", "row 4 is unlike"),
        ("x,y\nfoo,baz\n", 'row 2, column "x"'),
        ("x\n1\noops\n3\n", 'row 3, column "x"'),
        ("x,y\n1,2\n\ny,x\n3,4\n", "two tables with different headings"),
        ("  0.5  1.2e-01  3\n  0.6  1.3e-01  4\n", "For Dakota, ask for an annotated table"),
    ],
)
def test_an_import_loses_no_run_to_a_mistake(imported, text, message):
    with pytest.raises(CampaignError, match=message):
        imported(text, "x", "y")


def test_a_first_row_of_choices_is_not_taken_for_units(imported):
    table = imported("kind,grade\nA,m\nK,g\n", "kind", "grade", choices={"kind": ["A", "K"], "grade": ["g", "m"]})
    assert table.numbers["grade"].tolist() == [1, 0]


def test_a_whole_heading_outranks_one_with_a_unit_and_an_index_or_a_statistic_is_no_unit(imported):
    assert imported("y [mm],y\n1,2\n", "y").numbers["y"] == [2]
    assert imported("x,y (std),y[0],y (K)\n1,2,3,4\n", "y").numbers["y"] == [4]


PROBES = "# Probe 0 (0 0 0)\n# Probe 1 (1 0 0)\n"


@pytest.mark.parametrize("header", [PROBES + "#  Probe 0 1\n#  Time\n", PROBES + "# Time 0 1\n"])
@pytest.mark.parametrize("dims", [("time", "probe"), ("t", "where"), ("probe", "t")])
def test_the_times_of_probes_are_coordinates(header, dims):
    field = from_text(header + "0.5 1 2\n1 3 4\n1.5 5 6\n", {"p": dims})["p"]
    time = next(dim for dim in dims if dim.startswith("t"))
    assert field.dims == dims and field.sel({time: 1}).values.tolist() == [3, 4]


def test_probes_of_vectors_need_a_dimension_for_their_components():
    text = PROBES + "# Time 0 1\n0.5 (1 2 3) (4 5 6)\n"
    assert from_text(text, {"U": ["time", "probe", "axis"]})["U"].values.tolist() == [[[1, 2, 3], [4, 5, 6]]]
    with pytest.raises(SimulatorError, match=r"shape \(1, 2, 3\)"):
        from_text(text, {"U": ["time", "probe"]})


def test_columns_named_for_dimensions_are_never_a_fields_values():
    assert from_text("time,a,b\n5,1,2\n6,3,4\n", {"y": ["time", "site"]})["y"].sel(time=6, site="a") == 3
    assert from_text("i j value\n0 0 1\n0 1 2\n1 0 3\n1 1 4\n", {"y": ["i", "j"]})["y"].sel(i=1, j=0) == 3


def test_a_bare_block_takes_no_comment_and_loses_no_row():
    assert from_text("# 2 3\n1 2 3\n4 5 6\n", {"y": ["i", "j"]})["y"].tolist() == [[1, 2, 3], [4, 5, 6]]
    with pytest.raises(SimulatorError, match="row 2 has a word"):
        from_text("1 2 3\n4 bad 6\n7 8 9\n", {"y": ["i", "j"]})


def test_a_number_is_read_without_numpy():
    program = (
        "import sys; from simulators._outputs import parse_outputs;"
        "assert parse_outputs('t y\\ns m\\n0 2\\n', ['y'], 'auto', {}) == {'y': 2};"
        "assert not {'numpy', 'pandas'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
