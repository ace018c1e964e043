import sys

import pytest

from simulators import Command, DefinitionError, Model, SimulatorError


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
