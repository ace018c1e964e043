"""Excluding runs, mending tables, and reusing another campaign's runs."""

import math
import shutil
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from commands import linkgasp

from orchestrator import Campaign, CampaignError
from simulators import Model, System, Variable

SYSTEM = System({"x": (0, 1), "z": (0, 1)}, [Model("f", None, ["x"], ["w"]), Model("g", None, ["w", "z"], ["y"])])
KERNEL = "matern-4.5"  # every import refits, and a given kernel spares each fit the choice among several


def table(rows=12):
    x, z = np.random.default_rng(0).random((2, rows))
    return pd.DataFrame({"x": x, "z": z, "w": np.sin(3 * x), "y": np.sin(3 * x) * z + z})


def mistyped(column, value=7.0):
    return table().assign(**{column: lambda t: t[column].mask(t.index == 4, value)})


def counting(campaign):
    runs = campaign.runs().to_dataframe()
    return runs[runs.status == "ok"][["model", "x", "z", "w", "y"]].sort_values(["model", "w"]).reset_index(drop=True)


@pytest.fixture(scope="module")
def imported_once(tmp_path_factory):
    campaign = Campaign(SYSTEM, tmp_path_factory.mktemp("clean"), kernel=KERNEL)
    campaign.add_runs(table())
    return campaign.directory


@pytest.fixture
def clean(imported_once, tmp_path):
    return Campaign(SYSTEM, shutil.copytree(imported_once, tmp_path / "clean"))


def test_an_excluded_run_is_out_of_the_emulator_and_in_everything_else(tmp_path):
    campaign, without = Campaign(SYSTEM, tmp_path / "c"), Campaign(SYSTEM, tmp_path / "without")
    campaign.add_runs(mistyped("y"))
    without.add_runs("f", table()), without.add_runs("g", table().drop(4))
    point, journal = {"x": 0.4, "z": 0.3}, (tmp_path / "c/journal.jsonl").read_text()
    spoilt = campaign.emulator.predict(point).y.item()
    linkgasp("exclude", tmp_path / "c", 9, "--reason", "=typed <b>7</b>")
    assert campaign.emulator.predict(point).y.item() == pytest.approx(
        without.emulator.predict(point).y.item(), rel=1e-5
    )
    run = campaign.runs().sel(run=9)
    assert (run.status, run.reason, run.y) == ("excluded", "=typed <b>7</b>", 7) and campaign.system_runs().sizes[
        "run"
    ] == 11
    assert "Excluded" in linkgasp("status", tmp_path / "c").stdout and campaign.add_runs(mistyped("y")) == {
        "f": 0,
        "g": 0,
    }
    campaign.report(tmp_path / "r.html")
    assert "=typed &lt;b&gt;7" in (tmp_path / "r.html").read_text()
    linkgasp("export", tmp_path / "c", "-o", tmp_path / "runs.csv")
    assert Campaign(SYSTEM, tmp_path / "copy").add_runs(tmp_path / "runs.csv") == {"f": 12, "g": 11}
    linkgasp("include", tmp_path / "c", "8-9")
    assert campaign.emulator.predict(point).y.item() == pytest.approx(spoilt, rel=1e-5)
    assert (tmp_path / "c/journal.jsonl").read_text().startswith(journal)


@pytest.mark.parametrize(
    ("runs", "reason", "message"),
    [
        ([1, 99], "r", "no run 99"),
        ([1.5], "r", "no run"),
        ("1", "r", "by their numbers"),
        ([True], "r", "true or false"),
        ([1], " ", "reason"),
        ([24], "r", "pending"),
    ],
)
def test_a_wrong_exclusion_is_refused_whole(clean, runs, reason, message):
    clean.ask()
    with pytest.raises(CampaignError, match=message):
        clean.exclude(runs, reason)
    assert "excluded" not in clean.runs().status


@pytest.mark.parametrize(("column", "value"), [("y", 7), ("w", 7), ("x", 0.77), ("z", 0.77), ("y", math.nan)])
@pytest.mark.parametrize("at_once", [True, False])
@pytest.mark.filterwarnings("ignore:Repeated runs disagree")
def test_a_mended_table_is_said_to_clash_and_can_replace_the_rows(tmp_path, clean, caplog, column, value, at_once):
    (campaign := Campaign(SYSTEM, tmp_path / "c", kernel=KERNEL)).add_runs(mistyped(column, value))
    if not at_once:
        campaign.add_runs(table())
        assert "differ from their new rows" in caplog.text and "--replace" in caplog.text
    campaign.add_runs(table(), replace=True)
    pd.testing.assert_frame_equal(counting(campaign), counting(clean))
    assert (campaign.runs().status != "failed").all() and campaign.system_runs().sizes["run"] >= 11


