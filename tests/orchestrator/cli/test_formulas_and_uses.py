"""Formulas and further uses of a simulator, in the campaign file, the commands and the views."""

import json
import re

import pytest
from commands import linkgasp
from matplotlib.figure import Figure

from orchestrator import Campaign, CampaignError, plots
from simulators import Formula, Model, System

FILE = """
[inputs]
x = [0, 2]
k = [1, 3]

[models.first]
python = "stages.py:stage"
outputs = ["w1"]
isolate = false

[models.second]
same_as = "first"
inputs = ["w1"]
outputs = ["w2"]

[models.loss]
formula = { _both = "[w1, w2]", pair = "_both * k" }

[models.peak]
formula = { damage = "max(pair)" }
cost = 0
"""
SCALARS = FILE.partition("[models.loss]")[0] + '[models.loss]\nformula = { damage = "k * w2" }\n'


def write(folder, text):
    (folder / "stages.py").write_text("def stage(x): return x * x + 1")
    (folder / "c.toml").write_text(text)
    return folder / "c.toml"


def test_check_runs_a_use_on_its_own_inputs_and_calculates_a_formula(tmp_path):
    printed = linkgasp("check", write(tmp_path, SCALARS)).stdout
    assert "model  second: w1 -> w2 (same as first)" in printed
    assert "model  loss: k, w2 -> damage (exact)\n         damage = k * w2\n" in printed
    assert "second: w1=2 -> w2=5 " in printed
    assert "loss: k=2, w2=5 -> damage=10  (exact)" in printed


def test_check_names_a_formula_that_is_undefined(tmp_path):
    failed = linkgasp("check", write(tmp_path, SCALARS.replace("k * w2", "log(k - w2)")), status=2)
    assert re.search(r'Model "loss" failed: .*log\(-3\)', failed.stderr)


def test_links_go_through_uses_and_formulas(tmp_path):
    path = write(tmp_path, FILE)
    rows = [line.split()[:4] for line in linkgasp("links", path, "--points", 3).stdout.splitlines()]
    for row in (["w1", "first", "second", "2"], ["w1", "first", "loss", "2"], ["w2", "second", "loss", "5"]):
        assert row in rows
    assert "feed-forward" in linkgasp("links", path, "--points", 3, "--cut", "w2").stdout


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('{ damage = "k * w2" }', '"k * w2"', "models.loss.formula must name each output"),
        ('"k * w2"', "2", "models.loss.formula: it should be a valid string"),
        ('"k * w2"', '"k * sqr(w2)"', 'models.loss.formula: .*no function "sqr".*Did you mean'),
        ("[models.loss]", '[models.loss]\npython = "stages.py:stage"', "both a formula and a simulator"),
        ("[models.loss]", '[models.loss]\nkernel = "matern-1.5"', '"loss" cannot have GP settings.*exact'),
        ("[models.second]", '[models.second]\ntrend = "linear"', '"second" cannot have GP settings.*Name "first"'),
        ("[models.second]", "[models.second]\ncost = 2", "cannot have its own cost"),
        ('outputs = ["w2"]', "", "models.second.outputs is missing"),
        ("formula =", "formulas =", "models.loss.formulas is not a known key. Did you mean"),
    ],
)
def test_a_mistake_in_the_file_is_named(tmp_path, old, new, message):
    with pytest.raises(CampaignError, match=message):
        Campaign.from_file(write(tmp_path, SCALARS.replace(old, new)))
    assert not (tmp_path / "runs").exists()


def test_the_hints_in_the_example_work_once_they_are_uncommented(tmp_path):
    linkgasp("init", tmp_path)
    path = tmp_path / "campaign.toml"
    text = re.sub(r"# \[models.*\n(# .*\n)+", lambda table: table[0].replace("# ", ""), path.read_text())
    path.write_text(text)
    system = Campaign.from_file(path).system
    assert (list(system.formulas), system.uses["again"].simulator) == (["margin"], "decay")


def test_a_campaign_of_formulas_alone_is_refused(tmp_path):
    with pytest.raises(CampaignError, match="Every model of the system is exact"):
        Campaign(System({"x": (0, 1)}, [Model("m", Formula(y="2 * x"))]), tmp_path / "c")


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    path = write(tmp_path_factory.mktemp("uses"), SCALARS + "[campaign]\ninitial = 3")
    return Campaign.from_file(path).run(7, inline=True)


def test_the_status_has_uses_under_their_simulator_and_formulas_as_exact(campaign):
    status = json.loads(linkgasp("status", campaign.directory, "--json").stdout)
    shares = status["uses"]["first"]
    assert (list(status["models"]), list(shares), status["exact"]) == (["first"], ["first", "second"], ["loss"])
    assert sum(shares.values()) == pytest.approx(1)
    rows = [" ".join(line.split()) for line in linkgasp("status", campaign.directory).stdout.splitlines()[2:6]]
    assert rows == ["first 7 0 0 100%", *(f"used as {use} {shares[use]:.0%}" for use in shares), "loss (exact)"]


def test_the_graph_marks_uses_and_formulas(campaign):
    labels = [text.get_text() for text in plots.graph(campaign, Figure().add_subplot()).texts]
    assert "loss\nexact" in labels
    assert any(label.startswith("second\nsame as first\n7 runs") for label in labels)


@pytest.mark.parametrize("plot", [plots.design, plots.inputs])
def test_a_plot_of_a_use_shows_its_simulators_runs(campaign, plot):
    assert sum(len(line.get_xdata()) for line in plot(campaign, "second", Figure().add_subplot()).lines) == 7


@pytest.mark.parametrize(
    "act",
    [
        lambda campaign: campaign.runs("loss"),
        lambda campaign: campaign.retry(model="loss"),
        lambda campaign: campaign.ask(models=["loss"]),
        lambda campaign: campaign.add_runs("loss", {"k": [1], "w2": [1], "damage": [1]}),
        lambda campaign: plots.design(campaign, "loss", Figure().add_subplot()),
    ],
)
def test_what_needs_runs_refuses_a_formula(campaign, act):
    with pytest.raises(CampaignError, match='"loss" is exact, so it has no runs'):
        act(campaign)
