"""linkgasp's own packages and docstrings are no part of a user's simulator."""

import functools
import json
import os
import platform
import pydoc
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from systems import single

import linkgasp
from linkgasp import Adapter, Campaign, Command, DefinitionError, Model, PythonFunction, SimulatorError
from orchestrator._running import Job
from simulators._adapters._adapter_docstrings import released_docstring
from simulators._support import first_edition_digests

ROOT = Path(linkgasp.__file__).parents[1]


class Doubler(Adapter):
    def run(self, inputs, outputs, folder):
        return 2 * inputs["x"]


# Doubler's digests in the second edition and the first, made when `Adapter` still showed its released docstrings. The
# first edition also hashes code of the `typing` module, so these hold for an exact version of Python.
RECORDED = {
    "3.11.7": ("c1071acc0306-py3.11", "fd02174c5d02-py3.11"),
    "3.13.16": ("0430d25db3a5-py3.13", "0ab202f3f037-py3.13"),
    "3.14.8": ("e10b47f777a3-py3.14", "819239762606-py3.14"),
}


def digests_of(adapter):
    model = Model("f", adapter, ["x"], ["y"])
    return (model.digest(), *first_edition_digests(adapter))


@pytest.mark.skipif(platform.python_version() not in RECORDED, reason="no digest was recorded under this Python")
def test_a_subclass_of_adapter_keeps_its_recorded_digests():
    assert digests_of(Doubler()) == RECORDED[platform.python_version()]


def test_the_docstrings_that_help_shows_for_adapter_are_in_no_digest(monkeypatch):
    assert "takes_inputs_by_name()" in pydoc.render_doc(Adapter)
    assert "Parameters" in pydoc.render_doc(Adapter.run)
    with_new_docstrings = digests_of(Doubler())
    for subject in (Adapter, Adapter.run):
        assert released_docstring(subject) != subject.__doc__
        monkeypatch.setattr(subject, "__doc__", released_docstring(subject))
    assert digests_of(Doubler()) == with_new_docstrings


def test_an_older_digest_that_hashed_the_docstring_of_an_error_is_not_made_again():
    adapter = Doubler()
    adapter.error = SimulatorError
    assert first_edition_digests(adapter) is None


def doubled(x, *, held=None):
    return 2 * x


@pytest.mark.parametrize(
    "held", [SimulatorError, linkgasp.parse_number, Command(["true"])], ids=["error", "function", "adapter"]
)
def test_a_campaign_runs_a_partial_function_that_holds_something_of_linkgasp(tmp_path, held):
    function = functools.partial(doubled, held=held)
    assert first_edition_digests(PythonFunction(function)) is None
    runs = Campaign(single(function), tmp_path / "campaign").run(1, inline=True).runs()
    assert runs.y.item() == 2 * runs.x.item()


class Solver(Command):
    pass


def test_an_older_digest_that_hashed_attributes_which_linkgasp_sets_is_not_made_again():
    solver = Solver(["true"])
    assert first_edition_digests(PythonFunction(lambda x: solver.run({"x": x}, ["y"], Path()))) is None


@pytest.fixture
def model_in(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))

    def model_in(source, file="models.py"):
        (tmp_path / file).write_text(source)
        return Model("f", PythonFunction(f"{file}:f", home=tmp_path), ["x"], ["y"])

    return model_in


IMPORTS = {
    "a name": "from linkgasp import parse_number\ndef f(x): return parse_number('1D1') * x",
    "the package": "import linkgasp\ndef f(x): return linkgasp.parse_number('1D1') * x",
    "in the function": "def f(x):\n from linkgasp import parse_number\n return parse_number('1D1') * x",
}


@pytest.mark.parametrize("source", IMPORTS.values(), ids=IMPORTS)
def test_no_file_of_linkgasp_is_watched_or_sent_to_workers(model_in, tmp_path, source):
    job = Job.of(model_in(source).pinned(), "id", tmp_path)
    assert {*job.files, *job.sources, *job.installed} == {str(tmp_path / "models.py")}


def test_importing_a_name_from_linkgasp_and_not_from_simulators_is_no_change(model_in):
    source = "from {} import SimulatorError\ndef f(x): raise SimulatorError('too hot')"
    assert model_in(source.format("simulators")).digest() == model_in(source.format("linkgasp")).digest()


PRINT_DIGESTS = """
import json, sys, linkgasp
assert linkgasp.__file__.startswith(sys.argv[1])
models = [linkgasp.Model("f", linkgasp.PythonFunction(f"{name}:f"), ["x"], ["y"]) for name in sys.argv[2:]]
print(json.dumps([model.digest() for model in models]))
"""


@pytest.mark.slow
@pytest.mark.parametrize("place", ["clone", "lib/python3.11/site-packages"], ids=["editable", "installed"])
def test_a_digest_survives_an_upgrade_of_linkgasp_wherever_it_lies(model_in, tmp_path, place):
    files = {f"model_{number}.py": source for number, source in enumerate(IMPORTS.values())}
    expected = [model_in(source, file).digest() for file, source in files.items()]
    folder = tmp_path / "elsewhere" / place
    for package in ("linkgasp", "simulators"):
        shutil.copytree(ROOT / package, folder / package)
    for package in ("emulation", "orchestrator", "_linkgasp_common"):
        (folder / package).symlink_to(ROOT / package)
    with (folder / "linkgasp/__init__.py").open("a") as file:
        file.write("\nfrom simulators import parse_number  # as a later release might\n")
    command = [sys.executable, "-c", PRINT_DIGESTS, folder, *files]
    printed = subprocess.check_output(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(folder)})
    assert json.loads(printed) == expected


REPORTS_ITS_IMPORTS = """
import sys
from linkgasp import SimulatorError
def f(x):
    raise SimulatorError(f"Loaded: {sorted({'numpy', 'dask', 'emulation'} & sys.modules.keys())}")
"""


@pytest.mark.slow
@pytest.mark.parametrize("file", ["models.py", "simulators.py"])
def test_an_isolated_run_that_imports_linkgasp_loads_nothing_heavy(tmp_path, monkeypatch, file):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / file).write_text(REPORTS_ITS_IMPORTS)
    system = single(PythonFunction(f"{file}:f", home=tmp_path), timeout=600)  # a timeout isolates even an inline run
    runs = Campaign(system, tmp_path / "campaign").run(1, inline=True).runs()
    assert runs.reason.item() == "Loaded: []"


def test_a_module_with_the_name_of_one_of_the_packages_is_to_be_named_by_its_file(model_in, tmp_path):
    model_in("def f(x): return x", "simulators.py")
    with pytest.raises(DefinitionError, match='cannot be imported as "simulators".*as in "simulators.py:f"'):
        PythonFunction("simulators:f", home=tmp_path)


@pytest.mark.parametrize("source", ["from simulators import g as f", "import simulators\nf = simulators.g"])
def test_an_import_that_gets_the_package_in_place_of_the_users_file_says_so(model_in, tmp_path, source):
    with pytest.raises(DefinitionError) as without_the_file:
        model_in(source)
    assert "Rename" not in str(without_the_file.value)
    (tmp_path / "simulators.py").write_text("def g(x): return x")
    with pytest.raises(DefinitionError, match='simulators.py cannot be imported as "simulators".*Rename yours'):
        model_in(source)
