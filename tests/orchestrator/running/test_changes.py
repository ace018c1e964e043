"""A driver's runs all use the files that it started with, and a campaign knows which simulator made each run."""

import json
import sys

import pytest
from commands import linkgasp
from systems import single
from waiting import HUNG

from orchestrator import Campaign, CampaignError
from simulators import Command, PythonFunction

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def own_modules(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("helper", None)


def write(folder, **files):
    for name, text in files.items():
        (folder / name.replace("_", ".")).write_text(text)


def after_one_run(action):
    """A stopping condition that is never met, but acts once the first run is in."""
    return lambda campaign: campaign.status()["runs"] == 1 and action() and False


def test_a_template_edited_under_a_driver_is_not_used_until_the_next(tmp_path, caplog):
    write(tmp_path, f_in="y = {x}\n")
    system = single(Command(["cat", "f.in"], templates=["f.in"], home=tmp_path))
    edit = after_one_run(lambda: write(tmp_path, f_in="y = 42\n# {x}"))
    runs = Campaign(system, tmp_path / "c").run(2, inline=True, until=edit).runs("f")
    assert runs.y.values.tolist() == runs.x.values.tolist() and "has changed" not in caplog.text
    assert Campaign(system, tmp_path / "c").run(3, inline=True).runs("f").y[-1] == 42 and "has changed" in caplog.text


FILES = {
    "f_sh": 'echo "y = $1"',
    "f_py": "import sys, helper\nif __name__ == '__main__': print('y =', sys.argv[1])\n"
    "def f(x): return helper.GAIN * x",
    "helper_py": "GAIN = 1",
    "mesh_txt": "coarse",
    "unrelated_py": "",
}
SIMULATORS = {
    "script": lambda home: Command(["sh", "f.sh", "{x}", "mesh.txt"], home=home),
    "absolute": lambda home: Command(["sh", home / "f.sh", "{x}"]),
    "program": lambda home: Command([sys.executable, "f.py", "{x}"], home=home),
    "function": lambda home: PythonFunction("f.py:f", home=home, files=["mesh.txt"]),
}


@pytest.mark.parametrize(
    ("kind", "file"),
    [
        ("script", "f.sh"),
        ("script", "mesh.txt"),
        ("absolute", "f.sh"),
        ("program", "helper.py"),
        ("function", "f.py"),
        ("function", "helper.py"),
        ("function", "mesh.txt"),
    ],
)
def test_any_other_file_that_is_edited_stops_the_driver_by_name(tmp_path, kind, file):
    write(tmp_path, **FILES)
    campaign = Campaign(single(SIMULATORS[kind](tmp_path), timeout=HUNG), tmp_path / "c")
    edit = after_one_run(lambda: (tmp_path / file).write_text((tmp_path / file).read_text() + " * 42"))
    with pytest.raises(CampaignError, match=f"not charged.*{file} was changed"):
        campaign.run(3, inline=True, until=edit)
    assert campaign.runs().status.values.tolist() == ["ok", "pending"]


def test_a_script_edited_while_it_runs_gives_no_result(tmp_path):
    write(tmp_path, f_sh=f"echo 'echo y = 42' >> {tmp_path}/f.sh; echo y = $1\n")
    campaign = Campaign(single(Command(["sh", "f.sh", "{x}"], home=tmp_path)), tmp_path / "c")
    with pytest.raises(CampaignError, match="f.sh was changed"):
        campaign.run(1, inline=True)
    assert campaign.status()["runs"] == 0


@pytest.mark.parametrize("kind", ["program", "function"])
def test_a_file_that_the_model_never_imports_may_be_deleted(tmp_path, kind):
    write(tmp_path, **FILES)
    campaign = Campaign(single(SIMULATORS[kind](tmp_path), timeout=HUNG), tmp_path / "c")
    campaign.run(3, inline=True, parallel=2, until=after_one_run((tmp_path / "unrelated.py").unlink))
    assert campaign.status()["models"]["f"]["ok"] == 3


def test_a_standing_worker_drops_the_modules_of_an_earlier_driver(tmp_path, client):
    for budget, gain in ((4, 1), (8, 100)):
        write(tmp_path, **FILES | {"helper_py": f"GAIN = {gain}"})
        sys.modules.pop("helper", None)
        system = single(SIMULATORS["function"](tmp_path), isolate=False)
        runs = Campaign(system, tmp_path / "c", initial=8).run(budget, client).runs("f").isel(run=slice(-4, None))
        assert runs.y.values.tolist() == (gain * runs.x).values.tolist()


def test_resuming_with_another_simulator_warns_and_shows_in_status_for_good(tmp_path):
    def run(budget, printed):
        write(
            tmp_path,
            c_toml=f'inputs.x = [0, 1]\nmodels.f = {{ command = ["echo", "{printed}"], inputs = "x", outputs = "y" }}',
        )
        return linkgasp("run", "c.toml", "--inline", "--budget", budget, cwd=tmp_path).stderr

    assert "has changed" not in run(1, "y = {x}") + run(2, "y = {x}")
    assert 'Warning: The simulator of model "f" has changed' in run(3, "y = {x}e3")
    assert "has changed" in run(4, "y = {x}")
    assert json.loads(linkgasp("status", "c.toml", "--json", cwd=tmp_path).stdout)["models"]["f"]["changed"]
    assert "has changed" in linkgasp("status", "c.toml", cwd=tmp_path).stdout


def test_mending_a_simulator_that_never_worked_is_no_cause_for_a_warning(tmp_path, caplog):
    Campaign(single(lambda x: x / 0), tmp_path).run(2, inline=True)
    assert not Campaign(single(lambda x: x), tmp_path).run(4, inline=True).status()["warnings"]
    assert "has changed" not in caplog.text


def test_a_function_may_write_in_a_folder_that_it_lists(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/log").touch()
    write(tmp_path, m_py=f"def f(x): return open('{tmp_path}/data/log', 'a').write('ran')")
    campaign = Campaign(single(PythonFunction("m.py:f", home=tmp_path, files=["data"])), tmp_path / "c")
    assert campaign.run(2, inline=True).status()["models"]["f"]["ok"] == 2
