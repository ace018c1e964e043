"""A template can hold any text, and a placeholder any name."""

import random
import shutil
import unicodedata
import warnings

import numpy as np
import pytest
from commands import linkgasp

from simulators import Command, DefinitionError, Model, System, Variable


@pytest.fixture
def filled(tmp_path):
    def filled(template, values):
        (tmp_path / "deck").write_bytes(template if isinstance(template, bytes) else template.encode())
        (folder := tmp_path / "run").mkdir(exist_ok=True)
        command = Command("echo y = 1", templates=["deck"], json_input="in.json", home=tmp_path)
        Model("f", command, list(values), ["y"]).run(values, folder)
        return (folder / "deck").read_bytes()

    return filled


@pytest.mark.filterwarnings("error")
def test_the_escape_gives_the_placeholder_itself(filled):
    template = "{T} ${T:as-is} {{T:as-is}} {T:.3f:as-is} {T:as-is:as-is} ${T:as-value} ${T:.2f} {{T}} ${U} {U:as-is}"
    assert filled(template, {"T": 0.5}) == b"0.5 ${T} {{T}} {T:.3f} {T:as-is} $0.5 $0.50 {0.5} ${U} {U:as-is}"


def test_any_text_can_be_written(filled):
    rng = random.Random(0)
    pieces = ["{", "}", "{T}", "${T}", "{T:d}", "{T:as-is}", "{T:as-value}", "$", "\\", "\r\n", "{U}", " ", "é"]
    chosen = rng.choices(pieces, k=2000)
    escaped = [piece[:-1] + ":as-is}" if "T" in piece else piece for piece in chosen]
    assert filled("".join(escaped), {"T": 0.5}) == "".join(chosen).encode()


def test_an_escaped_placeholder_neither_passes_nor_rounds_an_input():
    with pytest.raises(DefinitionError, match='never gets "T"'):
        Model("f", Command("echo {T:as-is}"), ["T"], ["y"])
    assert Model("f", Command("echo y = {T} {T:d:as-is}"), ["T"], ["y"]).run({"T": 0.4}) == {"T": 0.4, "y": 0.4}


@pytest.mark.filterwarnings("error")
def test_the_escape_serves_in_a_script_and_in_the_environment():
    script = 'T={T}; test "$KEPT" = "$(printf "{%s}" T)" && echo "y = ${T:as-is}5"'
    assert (
        Model("f", Command(["sh", "-c", script], env={"KEPT": "{T:as-is}"}), ["T"], ["y"]).run({"T": 0.2})["y"] == 0.25
    )


def test_a_dollar_before_a_placeholder_is_filled_with_a_warning(filled):
    with pytest.warns(UserWarning, match=r'template "deck", \$\{T\}.*write \$\{T:as-is\}') as caught:
        assert filled("${T} ${T}", {"T": 0.5}) == b"$0.5 $0.5"
    assert len(caught) == 1
    with pytest.warns(UserWarning, match='the command "sh"'):
        Model("f", Command(["sh", "-c", "echo ${T}"]), ["T"], ["y"])


@pytest.mark.parametrize("command", [["check"], ["run", "--inline", "--budget", 1]])
def test_commands_show_that_warning_once(tmp_path, command):
    (tmp_path / "deck").write_text("cost ${T}\ny = {T}\n")
    (tmp_path / "c.toml").write_text(
        'inputs.T = [0, 1]\nmodels.f = { command = "cat deck", templates = ["deck"], inputs = "T", outputs = "y" }'
    )
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        assert linkgasp(command[0], "c.toml", *command[1:], cwd=tmp_path).stderr.count("${T:as-is}") == 1


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_a_template_keeps_its_encoding_its_mark_and_its_line_ends(filled, encoding):
    mark = "" if encoding == "cp1252" else "\ufeff"
    template = f"{mark}durée {{T [°C]}}\r\n\r{{x}}\n"
    assert filled(template.encode(encoding), {"T [°C]": 20.5, "x": 1}) == f"{mark}durée 20.5\r\n\r1.0\n".encode(
        encoding
    )


def test_any_name_can_be_a_placeholder(filled):
    names = ["Flow [kg/s]", "a/b", "a", "A", "a:d", "x_{1}", "p(0)*", "a\\b", "é", unicodedata.normalize("NFD", "é")]
    values = {name: number + 0.5 for number, name in enumerate(names)}
    expected = " ".join(map(str, values.values())).encode()
    assert filled(" ".join(f"{{{name}}}" for name in names), values) == expected
    assert filled(" ".join(f"{{{name}:.1f}}" for name in names), values) == expected
    assert filled(unicodedata.normalize("NFD", "{durée}"), {"durée": 2.5}) == b"2.5"


