"""Classes, counts, bounds and angles on their way into a campaign, through its amendments, and out again."""

import tomllib

import numpy as np
import pytest
from commands import linkgasp

from orchestrator import Campaign, CampaignError
from orchestrator._record import Declared
from simulators import Formula, Model, System, Variable

KINDS = {
    "mode": Variable(choices=["held", "snapped"]),
    "ok": Variable(choices=[False, True]),
    "code": Variable(choices=[3, 7]),
    "n": Variable(integer=True),
    "spill": Variable(low=0),
    "heading": Variable(period=360),
}
ROWS = {
    "x": [0.1, 0.4, 0.6, 0.9],
    "mode": ["held", "held", "snapped", "snapped"],
    "ok": [True, False, True, False],
    "code": [3, 7, 7, 3],
    "n": [0, 2, 5, 1],
    "spill": [0.0, 0.0, 0.5, 1.5],
    "heading": [-10.0, 5.0, 20.0, 400.0],
    "z": [1.0, 2.0, 3.0, 4.0],
}


@pytest.fixture(autouse=True)
def no_fits(monkeypatch):
    """These tests are of what is recorded, so they are spared a fit after each change."""
    monkeypatch.setattr("orchestrator._campaign._writer.Writer.refit", lambda self: None)


def system(**changes):
    models = [Model("a", None, ["x"], list(KINDS)), Model("b", None, ["mode", "n", "heading"], ["z"])]
    return System({"x": (0, 1)}, models, ["z", "spill"], variables=KINDS | changes)


def columns(campaign, model="a"):
    runs = campaign.runs(model)
    return {name: runs[name].values.tolist() for name in ROWS if name in runs}


@pytest.mark.parametrize("suffix", ["csv", "nc", "parquet", "xlsx"])
def test_an_export_brings_every_kind_back(tmp_path, suffix):
    first = Campaign(system(), tmp_path / "first")
    first.add_runs(ROWS)
    assert columns(first) == {name: values for name, values in ROWS.items() if name != "z"}
    linkgasp("export", tmp_path / "first", "-o", tmp_path / f"runs.{suffix}")
    second = Campaign(system(), tmp_path / "second")
    for _ in range(2):
        second.add_runs(tmp_path / f"runs.{suffix}")
    for model in "ab":
        assert repr(columns(second, model)) == repr(columns(first, model))


def test_a_table_with_an_unknown_class_is_refused_whole(tmp_path):
    campaign = Campaign(system(), tmp_path)
    with pytest.raises(CampaignError, match='Did you mean "snapped"'):
        campaign.add_runs(ROWS | {"mode": ["held", "held", "snaped", "held"]})
    assert campaign.runs().sizes["run"] == 0


def test_what_is_told_is_asked_for_downstream_in_its_declared_form(tmp_path):
    campaign = Campaign(system(), tmp_path, initial=4)
    for proposal in campaign.ask(4):
        campaign.tell(proposal, ("SNAPPED", np.True_, 7.0, 2.0, 0.0, -proposal.id - 1))
    asked = campaign.ask(1)[0]
    assert repr(asked.inputs) == repr({"mode": "snapped", "n": 2, "heading": -1.0})
    campaign.tell(asked, 1.0)
    assert columns(campaign, "b")["z"] == [1.0]


def test_a_value_that_is_not_as_declared_is_kept_until_an_amendment_admits_it(tmp_path):
    campaign = Campaign(system(), tmp_path, initial=4)
    campaign.tell(campaign.ask(1)[0], ("bent", True, 3, 2.5, -0.25, 0))
    reason = campaign.runs()["reason"].item()
    for words in ("'bent', which is not one of its classes", "a count, so it cannot be 2.5", "cannot be -0.25"):
        assert words in reason
    wider = system(mode=Variable(choices=["held", "snapped", "bent"]), n=Variable(), spill=Variable(low=-1))
    with pytest.raises(CampaignError, match='the class "mode" was'):
        Campaign(wider, tmp_path)
    campaign.amend(wider)
    run = Campaign.open(tmp_path).runs().isel(run=0)
    assert [run[name].item() for name in ("status", "reason", "mode", "n", "spill")] == ["ok", "", "bent", 2.5, -0.25]


def test_numbers_become_classes_and_classes_numbers_with_every_run_kept(tmp_path):
    campaign = Campaign(system(code=Variable()), tmp_path)
    campaign.add_runs(ROWS)
    campaign.amend(system(code=Variable(choices=["3", "7"]), ok=Variable()))
    found = columns(Campaign.open(tmp_path))
    assert repr([found["code"], found["ok"]]) == repr([["3", "7", "7", "3"], [1.0, 0.0, 1.0, 0.0]])


def test_a_new_bound_drops_the_fit_and_keeps_the_runs(tmp_path, monkeypatch):
    monkeypatch.undo()
    campaign = Campaign(System({"x": (0, 1)}, [Model("a", None, ["x"], ["z"])]), tmp_path, kernel="matern-4.5")
    campaign.add_runs({"x": ROWS["x"], "z": ROWS["z"]})
    state = campaign._handle.ledger.state.copy()
    state.apply(Declared({"z": {"unit": "m"}}))
    assert list(state.fits) == ["a"]
    state.apply(Declared({"z": {"low": 1}}))
    assert not state.fits
    assert len(state.good["a"]) == 4


def test_an_import_works_out_a_class_that_a_formula_makes(tmp_path):
    models = [Model("f", Formula(big="x > 0.5")), Model("b", None, ["big", "x"], ["z"])]
    campaign = Campaign(System({"x": (0, 1)}, models, variables={"big": KINDS["ok"]}), tmp_path)
    campaign.add_runs({"x": ROWS["x"], "z": ROWS["z"]})
    assert campaign.runs("b")["big"].values.tolist() == [False, False, True, True]


def test_init_declares_what_a_table_plainly_shows_and_suggests_the_rest(tmp_path):
    rows = [f"{k / 40},{'held' if k < 20 else 'snapped'},{max(k - 12, 0) / 7},{k * k % 11}" for k in range(40)]
    (tmp_path / "runs.csv").write_text("\n".join(["x,mode,spill,n", *rows, ""]))
    linkgasp("init", "--from", "runs.csv", "--outputs", "mode,spill,n", cwd=tmp_path)
    text = (tmp_path / "campaign.toml").read_text()
    assert tomllib.loads(text)["variables"] == {"mode": {"choices": ["held", "snapped"]}, "spill": {"low": 0}}
    assert '# "n" has only whole numbers. If it is a random count, declare: integer = true' in text


def test_check_runs_a_class_through_a_worker_and_names_a_value_beyond_a_bound(tmp_path):
    (tmp_path / "campaign.toml").write_text("""
        [inputs]
        x = [0, 1]
        [variables]
        mode = { choices = ["held", "snapped"] }
        y = { high = 1 }
        [models.a]
        command = ["sh", "-c", "echo mode = held", "{x}"]
        inputs = ["x"]
        outputs = ["mode"]
        [models.b]
        command = ["sh", "-c", "test {mode} = held && echo y = 2"]
        inputs = ["mode"]
        outputs = ["y"]
    """)
    assert '"y" has high = 1, so it cannot be 2.' in linkgasp("check", "campaign.toml", cwd=tmp_path, status=2).stderr
