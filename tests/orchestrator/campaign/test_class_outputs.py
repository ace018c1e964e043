"""Campaigns on a model whose output is a class."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from commands import linkgasp

from orchestrator import Campaign, CampaignError
from simulators import Formula, Model, System, Variable

CHOICES = ["snapped", "held", "bent"]


def study(folder, simulate, choices, formulas=(), outputs=("mode",)):
    models = [Model("arch", simulate, outputs=["mode"], isolate=False), *formulas]
    variables = {"mode": Variable(choices=choices)}
    return Campaign(System({"load": (0, 1)}, models, list(outputs), variables=variables), folder, seed=100)


def arch(load):
    return "held" if load < 0.31 else "bent" if load < 0.77 else "snapped"


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    return study(tmp_path_factory.mktemp("arch"), arch, CHOICES).run(9, inline=True, progress=False)


@pytest.mark.long
def test_runs_find_each_boundary(tmp_path):
    campaign = study(tmp_path, arch, CHOICES).run(18, inline=True, progress=False)
    loads = campaign.runs()["load"].values
    assert max(np.abs(loads - edge).min() for edge in (0.31, 0.77)) < 0.01
    points = np.linspace(0, 1, 201)
    predicted = Campaign.open(campaign.directory).emulator.predict_arrays({"load": points})["mode"]
    assert np.mean(predicted != np.vectorize(arch)(points)) < 0.02


def test_the_order_of_the_choices_changes_no_run(campaign, tmp_path):
    other = study(tmp_path, arch, sorted(CHOICES)).run(9, inline=True, progress=False)
    np.testing.assert_allclose(other.runs()["load"], campaign.runs()["load"], atol=1e-6)


@pytest.mark.long
def test_a_class_that_has_never_varied_is_explored(tmp_path):
    def rare(load):
        return load > 0.985

    cost = Model("cost", Formula(cost="where(mode, 10, 1)"))
    campaign = study(tmp_path, rare, [False, True], [cost], ["cost"]).run(9, inline=True, progress=False)
    assert campaign.runs()["mode"].any()
    usual, at_the_edge = campaign.emulator.predict({"load": [0.5, 0.999]}).cost.values
    assert usual < 5.5 < at_the_edge


def test_the_command_line_gives_a_column_for_each_probability(campaign, tmp_path):
    (tmp_path / "points.csv").write_text("load\n0.1\n0.5\n")
    expected = campaign.emulator.predict({"load": [0.1, 0.5]}).mode_probability
    for flags in (["--interval", 0.9], ["--gradient"]):
        linkgasp("predict", campaign.directory, tmp_path / "points.csv", "-o", tmp_path / "out.csv", *flags)
        table = pd.read_csv(tmp_path / "out.csv")
        assert table["mode"].tolist() == ["held", "bent"]
        np.testing.assert_allclose(table[[f"mode_probability_{choice}" for choice in CHOICES]], expected)
    assert "dmode_probability_dload_held" in table

    linkgasp("predict", campaign.directory, tmp_path / "points.csv", "-o", tmp_path / "out.nc")
    assert xr.load_dataset(tmp_path / "out.nc")["mode"].values.tolist() == ["held", "bent"]


def test_too_many_classes_are_refused_before_any_run(tmp_path):
    with pytest.raises(CampaignError, match='"mode" has 31 choices, and a class can have at most 30'):
        study(tmp_path, arch, list(range(31)))


def test_a_simulator_that_reads_a_class_in_a_loop_is_refused_before_any_run(tmp_path):
    arch = Model("arch", None, ["load", "sag"], ["mode"])
    options = {"outputs": ["sag"], "guesses": {"sag": 0.2}, "variables": {"mode": Variable(choices=CHOICES)}}
    direct = [arch, Model("deck", None, ["mode"], ["sag"])]
    with pytest.raises(CampaignError, match='"deck" is in a loop, so it cannot read the class "mode"'):
        Campaign(System({"load": (0, 1)}, direct, **options), tmp_path / "a")

    as_number = [arch, Model("state", Formula(held='mode == "held"')), Model("deck", None, ["held"], ["sag"])]
    assert Campaign(System({"load": (0, 1)}, as_number, **options), tmp_path / "b").system.loops
