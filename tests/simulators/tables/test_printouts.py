"""Whole printouts in the layouts of common solvers, logs that are full of messages, and the units that both state.

printouts.txt imitates the solvers, with made-up numbers. A line `@@@ title | values | dimension` starts each text.
The dimension is "-" where the values are single numbers.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from orchestrator._tables import read_table
from simulators import Command, Model, SimulatorError, System, Variable
from simulators._outputs import from_text, parse_outputs
from simulators._tables import _body, _opening, _shape

PRINTOUTS = {}
for part in Path(__file__).with_name("printouts.txt").read_text().split("@@@ ")[1:]:
    head, body = part.split("\n", 1)
    title, values, dim = head.split(" | ")
    PRINTOUTS[title] = (body, json.loads(values), dim)

# Where the header stands again, an import takes every row, and a field takes each step's last.
EARLIER_ROWS = {"LAMMPS with two runs": 2, "MOOSE's screen": 2}


def last(text, name="y"):
    return parse_outputs(text, [name], "auto", {})[name]


def series(text, name="y", dim="k"):
    return np.asarray(from_text(text, {name: [dim]})[name]).tolist()


def imported(folder, text, names):
    (folder / "runs.txt").write_text(text)
    return {name: column.tolist() for name, column in read_table(folder / "runs.txt", names).numbers.items()}


@pytest.mark.parametrize("title", PRINTOUTS)
def test_a_printout_is_read_by_every_door(tmp_path, title):
    text, values, dim = PRINTOUTS[title]
    finals = {name: np.ravel(value)[-1] for name, value in values.items()}
    assert parse_outputs(text, list(values), "auto", {}) == finals
    assert {name: last(text, name) for name in values} == finals
    if dim != "-":
        assert {name: series(text, name, dim) for name in values} == values
        columns = imported(tmp_path, text, list(values))
        assert {name: column[EARLIER_ROWS.get(title, 0) :] for name, column in columns.items()} == values


@pytest.mark.parametrize(
    "text",
    [
        "id,y\n1,1.5\nextra,-2.25\n",
        "id y z\n1 1.5 3\nextra -2.25 4\n",
        "y note\n1.5 1\n-2.25 ok\n",
        "y a b\n1.5 7 4\nRestart File Written\n-2.25 1 8\n",
        "n flag y\n0 slow 1.5\nTime step 5\n10 0 -2.25\nTime step 5\n",
        "case y a b c\nCheckpoint 3 written to disk\nbase 1.5 1 2 3\nhot -2.25 1 2 3\n",
        "case y z\nbase 1.5 1.5\nelapsed 0.31 s\nhot -2.25 1.5\n",
        "case    y      z\nbase    1.5    1\nhot    -2.25   2\nwrote 3.0 files\n",
        "case,y,z\nbase,1.5,3\nhot,-2.25,4\nPeak memory,120\n",
        "case|y\nresidual 1.2e-3\nbase|1.5\nhot|-2.25\n",
        '"k"  ,  "y"  ,  "z"\n0, 1.5, 3\n1, -2.25, 4\n',
    ],
)
def test_rows_are_told_from_messages_that_have_as_many_cells(tmp_path, text):
    assert last(text) == -2.25
    assert series(text) == imported(tmp_path, text, ["y"])["y"] == [1.5, -2.25]


@pytest.mark.parametrize("footer", ["Checksum 77", "residual 0.001"])
def test_a_last_name_whose_number_is_written_otherwise_stays_in_doubt(footer):
    with pytest.raises(SimulatorError, match="row 4 is unlike"):
        last(f"id y\n1 1.5\n2 2.5\n{footer}\n")


def test_a_title_and_a_message_do_not_make_a_table_around_the_header():
    assert parse_outputs("Computing y\ny,V\nresidual 0.1\n1,2\n", ["y", "V"], "auto", {}) == {"y": 1, "V": 2}


@pytest.mark.parametrize(
    "text", ["y = 9\nx y\n0 1\n1 2\n", "y = 9\npart y\nwing 1\ntail 2\n", "Final y = 9\nstep y\n0 1\n1 2\n"]
)
def test_a_pair_is_the_result_if_it_says_so_or_the_table_below_is_no_history(text):
    assert last(text) == 9


def test_a_column_in_the_outputs_own_case_outranks_a_pair_above_it_in_another():
    assert last("n = 100\ncase N\nbase 1\nhot 2\n", "N") == 2


def test_a_pair_that_starts_a_profile_may_be_an_echo_or_the_result():
    with pytest.raises(SimulatorError, match="Say which counts"):
        last("y = 1\nx y\n0 1\n1 2\n")


def run(text, variable, folder):
    (folder / "made.txt").write_text(text)
    model = Model("m", Command(["sh", "-c", "cat made.txt", "{x}"], files=["made.txt"], home=folder), ["x"], ["y"])
    return System({"x": (0, 1)}, [model], variables={"y": variable}).models["m"].run({"x": 1})["y"]


TABLES_IN_KW = ["t y\n(s) (kW)\n0 1.5\n", "t,y [kW]\n0,1.5\n", "y\nkW\n1.5\n"]
PAIRS_IN_KW = [
    "y = 1.5 kW",
    "y [kW] = 1.5",
    "y: 1.5 (kW)",
    "y = 1.5 kW at the shaft",
    "y = 1.5 kW z = 2",
    "y = 1.5 kW.",
]


@pytest.mark.parametrize(
    ("text", "dims"), [(text, ()) for text in PAIRS_IN_KW + TABLES_IN_KW] + [(text, "t") for text in TABLES_IN_KW]
)
def test_a_unit_of_another_size_fails_the_run(tmp_path, text, dims):
    with pytest.raises(SimulatorError, match='"y" is labelled as being in kW, but is declared in W'):
        run(text, Variable(unit="W", dims=dims), tmp_path)
    for unit in ("kJ/s", ""):
        assert np.ravel(run(text, Variable(unit=unit, dims=dims), tmp_path)).tolist() == [1.5]


@pytest.mark.parametrize("rest", ["in 3 steps", "m in 3 steps", "mm = 2", "(3 mm)", "converged", ", km", "\nkm"])
def test_what_follows_a_value_is_not_always_its_unit(tmp_path, rest):
    value = run(f"y = 1.5 {rest}\n", Variable(unit="m"), tmp_path)
    assert value == 1.5 and type(value) is float


def test_a_unit_counts_under_any_heading_on_any_page_and_with_hyphens(tmp_path):
    with pytest.raises(SimulatorError, match="in kW, but is declared in W"):
        run("t,power [kW]\n0,1\n1,2\n", Variable(unit="W", dims="t"), tmp_path)
    with pytest.raises(SimulatorError, match='row 5 has "y" in kW, and the rows above it are in W'):
        last("t y\ns W\n0 1\nt y\ns kW\n1 2\n")
    with pytest.raises(SimulatorError, match="in kN-m, but is declared in N m"):
        run("y = 2 kN-m", Variable(unit="N m"), tmp_path)
    assert run("y = 2 W/m^2-K", Variable(unit="W m-2 K-1"), tmp_path) == 2


def test_a_column_of_coordinates_keeps_its_unit():
    assert from_text("z [mm],y\n0,1\n500,2\n", {"y": ["z"]})["y"].z.attrs["units"] == "mm"


@pytest.mark.parametrize(
    ("owner", "name"), [(_shape.Shape, "read"), (_opening, "readings"), (_body, "verdict"), (_body, "quoted")]
)
def test_the_messages_that_a_log_repeats_are_judged_once(monkeypatch, owner, name):
    calls = []
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(1) or original(*arguments))
    rows = "".join(f"{k} {k}.5\nsolver converged in {k} iterations\nGAMG:  Solving for p\n" for k in range(1000, 2000))
    remarks = "".join(f"relaxing y at level {k} again\n" for k in range(1000, 2000))
    assert last(f"t y\n{rows}{remarks}") == 1999.5
    assert len(calls) < 30


def test_a_message_that_was_passed_before_does_not_let_in_a_row_that_breaks_the_count():
    rows = "".join(f"{k} 1.5\nsolver took 3 tries\n" for k in range(9))
    with pytest.raises(SimulatorError, match="row 20 may go on"):
        last(f"t y\n{rows}4000 7\n")
