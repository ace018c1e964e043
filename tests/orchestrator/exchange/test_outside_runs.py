import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from commands import linkgasp
from systems import single

from orchestrator import Campaign, CampaignError
from orchestrator._exchange._importing import _import
from simulators import Model, System, load

SYNTHETIC = load("synthetic")
QUICK = {"kernel": "matern-2.5", "polish": False}  # how runs are chosen has no bearing on how they are exchanged


def table(count, seed=0):
    x1, x2 = np.random.default_rng(seed).uniform(0, 2, (2, count))
    return SYNTHETIC.evaluate({"x1": x1, "x2": x2}).to_dataframe()


def without_simulators(*names):
    models = [Model(m.name, None, m.inputs, m.outputs) if m.name in names else m for m in SYNTHETIC.models.values()]
    return System(SYNTHETIC.inputs, models)


def result(proposal):
    return SYNTHETIC.models[proposal.model].simulator(**proposal.inputs)


def test_three_imported_runs_and_five_raises_of_the_budget_make_five_calls(tmp_path):
    calls = []
    system = System({"x": (0, 1)}, [Model("f", lambda x: calls.append(x) or math.sin(5 * x), outputs=["y"])])
    x = np.array([0.1, 0.5, 0.9])
    Campaign(system, tmp_path, initial=5).add_runs("f", {"x": x, "y": np.sin(5 * x)})
    for budget in range(1, 6):
        campaign = Campaign(system, tmp_path).run(budget, inline=True)
    assert len(calls) == len(set(calls)) == 5
    assert campaign.runs("f").origin.values.tolist() == ["imported"] * 3 + ["initial"] * 2 + ["adaptive"] * 3


def test_data_alone_fits_and_predicts_and_importing_twice_adds_nothing(tmp_path):
    campaign = Campaign(without_simulators("f1", "f2", "f3"), tmp_path)
    assert campaign.add_runs(table(20)) == {"f1": 20, "f2": 20, "f3": 20}
    assert campaign.add_runs(table(20).to_xarray()) == {"f1": 0, "f2": 0, "f3": 0}
    assert campaign.add_runs("f1", table(5, 1)) == {"f1": 5}
    assert campaign.add_runs(table(4, 2)[["w1", "w2", "y"]]) == {"f1": 0, "f2": 0, "f3": 4}
    test = table(30, 3)
    assert Campaign.open(tmp_path).emulator.predict(test).y.values == pytest.approx(test.y.to_numpy(), abs=0.05)
    assert campaign.system_runs().sizes["run"] == 20


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.assign(x2=t.x2.where(t.index != 3)), 'row 4, column "x2"'),
        (lambda t: t.assign(y=[*t.y[:-1], "oops"]), 'row 6, column "y"'),
        (lambda t: t.drop(columns="w2"), 'no column "w2"'),
        (lambda t: t.rename(columns={"x1": "x_1"}), 'no column "x1"'),
        (lambda t: t.assign(status="done?"), 'row 1, column "status"'),
        (lambda t: pd.DataFrame({"x1": np.linspace(0, 2, 1001), "w1": 1.0}), "over the 1,000 runs"),
    ],
)
def test_a_failed_import_changes_nothing(tmp_path, monkeypatch, spoil, message):
    assert _import.MAX_RUNS == 100_000
    monkeypatch.setattr(_import, "MAX_RUNS", 1000)
    campaign = Campaign(SYNTHETIC, tmp_path)
    before = (tmp_path / "journal.jsonl").read_bytes()
    with pytest.raises(CampaignError, match=message):
        campaign.add_runs(spoil(table(6)))
    assert (tmp_path / "journal.jsonl").read_bytes() == before


def test_a_row_that_failed_part_way_keeps_what_it_gave(tmp_path):
    runs = table(6)
    runs.loc[2, ["w1", "y"]] = np.nan
    campaign = Campaign(SYNTHETIC, tmp_path)
    campaign.add_runs(runs)
    counts = {name: (model["ok"], model["failed"]) for name, model in campaign.status()["models"].items()}
    assert counts == {"f1": (5, 1), "f2": (6, 0), "f3": (5, 0)}


def test_ask_and_tell_drive_a_whole_campaign_in_any_order(tmp_path):
    Campaign(without_simulators("f1", "f2", "f3"), tmp_path, initial=6, **QUICK)
    for _ in range(9):
        for proposal in reversed(Campaign.open(tmp_path).ask(4)):
            Campaign.open(tmp_path).tell(proposal, result(proposal))
    test = table(30)
    assert Campaign.open(tmp_path).emulator.predict(test).y.values == pytest.approx(test.y.to_numpy(), abs=0.2)


def test_tell_takes_failures_and_repeats_but_not_mistakes(tmp_path):
    campaign = Campaign(without_simulators("f1"), tmp_path)
    a, b, c, d = campaign.ask(4, models=["f1"])
    with pytest.raises(CampaignError, match='no "w1"'):
        campaign.tell(a, {"W": 1.0})
    for _ in range(2):
        campaign.tell(a, {"w1": 31.2})
    with pytest.raises(CampaignError, match="already recorded"):
        campaign.tell(a, 5.0)
    campaign.tell(b, math.nan)
    campaign.tell(c.id, reason="node died")
    assert campaign.pending == [d]
    campaign.withdraw(d)
    assert campaign.runs("f1").status.values.tolist() == ["ok", "failed", "failed"]
    assert campaign.ask(1, models=["f1"])[0].inputs == d.inputs


