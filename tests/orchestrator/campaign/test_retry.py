"""Failed runs are made again on request, and an outage is told from a failing region."""

import itertools
import json
import math
import re
import shlex

import numpy as np
import pytest
from commands import linkgasp
from quick import quick

from orchestrator import Campaign, CampaignError
from orchestrator._record import Finished, Proposed
from orchestrator._stored import Abandoned, Failed, Succeeded
from simulators import Command, Model, System, Variable


def flaky(function, away):
    """A function that fails in the calls whose numbers are in `away`."""
    calls = itertools.count()

    def simulator(**inputs):
        if next(calls) in away:
            raise RuntimeError("No licence is free.")
        return function(**inputs)

    return simulator


def line(away, function=lambda x: math.sin(6 * x), **options):
    return System({"x": (0, 1)}, [Model("m", flaky(function, away), ["x"], ["y"], isolate=False, **options)])


def table(campaign, model=None):
    return campaign.runs(model).to_dataframe()


def test_after_a_licence_server_was_away_the_command_in_the_status_has_its_runs_made(tmp_path, caplog):
    campaign = quick(line(away=range(5, 13)), tmp_path / "my runs", initial=5).run(16, inline=True)
    assert "close in time" in caplog.text
    status = json.loads(linkgasp("status", campaign.directory, "--json").stdout)
    assert [outage["runs"] for outage in status["outages"]] == [list(range(5, 13))]

    command = re.search(r"linkgasp (retry .*)", " ".join(status["warnings"]))[1]
    assert "again: 8." in linkgasp(*shlex.split(command)).stdout
    assert "again: 0." in linkgasp("retry", campaign.directory).stdout
    assert "to be made again" in " ".join(campaign.status()["warnings"])

    status = campaign.run(16, inline=True).status()
    runs = table(campaign)
    assert runs.x[16:].tolist() == runs.x[5:13].tolist()
    assert runs.status.tolist() == ["ok"] * 5 + ["failed"] * 8 + ["ok"] * 11
    assert (status["runs"], status["outages"], status["warnings"]) == (16, [], [])
    assert (status["models"]["m"]["failed"], status["models"]["m"]["retried"]) == (0, 8)
    x = np.linspace(0, 1, 50)
    assert campaign.emulator.predict_arrays({"x": x})["y"] == pytest.approx(np.sin(6 * x), abs=1e-3)


@pytest.mark.slow
def test_the_report_gives_the_command_and_then_blames_no_input(tmp_path):
    campaign = quick(line(away=range(5, 13)), tmp_path / "c", initial=5).run(16, inline=True)
    page = tmp_path / "report.html"
    campaign.report(page, folds=0)
    assert "linkgasp retry" in page.read_text() and "failed in 8 of" in page.read_text()
    campaign.retry()
    campaign.run(16, inline=True).report(page, folds=0)
    assert not re.search("linkgasp retry|failed in 8 of|fails where", page.read_text())
    assert "Not held against its inputs" in page.read_text()


def test_a_retry_is_made_although_the_target_is_met_and_counts_if_it_fails_again(tmp_path):
    campaign = quick(line(away=(1, 2, 7), function=lambda x: x), tmp_path, initial=7)
    assert campaign.run(inline=True, target_error=0.5).status()["reason"] == "target"
    assert campaign.retry() == [1, 2]
    status = campaign.run(inline=True, target_error=0.5, parallel=4).status()
    assert table(campaign).status[7:9].tolist() == ["failed", "ok"] and status["models"]["m"]["failed"] == 1
    assert campaign.retry([1]) == [] and campaign.retry() == [7]


def test_a_live_driver_retries_at_once_with_the_same_seed_and_the_row_goes_on_downstream(tmp_path):
    first = Model("f", flaky(lambda x, seed: x * x, away=[1]), ["x"], ["w"], seed="seed", isolate=False)
    system = System({"x": (0, 1)}, [first, Model("g", lambda w: 2 * w, outputs=["y"], isolate=False)])
    campaign = quick(system, tmp_path, initial=4).run(8, inline=True, until=lambda live: live.retry() and False)
    runs = table(campaign, "f")
    failure = runs[runs.status == "failed"].iloc[0]
    again = runs.loc[failure.name + 1]
    assert (again.x, again.seed, again.status) == (failure.x, failure.seed, "ok")
    assert campaign.system_runs().sizes["run"] == 4


def test_runs_made_elsewhere_are_handed_out_again_under_their_present_names(tmp_path):
    def system(name):
        return System({name: (0, 1)}, [Model("m", None, [name], ["w"])], variables={"w": Variable(dims=["t"])})

    campaign = quick(system("x"), tmp_path)
    campaign.add_runs({"x": [0.25], "w": [[math.nan] * 2], "status": ["failed"]})
    asked, late, abandoned = campaign.ask(3)
    campaign.tell(asked, reason="Timed out.")
    campaign.tell(late, reason="Lost.")
    with campaign._ledger.writing():
        campaign._ledger.record(Finished(abandoned.id, Abandoned("Interrupted too often.")))
    assert campaign.retry(model="m") == [0, 1, 2, 3]
    assert "linkgasp ask" in " ".join(campaign.status()["warnings"])
    campaign.tell(late, [1.0, 2.0])
    campaign.amend(system("z"))

    again = campaign.ask(3)
    assert [each.inputs["z"] for each in again] == [0.25, asked.inputs["x"], abandoned.inputs["x"]]
    campaign.withdraw(again[0])
    assert campaign.retry() == [0]


