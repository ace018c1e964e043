"""The package as users get it, away from the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import browser
import pytest
from processes import need

ROOT = Path(__file__).parents[2]

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("installed"), pytest.mark.takes(60)]

PLUGIN = """
from simulators import Model, System

class Polynomial:
    def __init__(self, coefficients: list[float], *, shift: float = 0.0):
        self.coefficients, self.shift = coefficients, shift

    def run(self, inputs, outputs, folder):
        (x,) = inputs.values()
        (folder / "was-here").touch()
        return self.shift + sum(c * x**n for n, c in enumerate(self.coefficients))

def parabola():
    return System({"x": (0, 1)}, [Model("p", Polynomial([0, 0, 1]), ["x"], ["y"])])
"""
PLUGIN_PROJECT = """
[project]
name = "outside"
version = "1"
entry-points."linkgasp.adapters".polynomial = "outside:Polynomial"
entry-points."linkgasp.systems".parabola = "outside:parabola"
"""


@pytest.fixture(scope="session")
def compiled():
    """The installed copy has a cache of its own."""


# In CI, .ci/lowest tries a wheel.
@pytest.fixture(scope="module", params=["git", pytest.param("wheel", marks=pytest.mark.long)])
def run(request, tmp_path_factory):
    """Runs commands with linkgasp and a plugin installed outside the checkout. The environment borrows the rest."""
    need("git")
    base = tmp_path_factory.mktemp("installed")
    for name in ("_linkgasp_common", "emulation", "linkgasp", "orchestrator", "simulators"):
        shutil.copytree(ROOT / name, base / "source" / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, base / "source")
    (base / "plugin").mkdir()
    (base / "plugin/outside.py").write_text(PLUGIN)
    (base / "plugin/pyproject.toml").write_text(PLUGIN_PROJECT)
    git = ["git", "-C", base / "source", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "test"]):
        subprocess.run([*git, *command], check=True, capture_output=True)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", base / "env"], check=True)
    (next(base.glob("env/lib/*/site-packages")) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    def run(program, *arguments, **env):
        done = subprocess.run(
            [base / "env/bin" / program, *arguments], cwd=base, env=os.environ | env, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    source = f"git+{(base / 'source').as_uri()}"
    if request.param == "wheel":
        run("python", "-m", "pip", "wheel", "--no-deps", "./source")
        (source,) = base.glob("linkgasp-*.whl")
    run("python", "-m", "pip", "install", "--no-deps", "--ignore-installed", source, "./plugin")
    shutil.rmtree(base / "source")
    run.base = base
    return run


@pytest.mark.long
@pytest.mark.parametrize("run", ["git"], indirect=True)
def test_it_runs_and_then_predicts_from_a_read_only_installation_without_compiling(run):
    assert str(run.base / "env") in run("python", "-c", "import emulation; print(emulation.__file__)")
    assert "Wrote" in run("linkgasp", "init", "example")
    # Permissions do not bind root, so a file stands where numba would make its folder.
    cache = next(run.base.glob("env/lib/*/site-packages/emulation/__pycache__"))
    shutil.rmtree(cache)
    cache.touch()
    home = {"XDG_CACHE_HOME": str(run.base / "cache"), "HOME": str(run.base)}
    assert "38 of 38 runs" in run("linkgasp", "run", "satellite", "--budget", "38", "--workers", "1", **home)
    heading, *rows = (ROOT / "tests/data/satellite.csv").read_text().splitlines()
    (run.base / "many.csv").write_text("\n".join([heading, *rows * 50]))  # too many to do without the compiled code
    points = ["predict", "runs/satellite", "many.csv"]
    first = run("linkgasp", *points, **home)
    again = run("linkgasp", *points, NUMBA_DEBUG_CACHE="1", **home)
    assert "data loaded" in again and "saved" not in again
    assert again.endswith(first) and len(first.splitlines()) == 1 + 50 * 64


def test_an_outside_package_adds_a_system_and_an_adapter(run):
    assert "x=0.5 -> y=0.25" in run("linkgasp", "check", "parabola")
    (run.base / "c.toml").write_text(
        'inputs.x = [0, 4]\n[models.p]\npolynomial = [1, 3]\nshift = 10\ninputs = "x"\noutputs = "y"'
    )
    assert "x=2 -> y=17" in run("linkgasp", "check", "c.toml")


def test_it_runs_a_campaign_and_writes_a_report(run):
    assert str(run.base / "env") in run("python", "-c", "import orchestrator; print(orchestrator.__file__)")
    assert "7 of 7 runs" in run("linkgasp", "run", "parabola", "--budget", "7", "--inline")
    run("linkgasp", "report", "runs/parabola", "--folds", "0")
    with browser.opened(run.base / "report.html") as page:
        browser.move(page, {"x": 0.3})
        assert browser.shown(page, "y")[0] == pytest.approx(0.09, abs=0.01)