def test_a_table_of_results_is_checked_against_the_proposals(tmp_path):
    campaign = Campaign(without_simulators("f1"), tmp_path)
    x1 = [proposal.inputs["x1"] for proposal in campaign.ask(3, models=["f1"])]
    with pytest.raises(CampaignError, match='row 2, column "x1"'):
        campaign.tell_table({"run": [0, 1], "x1": [x1[0], x1[2]], "w1": [1, 2]})
    assert len(campaign.pending) == 3
    assert campaign.tell_table({"run": [1, 0], "x1": [round(x1[1], 3), x1[0]], "w1": [2, np.nan]}) == 1
    assert campaign.runs("f1").x1.values.tolist() == [x1[0], round(x1[1], 3), x1[2]]


def test_a_campaign_mixes_models_run_here_and_elsewhere(tmp_path):
    campaign = Campaign(without_simulators("f1"), tmp_path, initial=5, **QUICK)
    assert campaign.run(26, inline=True).status()["reason"] == "waiting"
    assert '"f1"' in campaign.status()["message"]
    for _ in range(20):
        if campaign.run(26, inline=True).status()["reason"] == "budget":
            break
        for proposal in campaign.ask(1 if campaign.runs("f1").sizes["run"] else 5, models=["f1"]):
            campaign.tell(proposal, result(proposal))
    status = campaign.status()
    assert status["runs"] == 26
    assert status["models"]["f1"]["ok"] > 5 and status["models"]["f3"]["ok"] >= 5


def test_a_proposals_result_cannot_be_imported_but_may_follow_its_failure(tmp_path):
    campaign = Campaign(without_simulators("f1"), tmp_path)
    (proposal,) = campaign.ask(models=["f1"])
    with pytest.raises(CampaignError, match="Use tell"):
        campaign.add_runs(proposal.inputs | {"w1": 30.0})
    campaign.tell(proposal, reason="not done yet")
    campaign.tell(proposal, 30.0)
    runs = Campaign.open(tmp_path).runs("f1")
    assert (runs.status.item(), runs.reason.item(), runs.w1.item()) == ("ok", "", 30.0)


def test_an_import_names_a_misspelt_output_and_runs_outside_the_domain(tmp_path, caplog):
    campaign = Campaign(SYNTHETIC, tmp_path)
    with pytest.raises(CampaignError, match='Did you mean "w_2"'):
        campaign.add_runs(table(3).drop(columns="y").rename(columns={"w2": "w_2"}))
    campaign.add_runs({"x1": [1.0, 20.0], "w1": [1.0, 2.0]})
    assert '1 of the runs lie outside the range of "x1"' in caplog.text


@pytest.mark.parametrize("nugget", ["estimate", 1e-6])
def test_replicates_that_agree_are_all_imported_and_only_once(tmp_path, nugget):
    campaign = Campaign(single(None), tmp_path, nugget=nugget)
    runs = {"x": [0] * 4 + [0.5] * 4 + [1] * 4, "y": [0, 0, 0, 0, 1, 1, 1, 1, 3, 3, 3, 3]}
    assert [campaign.add_runs(runs), campaign.add_runs(runs)] == [{"f": 12}, {"f": 0}]
    assert campaign.add_runs({name: [*column, column[0]] for name, column in runs.items()}) == {"f": 1}


def test_a_grid_does_not_multiply_the_runs_of_a_model_that_reads_one_of_its_axes(tmp_path):
    grid = SYNTHETIC.evaluate(xr.Dataset(coords={"x1": [0.1, 0.7, 1.9], "x2": [0.2, 0.5, 1.1, 1.8]}))
    assert Campaign(SYNTHETIC, tmp_path).add_runs(grid) == {"f1": 3, "f2": 4, "f3": 12}


def test_an_output_with_a_dimension_of_its_own_is_refused_by_that_dimension(finished, tmp_path):
    x, many = np.linspace(0, 2, 40), np.ones((40, 4))
    xr.Dataset({"x1": ("run", x), "x2": ("run", x), **dict.fromkeys(["w1", "y"], (("run", "place"), many))}).to_netcdf(
        path := tmp_path / "t.nc", engine="h5netcdf"
    )
    with pytest.raises(CampaignError, match='"w1" has 4 values along the dimension "place"'):
        Campaign(SYNTHETIC, tmp_path / "c").add_runs("f1", path)
    with pytest.raises(CampaignError, match='"w1" has 4 values along the dimension "axis 1"'):
        Campaign(SYNTHETIC, tmp_path / "c").add_runs("f1", {"x1": x[:, None], "w1": many})
    with pytest.raises(CampaignError, match='"x1" has 4 values along the dimension "axis 1"'):
        Campaign(SYNTHETIC, tmp_path / "c").add_runs("f1", {"x1": many, "w1": x[:, None]})
    assert '"place"' in linkgasp("validate", finished.directory, path, status=2).stderr
