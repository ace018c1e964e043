import pytest

from orchestrator import Campaign, CampaignError

FILE = """
[inputs]
x = [0, 2]
k = { low = 0.1, high = 10, log = true, unit = "µm" }

[models.f]
python = "simulators.py:f"
outputs = ["w"]
kernel = "matern-1.5"

[models.g]
command = ["echo", "y = {w}", "{k}"]
inputs = ["w", "k"]
outputs = ["y"]
timeout = 5

[campaign]
initial = 3
"""


def write(folder, text, encoding="utf-8"):
    (folder / "simulators.py").write_text("def f(x): return 2 * x")
    (folder / "c.toml").write_text(text, encoding=encoding, newline="\r\n")
    return folder / "c.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_runs_from_any_folder_with_a_module_named_simulators(tmp_path, encoding):
    campaign = Campaign.from_file(write(tmp_path, FILE, encoding)).run(6, inline=True)
    runs = campaign.system_runs()
    assert runs.y.values.tolist() == (2 * runs.x).values.tolist()
    assert campaign.directory == tmp_path / "runs/c"
    assert (campaign.emulator["w"].kernel, campaign.system.inputs["k"].unit) == ("matern-1.5", "µm")


def test_a_registered_system_can_be_loaded_and_cut(tmp_path):
    path = write(
        tmp_path, '[system]\nload = "satellite-coupled"\ncut = ["I_max", "I_min"]\n[models.orbit]\ntrend = "linear"'
    )
    campaign = Campaign.from_file(path)
    assert set(campaign.system.models["attitude"].constants) == {"I_max", "I_min"}
    assert campaign.settings["emulators"] == {"orbit": {"trend": "linear"}}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("timeout", "timout", 'models.g.timout is not a known key. Did you mean "timeout"'),
        ("command", "comand", 'models.g.comand.*Did you mean "command"'),
        ('outputs = ["w"]', 'output = ["w"]', 'models.f.outputs is missing. Is "output"'),
        ("initial = 3", 'initial = "three"', "campaign.initial: it should be a valid integer"),
        ("initial", "intial", 'campaign.intial.*Did you mean "initial"'),
        ("[inputs]", "[input]", 'input is not a known key. Did you mean "inputs"'),
        ("[0, 2]", "[2, 0]", "inputs.x: A range is"),
        ("[0, 2]", "2", r"inputs.x should be \[low, high\]"),
        ("[0, 2]", "[0, 2", "valid TOML.*line"),
        ('["w", "k"]', '["W", "k"]', 'never gets "W"'),
        ('outputs = ["w"]', 'outputs = ["W"]', 'reads "w", which nothing provides. Did you mean "W"'),
        (".py:f", ".py:ff", 'models.f.python.*Did you mean "f"'),
        ("simulators.py", "absent.py", "no file.*absent.py"),
        ("timeout = 5", "env = 5", "models.g.env: it should be"),
        ("timeout = 5", 'python = "simulators.py:f"', "both command and python"),
        ("matern-1.5", "matern-1", 'Model "f": Unknown kernel'),
        ("[campaign]", '[cluster]\nkind = "slurn"\n[campaign]', "cluster: kind.*slurm"),
        ("[campaign]", "[cluster]\njobs = 3\n[campaign]", 'kind "local" takes workers'),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_fix(tmp_path, old, new, message):
    with pytest.raises(CampaignError, match=f"c.toml.*{message}"):
        Campaign.from_file(write(tmp_path, FILE.replace(old, new)))
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    "text",
    ["a = " + "[" * 5000 + "]" * 5000, "a." * 400_000 + "a = 1", "a = " + "{ a = " * 60 + "1" + " }" * 60],
    ids=["arrays", "keys", "tables"],
)
def test_deep_nesting_is_refused(tmp_path, text):
    with pytest.raises(CampaignError, match="nested more than 50 deep"):
        Campaign.from_file(write(tmp_path, text))


def test_another_packages_adapter_keeps_a_key_that_models_have_since_gained(tmp_path, monkeypatch):
    class Solver:
        def __init__(self, case, *, cores=1):
            self.cores = cores

        def run(self, inputs, outputs, folder):
            return self.cores

    monkeypatch.setattr("orchestrator._config._adapters.adapters", lambda: {"solver": lambda: Solver})
    text = '[inputs]\nx = [0, 1]\n[models.f]\nsolver = "a"\ncores = 4\nparallel = 2\ninputs = ["x"]\noutputs = ["y"]'
    model = Campaign.from_file(write(tmp_path, text)).system.models["f"]
    assert (model.adapter.cores, model.cores, model.parallel) == (4, None, 2)
