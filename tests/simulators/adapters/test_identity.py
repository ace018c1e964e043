import functools
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from simulators import Command, Model, PythonFunction, UMBridge, load

SOURCE = """
import math, time
import helper

BEGAN, MESH = time.time(), None

def prepare():
    global MESH
    MESH = [1, 2]
    SOLVER.calls += 1

RATE, TABLE, CALLS, CACHE = 2.0, {"g": [9.8]}, [], {}

class Solver:
    calls = 0
    def solve(self, x):
        return x + 1

SOLVER = Solver()

def inner(x):
    return math.sin(RATE * x)

def other(x):
    return 5 * x

def f(x, gain=3):
    import late
    CALLS.append([time.time() - BEGAN, MESH or prepare()])
    CACHE[round(x, 3)] = 0
    CACHE[x] = gain * inner(x) * TABLE["g"][0] + helper.shift(x) + SOLVER.solve(x) + late.OFFSET  # the model
    return CACHE[x]
"""
FILES = {"m.py": SOURCE, "helper.py": "def shift(x): return 7\ndef unused(): return 11", "late.py": "OFFSET = 13"}


@pytest.fixture
def model(tmp_path, monkeypatch):
    def model(old="", new=""):
        (home := tmp_path / str(len(list(tmp_path.iterdir())))).mkdir()
        for name, text in FILES.items():
            (home / name).write_text(text.replace(old, new))
            sys.modules.pop(name.removesuffix(".py"), None)
        return Model("f", PythonFunction("m.py:f", home=home), ["x"], ["y"])

    monkeypatch.setattr(sys, "path", list(sys.path))
    yield model
    sys.modules.pop("helper", None), sys.modules.pop("late", None)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("gain * inner", "gain / inner"),
        ("gain=3", "gain=4"),
        ("math.sin", "math.cos"),
        ("= 2.0", "= 2.5"),
        ("9.8", "9.81"),
        ("return 7", "return 8"),
        ("x + 1", "x + 2"),
        ("13", "14"),
    ],
)
def test_a_change_to_anything_that_a_function_uses_changes_its_digest(model, old, new):
    assert model().digest() != model(old, new).digest()


@pytest.mark.parametrize(
    ("old", "new"), [("", ""), ("5 * x", "6 * x"), ("# the model", "\n\n"), ("return 11", "return 12")]
)
def test_its_folder_its_comments_and_its_neighbours_do_not(model, old, new):
    assert model().digest() == model(old, new).digest()


def test_nor_does_what_it_notes_as_it_runs(model):
    before = (used := model()).digest()
    used.run({"x": 0.5})
    assert used.digest() == before


@dataclass(slots=True)
class Slotted:
    value: object


class Scaled:
    def __init__(self, weights):
        self.weights = weights

    def __call__(self, x):
        return self.weights.sum() * x


@pytest.mark.parametrize(
    "make",
    [
        lambda k: lambda x: k * x,
        lambda k: functools.partial(lambda x, k: k * x, k=k),
        lambda k: functools.cache(lambda x: k * x),
        lambda k: Scaled(SimpleNamespace(k=k)),
        lambda k: Scaled(pd.Series([k])),
        lambda k: Scaled(np.polynomial.Polynomial([0, k])),
        lambda k: Scaled(Slotted(range(int(k)))),
        lambda k: Scaled(np.vectorize(lambda x: k * x)),
        lambda k: Scaled(Path(f"mesh{k}.txt")),
        lambda k: Scaled(np.full(2000, k)),
        lambda k: Command(["echo", "{x}"], env={"K": k}),
        lambda k: UMBridge("http://127.0.0.1:4242", config={"k": k}),
    ],
)
def test_the_values_bound_into_a_simulator_count(make):
    one, same, other = (Model("f", make(k), ["x"], ["y"]).digest() for k in (1.0, 1.0, 2.0))
    assert one == same != other


def test_a_command_is_known_by_its_files_contents_wherever_they_are(tmp_path):
    def digest(home):
        return Model("f", Command(["sh", "f.sh", "{x}"], files=["data"], home=home), ["x"], ["y"]).digest()

    (tmp_path / "a/data").mkdir(parents=True)
    (tmp_path / "a/f.sh").write_text("echo y = 1"), (tmp_path / "a/data/mesh").write_text("coarse")
    copy = shutil.copytree(tmp_path / "a", tmp_path / "b")
    assert digest(tmp_path / "a") == digest(copy)
    (copy / "data/mesh").write_text("fine")
    assert digest(tmp_path / "a") != digest(copy)


def test_a_module_edited_since_it_was_imported_counts_as_it_is_on_disk(model, tmp_path):
    before = (used := model()).digest()
    (tmp_path / "0/helper.py").write_text("def shift(x): return 8")
    assert used.digest() != before


def test_a_program_behind_a_launcher_counts(tmp_path):
    (solver := tmp_path / "solver").touch(0o755)
    before = (model := Model("f", Command(["env", solver, "{x}"]), ["x"], ["y"])).digest()
    solver.write_text("rebuilt")
    assert model.digest() != before


RELEASED = {  # as release a842130 gives them
    "synthetic": ["8ee3809a134e", "cb188d8ac0bf", "f74f8ba2c9dd"],
    "shared-input": ["98bca5e33425", "405640eafc72", "6260f36e208e"],
    "three-layer": ["5307e0593672", "ea6bcac68caf", "a5fc3926a0fa"],
    "satellite": ["dead8d3d54de", "bd3d0a8b863b", "8f52bbb2d0d4"],
}
on_python_3_11 = pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a digest follows the bytecode")


@on_python_3_11
@pytest.mark.parametrize("name", RELEASED)
def test_built_in_models_keep_the_digests_that_journals_hold(name):
    assert [model.digest() for model in load(name).models.values()] == [f"{each}-py3.11" for each in RELEASED[name]]


@on_python_3_11
def test_each_adapter_keeps_the_digests_that_journals_hold(model):
    home = model().adapter.home
    for name, text in {"f.sh": "echo 1", "in.tpl": "{x:.3f}", "d.txt": "3"}.items():
        (home / name).write_text(text)
    released = {
        "203a715d2e40": PythonFunction("m.py:f", home=home, files=["d.txt"]),
        "738c202f12ae": Command("sh f.sh d.txt", templates=["in.tpl"], patterns={"y": "(.)"}, output="o", home=home),
        "fb63d7ce0423": UMBridge("http://127.0.0.1:4242", config={"k": 1.0}),
    }
    for digest, adapter in released.items():
        assert Model("f", adapter, ["x"], ["y"]).digest() == f"{digest}-py3.11"