def test_the_result_that_a_failure_left_in_its_folder_is_not_taken_for_its_retry(tmp_path):
    licence = tmp_path / "licence"
    program = Command(["sh", "-c", f"test -e {shlex.quote(str(licence))} && echo y = $0", "{x}"])
    campaign = quick(System({"x": (0, 1)}, [Model("m", program, ["x"], ["y"])]), tmp_path / "c").run(1, inline=True)
    licence.touch()
    campaign.retry()
    runs = table(campaign.run(1, inline=True))
    assert runs.status.tolist() == ["failed", "ok"] and runs.y[1] == pytest.approx(runs.x[0])
    assert len(list((tmp_path / "c/runs").iterdir())) == 2


def test_a_sweep_of_a_loop_goes_on_from_its_retried_run(tmp_path):
    forth = Model("f", flaky(lambda x, v: x + v / 2, away=[0]), ["x", "v"], ["u"], isolate=False)
    back = Model("g", lambda u: u / 2, outputs=["v"], isolate=False)
    campaign = quick(System({"x": (0, 1)}, [forth, back], ["u"], guesses={"v": 0}), tmp_path, initial=6)
    campaign.run(5, inline=True).retry()
    campaign.run(6, inline=True)
    assert table(campaign, "g").u.iloc[-1] == table(campaign, "f").x[0]


def test_an_export_after_a_retry_leaves_nothing_to_retry_where_it_is_imported(tmp_path):
    campaign = quick(line(away=[1]), tmp_path / "old", initial=4).run(4, inline=True)
    campaign.retry()
    linkgasp("export", campaign.run(4, inline=True).directory, "-o", tmp_path / "runs.csv")
    other = quick(line(away=()), tmp_path / "new")
    assert other.add_runs(tmp_path / "runs.csv") == {"m": 5} and other.retry() == []
    assert campaign.add_runs(tmp_path / "runs.csv") == {"m": 0}


def test_a_failure_that_the_design_has_made_again_by_itself_is_not_retried(tmp_path):
    campaign = quick(line(away=range(8)), tmp_path, initial=9)
    with pytest.raises(CampaignError, match="in a row"):
        campaign.run(12, inline=True)
    campaign.run(14, inline=True)
    assert campaign.retry() == [6, 7]


@pytest.mark.parametrize(
    ("runs", "model", "words"),
    [
        ([0, 1], None, "Run 1 did not fail"),
        ([2], None, "Run 2 is excluded"),
        ([3], None, "Run 3 is pending"),
        ([9], None, "no run 9"),
        (None, "n", 'no model "n"'),
        ("m", None, "by their numbers"),
    ],
)
def test_what_has_not_failed_is_refused_by_name_and_nothing_is_retried(tmp_path, runs, model, words):
    campaign = quick(line(away=()), tmp_path)
    for proposal, result in zip(campaign.ask(4), [None, 1.0, None], strict=False):
        campaign.tell(proposal, result)
    campaign.exclude([2], "a slip")
    with pytest.raises(CampaignError, match=words):
        campaign.retry(runs, model=model)
    assert campaign.status()["models"]["m"]["retried"] == 0


def outages_of(folder, points, failed):
    campaign = Campaign(System({"a": (0, 2), "b": (0, 2)}, [Model("m", None, ["a", "b"], ["y"])]), folder)
    events = []
    for id, ((a, b), fails) in enumerate(zip(points.tolist(), failed, strict=True)):
        ending = Failed("It failed.") if fails else Succeeded({"y": a + b})
        events += [Proposed(id, "m", {"a": a, "b": b}, "adaptive"), Finished(id, ending)]
    with campaign._ledger.writing():
        campaign._ledger.record(*events)
    return [outage["runs"] for outage in campaign.status()["outages"]]


@pytest.mark.parametrize("seed", range(3))
def test_a_streak_is_an_outage_only_if_its_runs_lie_among_good_ones(tmp_path, seed):
    rng = np.random.default_rng(seed)
    points = rng.random((40, 2))
    streak = [20 <= id < 29 for id in range(40)]
    assert outages_of(tmp_path / "anywhere", points, streak) == [list(range(20, 29))]

    points[:, 0] *= 0.75
    points[20:29, 0] = rng.uniform(0.8, 1, 9)
    assert outages_of(tmp_path / "edge", points, streak) == []
    points[20:29] = rng.permuted(rng.uniform([0, 1.2], 2, (9, 2)), axis=1)
    assert outages_of(tmp_path / "beyond", points, streak) == []