def test_a_format_keeps_a_long_whole_number_and_warns_if_it_loses_a_constant(tmp_path):
    Model("f", Command("echo y = {x} {n:d}"), ["x"], ["y"], constants={"n": 2**53 + 1}).run({"x": 1}, tmp_path)
    assert (tmp_path / "stdout.log").read_text().split()[-1] == "9007199254740993"
    with pytest.warns(UserWarning, match='"nu" is 1.5e-05, and its format sends it as 0.0'):
        Model("f", Command("echo {x} {nu:.3f}"), ["x"], ["y"], constants={"nu": 1.5e-5})


def test_a_function_gets_an_input_whose_name_python_respells():
    assert Model("f", lambda μ: 2 * μ, ["\N{MICRO SIGN}"], ["y"]).run({"\N{MICRO SIGN}": 2})["y"] == 4


def reader_of(names, command):
    models = [Model("f", lambda x: 0, outputs=names), Model("g", command, names, ["y"])]
    return System({"x": (0, 1)}, models, variables=dict.fromkeys(names, Variable(dims="z"))).models["g"]


def test_each_field_gets_a_file_of_its_own_on_any_disk(tmp_path):
    names = ["U", "u", "u-2", "a/b", "a_b", "../up", "/root", "é", "e\u0301", "T [K]", "long" * 70, "DECK"]
    (tmp_path / "template").write_text("".join(f"{{{name}}}\n" for name in names))
    (folder := tmp_path / "run").mkdir()
    model = reader_of(names, Command("echo 1", templates={"deck.csv": "template"}, home=tmp_path))
    model.run({name: np.array([number]) for number, name in enumerate(names)}, folder)
    files = dict(zip(names, (folder / "deck.csv").read_text().splitlines(), strict=True))
    assert [(folder / file).read_text().split(",")[-1] for file in files.values()] == [f"{n}.0\n" for n in range(12)]
    assert len({unicodedata.normalize("NFC", path.name).lower() for path in folder.iterdir()}) == len(names) + 3
    assert [files[name] for name in ("U", "u-2", "a_b", "T [K]")] == ["U.csv", "u-2.csv", "a_b.csv", "T [K].csv"]


@pytest.mark.parametrize("file", ["flow.nc", "flow.npy", "flow.csv", "flow.txt"])
def test_a_field_of_any_name_can_be_written_in_any_format(tmp_path, file):
    model = reader_of(["Flow [kg/s]"], Command("echo 1", arrays={"Flow [kg/s]": file}))
    model.run({"Flow [kg/s]": np.array([1.5, 2.5])}, tmp_path)
    echo = Model("h", Command("echo {x}", arrays={"Flow [kg/s]": file}), ["x"], ["Flow [kg/s]"])
    echo = System({"x": (0, 1)}, [echo], variables={"Flow [kg/s]": Variable(dims="z")}).models["h"]
    assert np.asarray(echo.reread(["Flow [kg/s]"], tmp_path)["Flow [kg/s]"]).tolist() == [1.5, 2.5]


def test_two_inputs_are_never_written_to_one_file(tmp_path):
    model = reader_of(["u", "v"], Command("echo 1", arrays={"u": "in.csv", "v": "./in.csv"}))
    with pytest.raises(DefinitionError, match="Two of the program's inputs"):
        model.run({"u": np.ones(2), "v": np.zeros(2)}, tmp_path)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("lmp"), reason="LAMMPS is not installed")
def test_lammps_gets_its_own_variables(tmp_path):
    (tmp_path / "in.gas").write_text(
        "variable T equal {T}\nlattice fcc 0.8\nregion box block 0 2 0 2 0 2\ncreate_box 1 box\ncreate_atoms 1 box\n"
        'mass 1 1.0\nvelocity all create ${T:as-is} 7\nrun 0\nprint "y = $(ke:%.12g)" file out.txt\n'
    )
    command = Command("lmp -in in.gas", templates=["in.gas"], output="out.txt", background="ignore", home=tmp_path)
    # By equipartition, 32 atoms with no net momentum have T/2 in each of 93 degrees of freedom.
    assert Model("gas", command, ["T"], ["y"]).run({"T": 1.25})["y"] == pytest.approx(1.25 / 2 * 93 / 32)