def test_a_terminal_is_offered_the_replacement(tmp_path, clean):
    (campaign := Campaign(SYSTEM, tmp_path / "c", kernel=KERNEL)).add_runs(mistyped("y"))
    table().to_csv(tmp_path / "t.csv", index=False)
    with (
        mock.patch("orchestrator._cli.runs.is_terminal", return_value=True),
        mock.patch("sys.stdin"),
        mock.patch("typer.confirm", return_value=True) as confirm,
    ):
        linkgasp("import", tmp_path / "c", tmp_path / "t.csv")
    assert "(9)" in confirm.call_args[0][0] and len(counting(campaign)) == 24


def test_further_rows_and_a_noisy_models_replicates_clash_with_nothing(tmp_path, clean, caplog):
    clean.add_runs(table(20).drop(range(3)))
    noisy = Campaign(SYSTEM, tmp_path / "noisy", nugget="estimate")
    noisy.add_runs("f", table()), noisy.add_runs("f", table().assign(w=lambda t: t.w + 0.01), replace=True)
    assert "differ" not in caplog.text and (noisy.runs().status == "ok").sum() == 24


def test_a_table_with_a_new_output_completes_the_earlier_runs(clean):
    clean.amend(System(SYSTEM.inputs, [Model("f", None, ["x"], ["w", "v"]), SYSTEM.models["g"]]))
    assert clean.add_runs(table().assign(v=lambda t: t.x**2)) == {"f": 0, "g": 0}
    assert clean.emulator.predict({"x": 0.5, "z": 0}).v.item() == pytest.approx(0.25, abs=1e-3)


def test_no_import_brings_back_what_was_excluded_or_replaced(clean, caplog):
    clean.exclude([2], "wrong mesh")
    clean.add_runs(mistyped("y"), replace=True)
    clean.amend(System(SYSTEM.inputs, [Model("f", None, ["x"], ["w", "v"]), SYSTEM.models["g"]]), replace=["g"])
    assert clean.add_runs(table()) == clean.add_runs(table().assign(v=lambda t: t.x**2)) == {"f": 0, "g": 0}
    assert (clean.runs("f").status == "ok").sum() == 11 and "before it was replaced" in caplog.text


def test_a_result_that_was_told_wrongly_is_excluded_and_told_again(clean):
    (proposal,) = clean.ask(models="f")
    clean.tell(proposal, 7.0)
    with pytest.raises(CampaignError, match="exclude the run, then tell it again"):
        clean.tell(proposal, 0.7)
    clean.exclude(proposal.id, "typo"), clean.tell(proposal, 7.0)
    assert clean.runs().status[-1] == "excluded"
    clean.tell(proposal, 0.7)
    assert (clean.runs().status[-1], clean.runs().w[-1]) == ("ok", 0.7) and len(clean.emulator["w"].y) == 13


def test_excluding_a_fields_first_run_frees_its_shape(tmp_path):
    system = System({"x": (0, 1)}, [Model("f", None, ["x"], ["w"])], variables={"w": Variable(dims=["t"])})
    first, second = (campaign := Campaign(system, tmp_path)).ask(2)
    campaign.tell(first, [1.0, 2.0]), campaign.exclude([first.id], "cut short"), campaign.tell(second, [1.0, 2.0, 3.0])
    campaign.include([first.id])
    assert sorted(campaign.runs().status.values) == ["ok", "set aside"]


def with_constant(k):
    return System({"x": (0, 1)}, [Model("f", lambda x, k: math.sin(k * x), outputs=["w"], constants={"k": k})])


def test_a_models_runs_are_reused_from_another_campaign(tmp_path, caplog):
    source = Campaign(with_constant(3), tmp_path / "source").run(9, inline=True)
    source.exclude([2], "doubtful")
    models = [Model("first", None, ["x", "k"], ["w"]), Model("g", None, ["w"], ["y"])]
    campaign = Campaign(System({"x": (0, 1), "k": (2, 4)}, models), tmp_path / "c")
    assert "first 8, g 0" in linkgasp("import", tmp_path / "c", tmp_path / "source").stdout
    runs = campaign.runs("first")
    assert (runs.k == 3).all() and runs.w.values == pytest.approx(np.sin(3 * runs.x.values))
    assert campaign.add_runs("first", source) == {"first": 0}
    with pytest.raises(CampaignError, match="has k = 3, not 2"):
        Campaign(with_constant(2), tmp_path / "other").add_runs(source)
    with pytest.raises(CampaignError, match="no model that makes y"):
        campaign.add_runs("g", tmp_path / "source")
    with pytest.raises(CampaignError, match="not a campaign folder"):
        campaign.add_runs(tmp_path)
    edited = System({"x": (0, 1)}, [Model("f", lambda x, k: math.cos(k * x), outputs=["w"], constants={"k": 3})])
    (changed := Campaign(edited, tmp_path / "changed")).add_runs(source)
    assert changed.run(1, inline=True).status()["models"]["f"]["changed"]
