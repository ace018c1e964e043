import json
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simulators import Command, DefinitionError, Model, SimulatorError, parse_number
from simulators._outputs import parse_outputs

FLOATS = st.floats(allow_nan=False, allow_infinity=False)


@pytest.fixture
def run(tmp_path):
    def run(arguments, x=1.5, outputs=("y",), **options):
        folder = tmp_path / f"run{len(list(tmp_path.glob('run*')))}"
        folder.mkdir()
        return Model("m", Command(arguments, home=tmp_path, **options), ["x"], outputs).run({"x": x}, folder)

    return run


def test_close_inputs_arrive_distinct_and_a_short_format_is_recorded(run):
    assert [run(["echo", "y = {x}"], x)["y"] for x in (1.0000001, 1.0000002, 0.1 + 0.2)] == [
        1.0000001,
        1.0000002,
        0.1 + 0.2,
    ]
    assert run(["echo", "z = {x:.3f}, y = {x}"], 1.23456, ["y", "z"]) == {"x": 1.235, "y": 1.235, "z": 1.235}
    assert run(["echo", "{x:d}"], 2.6) == {"x": 3, "y": 3}


def test_templates_keep_other_braces_and_bytes(run, tmp_path):
    (tmp_path / "in.dat.template").write_bytes(b"caf\xe9 {a} {{x}} ${HOME} {x:y}\r\ny = {x}\r\n")
    assert run(["cat"], templates=["in.dat.template"], stdin="in.dat")["y"] == 1.5
    assert (tmp_path / "run0/in.dat").read_bytes() == b"caf\xe9 {a} {1.5} ${HOME} {x:y}\r\ny = 1.5\r\n"


def test_json_in_and_out_with_a_script_and_its_neighbours(run, tmp_path):
    (tmp_path / "helper.py").write_text("FACTOR = 2")
    (tmp_path / "offset.txt").write_text("10")
    (tmp_path / "sim.py").write_text(
        "import json, os, sys, helper\n"
        "y = helper.FACTOR * json.load(open('in.json'))['x']\n"
        "y += int(open(sys.argv[1]).read()) + int(os.environ['MORE'])\n"
        "json.dump({'y': y}, open('out.json', 'w'), indent=2)"
    )
    options = {"json_input": "in.json", "output": "out.json", "env": {"MORE": 100}, "clean": True}
    assert run([sys.executable, "sim.py", "offset.txt"], **options)["y"] == 113
    assert sorted(path.name for path in (tmp_path / "run0").iterdir()) == ["stderr.log", "stdout.log"]


def test_no_shell_is_involved(run, tmp_path):
    assert run("echo y = {x} ; touch made $(touch made)")["y"] == 1.5
    assert not (tmp_path / "run0/made").exists()


def test_status_0_with_no_output_file_fails_keeps_logs_and_reads_nothing_stale(run, tmp_path):
    (tmp_path / "out.txt").write_text("y = 99")
    with pytest.raises(SimulatorError, match='wrote no "out.txt"'):
        run(["echo", "{x}", "out.txt"], output="out.txt", files=["out.txt"], clean=True)
    assert (tmp_path / "run0/stdout.log").read_text() == "1.5 out.txt\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sh", "-c", "echo y = {x}; echo diverged >&2; exit 3"], "status 3: diverged"),
        (["sh", "-c", "kill -SEGV $$ # {x}"], "signal"),
        (["./absent", "{x}"], 'Cannot start "./absent"'),
        (["echo", "x = {x}"], 'No value of "y"'),
        (["echo", "y = NaN {x}"], "not finite"),
    ],
)
def test_failures_carry_their_reason(run, arguments, message):
    with pytest.raises(SimulatorError, match=message):
        run(arguments)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"arguments": ["echo", "{X}"]}, 'never gets "x"'),
        ({"templates": ["absent"]}, "no file"),
        ({"output": "../shared.txt"}, "inside the run's folder"),
        ({"parser": "jsn"}, 'Did you mean "json"'),
        ({"patterns": {"y": "y"}}, "one group"),
        ({"patterns": {"y": "("}}, "not a regular expression"),
    ],
)
def test_mistakes_are_refused_before_any_run(run, options, message):
    with pytest.raises(DefinitionError, match=message):
        run(**{"arguments": ["echo", "{x}"]} | options)


@pytest.mark.parametrize(
    "text",
    [
        "y = 1.0D+03\nz = -2.5-241",
        "step 1: y = 7\nY=1000 m/s, Z: -2.5e-241\nerror in y = 0.1\nmy = 4",
        "y=1e3 z=-2.5E-241",
        'starting\n{"y": 5}\n{\n "y": 1000,\n "z": -2.5e-241, "more": \n{"y": 3}}\ndone',
        "# t y z\n0 1 2\n1 1000. -2.5d-241\nfinished in 3 long s",
        '"z","y"\n-2.5e-241,1000',
        " 1000\n -2.5e-241\n",
    ],
)
def test_outputs_are_found_as_programs_print_them(text):
    assert parse_outputs(text, ["y", "z"], "auto", {}) == {"y": 1000, "z": -2.5e-241}


@pytest.mark.parametrize(
    "text",
    [
        "y = *****",
        "y = 1\ny = *****",
        "y = 1\ny =",
        "y = 1,5",
        "y = 1.5k",
        "t y\n0 1\n1 *****",
        "t y\n0 1\n1",
        "1 2",
        "",
    ],
)
def test_a_doubtful_value_fails_the_run(text):
    with pytest.raises(SimulatorError):
        parse_outputs(text, ["y"], "auto", {})


def test_patterns_and_bare_tables_take_the_last_value():
    assert parse_outputs("peak is 1\npeak is 2.5\nz = 3", ["y", "z"], "auto", {"y": r"peak is (\S+)"}) == {
        "y": 2.5,
        "z": 3,
    }
    assert parse_outputs("log\n1 2\n3 4\n", ["y", "z"], "table", {}) == {"y": 3, "z": 4}


@settings(derandomize=True, deadline=None)
@given(FLOATS, st.sampled_from("eEdD"))
def test_every_float_survives_fortran_notation(value, letter):
    text = f"{value:.17e}"
    assert parse_number(text.replace("e", letter)) == value
    if len(text.split("e")[1]) == 4:
        assert parse_number(text.replace("e", "")) == value


@settings(derandomize=True, deadline=None)
@given(
    st.dictionaries(st.from_regex(r"[a-h][a-z_0-9]{0,5}", fullmatch=True), FLOATS, min_size=1, max_size=4),
    st.sampled_from([" ", ",", "\t", ";"]),
)
def test_every_layout_gives_back_the_values(values, gap):
    for text in (
        json.dumps(values),
        "\n".join(f"{name} = {value!r}" for name, value in values.items()),
        gap.join(f"{name}={value!r}" for name, value in values.items()),
        f"{gap.join(values)}\n{gap.join(map(repr, values.values()))}",
    ):
        assert parse_outputs(f"Solver version two\n{text}\n", list(values), "auto", {}) == values
