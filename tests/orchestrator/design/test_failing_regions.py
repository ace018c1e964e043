"""A campaign learns where its simulators fail, records that, and chooses runs by it."""

import json
import math

import numpy as np
import pytest
from commands import linkgasp
from quick import quick
from scipy.spatial.distance import pdist

from emulation import LinkedGaSP
from orchestrator import Campaign
from orchestrator._fitting import _success
from simulators import Model, System

POINTS = {"x": np.array([0.2, 0.5, 0.95])}


def fragile(x):
    if x > 0.7:
        raise RuntimeError("diverged")
    return math.cos(4 * x)


SYSTEM = System({"x": (0, 1)}, [Model("f", fragile, outputs=["y"])])


def chance(emulator):
    return emulator.predict_arrays(POINTS, success=True)["success_probability"]


def imported(folder, x):
    campaign = quick(SYSTEM, folder, initial=6)
    campaign.add_runs({"x": x, "y": np.where(x > 0.7, np.nan, np.cos(4 * x))})
    return campaign


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return quick(SYSTEM, tmp_path_factory.mktemp("fragile"), initial=6).run(12, inline=True)


def test_status_says_what_the_estimated_error_leaves_out(finished):
    status = finished.status()
    assert status["failing"] == pytest.approx(0.3, abs=0.06)
    assert any(warning.startswith("Runs are expected to fail over") for warning in status["warnings"])
    assert f"leaves out {status['failing']:.1%} of the domain" in linkgasp("status", finished.directory).stdout


def test_the_chance_is_journalled_and_saved(finished, tmp_path, monkeypatch):
    expected = chance(finished.emulator)
    assert expected == pytest.approx([1, 1, 0], abs=0.1)
    monkeypatch.delattr(_success.SuccessModel, "search")
    assert (chance(Campaign.open(finished.directory).emulator) == expected).all()
    finished.emulator.save(tmp_path / "saved.nc")
    assert (chance(LinkedGaSP.load(tmp_path / "saved.nc")) == expected).all()
    (tmp_path / "points.csv").write_text("x\n0.2\n0.5\n0.95\n")
    heading, *rows = linkgasp("predict", tmp_path / "saved.nc", tmp_path / "points.csv", "--success").stdout.split()
    assert heading.endswith(",success_probability")
    assert [float(row.split(",")[-1]) for row in rows] == pytest.approx(expected)


def test_a_journal_with_no_classifier_gets_one_when_it_is_read(finished, tmp_path):
    lines = (finished.directory / "journal.jsonl").read_text().splitlines(keepends=True)
    older = "".join(line for line in lines if json.loads(line)["event"] != "classified")
    assert older != "".join(lines)
    (tmp_path / "journal.jsonl").write_text(older)
    assert (chance(Campaign.open(tmp_path).emulator) == chance(finished.emulator)).all()
    assert (tmp_path / "journal.jsonl").read_text() == older


def test_stopping_and_resuming_changes_no_run(finished, tmp_path):
    for budget in (5, 9, 12):
        resumed = quick(SYSTEM, tmp_path, initial=6).run(budget, inline=True)
    assert resumed.runs().x.values == pytest.approx(finished.runs().x.values)


def test_excused_failures_are_no_evidence(tmp_path):
    campaign = imported(tmp_path, np.linspace(0, 1, 10))
    assert chance(campaign.emulator)[-1] < 0.2
    campaign.retry()
    assert (chance(campaign.emulator) == 1).all()


def test_a_numerical_fault_in_the_search_loses_no_run(tmp_path, monkeypatch, caplog):
    def singular(*arguments):
        raise np.linalg.LinAlgError("singular")

    monkeypatch.setattr(_success.SuccessModel, "search", singular)
    campaign = imported(tmp_path, np.linspace(0, 1, 10))
    assert chance(campaign.emulator) == pytest.approx(0.7, abs=0.03)
    assert "could not be learnt" in caplog.text


def test_a_goal_finds_the_edge_of_where_runs_work(tmp_path):
    campaign = quick(SYSTEM, tmp_path, initial=6).run(14, inline=True, goal={"minimise": "y"})
    answer = campaign.answer(samples=256)
    assert 0.69 < answer.x <= 0.7 and answer.success_probability >= 0.9


def test_a_batch_is_spread_and_keeps_out_of_the_failing_region(tmp_path):
    campaign = imported(tmp_path, np.linspace(0, 1, 12))
    x = np.array([[proposal.inputs["x"]] for proposal in campaign.ask(6)])
    assert x.max() < 0.73 and pdist(x).min() > 0.005


def test_many_runs_are_not_classified_again_at_every_choice(tmp_path, monkeypatch):
    monkeypatch.setattr(_success, "_MOST_RUNS_TAKEN_SINGLY", 16)
    monkeypatch.setattr(_success, "_BITS_FOR_AN_UPDATE", 2)
    campaign = imported(tmp_path, np.random.default_rng(100).permutation(np.linspace(0, 1, 48)))
    sizes = []
    restored = _success.SuccessModel.restored
    monkeypatch.setattr(_success.SuccessModel, "restored", lambda x, *rest: sizes.append(len(x)) or restored(x, *rest))
    campaign.run(4, inline=True)
    assert len(sizes) <= 2
    assert len(campaign.emulator.nodes["f"].success.x) == 52
