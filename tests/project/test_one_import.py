"""`import linkgasp` gives every public name, lazily and with types."""

import subprocess
import sys

import pytest

import emulation
import linkgasp
import orchestrator
import orchestrator.plots
import simulators


def python(*arguments, cwd=None):
    return subprocess.run([sys.executable, *arguments], cwd=cwd, capture_output=True, text=True)


def test_it_gives_the_very_objects_of_the_three_packages_and_nothing_else():
    expected = {name: getattr(each, name) for each in (simulators, emulation, orchestrator) for name in each.__all__}
    assert sorted(linkgasp.__all__) == dir(linkgasp) == sorted([*expected, "plots"])
    assert not [name for name, value in expected.items() if getattr(linkgasp, name) is not value]
    assert not hasattr(linkgasp, "Campain")


def test_it_gives_every_plot():
    assert linkgasp.plots.__all__ == orchestrator.plots.__all__
    assert all(getattr(linkgasp.plots, name) is getattr(orchestrator.plots, name) for name in linkgasp.plots.__all__)


@pytest.mark.parametrize(
    ("statement", "not_loaded"),
    [
        ("import linkgasp", {"simulators", "orchestrator", "emulation", "numpy"}),
        ("from linkgasp import Model, SimulatorError", {"orchestrator", "emulation", "numpy"}),
        ("from linkgasp import LinkedGaSP", {"distributed", "matplotlib", "orchestrator._campaign"}),
    ],
)
def test_it_loads_only_what_is_used(statement, not_loaded):
    done = python("-c", f"{statement}; import sys; print(*sys.modules)")
    assert done.returncode == 0, done.stderr
    assert not not_loaded.intersection(done.stdout.split())


@pytest.mark.parametrize("culprit", ["simulators.py", "emulation.py", "orchestrator.py", "simulators/__init__.py"])
def test_a_module_that_hides_one_of_the_packages_is_named(culprit, tmp_path):
    (tmp_path / culprit).parent.mkdir(exist_ok=True)
    (tmp_path / culprit).write_text("raise SystemExit('The file was run.')")
    (tmp_path / "study.py").write_text("import linkgasp")
    done = python("study.py", cwd=tmp_path)
    assert f"ImportError: {tmp_path / culprit.split('/')[0]} hides linkgasp's own package" in done.stderr
    assert "Rename it" in done.stderr


@pytest.mark.slow
@pytest.mark.takes(20)
def test_a_type_checker_sees_every_name_and_reports_a_misspelt_one(tmp_path, pytestconfig):
    lines = [f"linkgasp.{name}" for name in linkgasp.__all__]
    lines += ["linkgasp.Campain", "linkgasp.Campaign.open(3)"]
    (tmp_path / "user.py").write_text("import linkgasp\n" + "\n".join(lines))
    done = python("-m", "mypy", tmp_path / "user.py", cwd=pytestconfig.rootpath)  # where `make lint` leaves a cache
    errors = [line for line in done.stdout.splitlines() if ": error:" in line]
    assert len(errors) == 2, done.stdout
    assert 'no attribute "Campain"' in errors[0]
    assert 'incompatible type "int"' in errors[1]
