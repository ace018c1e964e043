"""What reaches a driver while it runs."""

import json
import math
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from commands import linkgasp
from gated import Gated
from systems import single
from waiting import wait_until

from orchestrator import Campaign, CampaignError
from orchestrator._record import Ledger
from simulators import Model, System, Variable


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("orchestrator._campaign._courier._PATIENCE", 0.0)


def driver(spawn, gated, *flags):
    process = spawn.linkgasp("run", gated.file, *flags)
    wait_until(gated.waiting)
    return process


@pytest.mark.takes(20)
@pytest.mark.slow
def test_every_request_reaches_a_driver_on_real_workers(tmp_path, spawn):
    gated = Gated(tmp_path, free=5, budget=7)
    process, campaign = driver(spawn, gated, "--workers", "2"), Campaign.open(gated.directory)
    wait_until(lambda: len(gated.waiting()) == 2)
    (table := tmp_path / "t.csv").write_text(f"x,y\n0.123,{math.sin(0.615)}\n")
    with ThreadPoolExecutor(3) as pool:
        added = list(pool.map(lambda _: Campaign.open(gated.directory).add_runs(table)["f"], range(3)))
    assert sorted(added) == [0, 0, 1]
    linkgasp("exclude", gated.file, 0, "--reason", "doubtful")
    linkgasp("ask", gated.file, "-n", 2, "-o", todo := tmp_path / "todo.csv")
    pd.read_csv(todo).assign(y=lambda t: np.sin(5 * t.x)).to_csv(todo, index=False)
    assert "Recorded 2 new results" in linkgasp("tell", gated.file, todo).stdout
    with pytest.raises(CampaignError, match="being made by the running campaign itself"):
        campaign.tell(campaign.pending[0], 1.0)
    assert "linkgasp stop" in linkgasp("amend", gated.file, status=2).stderr
    linkgasp("limit", gated.file, "--budget", 12)
    status = campaign.status()
    assert (status["state"], status["budget"], status["requests"]) == ("running", 12, 0)
    gated.open()
    assert process.wait() == 0 and len(gated.events("started")) == 1
    model = campaign.status()["models"]["f"]
    assert (model["ok"], model["excluded"], sum(gated.count("start").values())) == (12, 1, 10)
    assert not os.listdir(gated.directory / "requests")
    assert "12 of 12" in linkgasp("run", gated.file, "--inline").stdout  # the same command keeps the new budget


@pytest.mark.takes(15)
@pytest.mark.slow
def test_a_stop_waits_for_the_runs_in_flight(tmp_path, spawn):
    gated = Gated(tmp_path, free=2, budget=30)
    process = driver(spawn, gated, "--workers", "2")
    wait_until(lambda: len(gated.waiting()) == 2)
    assert "will stop" in linkgasp("stop", gated.file).stdout and "will stop" in linkgasp("status", gated.file).stdout
    gated.open()
    assert process.wait() == 0
    status = Campaign.open(gated.directory).status()
    assert (status["reason"], status["runs"], sum(gated.count("start").values())) == ("asked", 4, 4)
    assert "No driver" in linkgasp("stop", gated.file).stdout
    assert "6 of 6" in linkgasp("run", gated.file, "--inline", "--budget", 6).stdout


@pytest.mark.takes(10)
def test_what_a_busy_driver_acknowledged_survives_its_death_and_is_applied_once(tmp_path, spawn, impatient):
    gated = Gated(tmp_path, free=4, budget=6)
    process, campaign = driver(spawn, gated, "--inline"), Campaign.open(gated.directory)
    for _ in range(2):
        campaign.add_runs({"x": [0.123], "y": [math.sin(0.615)]})
    campaign.add_runs({"x": [0.123], "y": [0.58]}, replace=True)
    campaign.exclude([2], "a slip"), campaign.include([2])
    campaign.exclude([1], "doubtful"), campaign.limit(budget=8), campaign.stop()
    assert campaign.status()["requests"] == 7 and "7 requests are waiting" in linkgasp("status", gated.file).stdout
    copies = {path: path.read_bytes() for path in (gated.directory / "requests").iterdir()}
    process.send_signal(signal.SIGKILL), process.wait()
    gated.open()
    linkgasp("run", gated.file, "--inline")
    campaign.include([1])
    for path, data in copies.items():  # as if a writer had died before it could remove them
        path.write_bytes(data)
    linkgasp("run", gated.file, "--inline")
    status = campaign.status()
    assert (status["reason"], status["runs"], status["models"]["f"]["ok"], status["requests"]) == ("budget", 8, 9, 0)
    imported = campaign.runs().to_dataframe().query("origin == 'imported'")
    assert imported.status.tolist() == ["excluded", "ok"] and imported.y.tolist() == [math.sin(0.615), 0.58]


def test_a_driver_on_another_host_is_known_by_its_heartbeat_and_sent_a_request(tmp_path, impatient):
    system = System({"x": (0, 1)}, [Model("f", None, ["x"], ["w"])], variables={"w": Variable(dims=["t"])})
    campaign = Campaign(system, tmp_path)
    first, journal = campaign.ask()[0], (tmp_path / "journal.jsonl").read_bytes()
    (tmp_path / "driver.lock").write_text(json.dumps(["elsewhere", 1]))
    campaign.tell(first, [1.0, 2.0])
    with pytest.raises(CampaignError, match="which differs"):
        campaign.tell(first, [1.0, 3.0])
    assert (tmp_path / "journal.jsonl").read_bytes() == journal
    os.utime(tmp_path / "driver.lock", (0, 0))
    campaign.ask()
    assert campaign.runs().w[0].values.tolist() == [1, 2]


def test_a_stop_reaches_a_driver_that_is_still_starting(tmp_path, monkeypatch, impatient):
    from orchestrator._campaign import _driving

    campaign, executor = Campaign(single(lambda x: x), tmp_path), _driving.InlineExecutor
    monkeypatch.setattr(_driving, "InlineExecutor", lambda *given: Campaign.open(tmp_path).stop() and executor(*given))
    assert campaign.run(9, inline=True).status()["reason"] == "asked" and not campaign.runs().sizes["run"]


def test_a_stopping_condition_may_import_and_raise_the_budget(tmp_path):
    def until(campaign):
        if campaign.status()["runs"] == 3:
            campaign.add_runs({"x": [0.5], "y": [0.25]}), campaign.limit(budget=5)

    status = Campaign(single(lambda x: x * x), tmp_path).run(3, inline=True, until=until).status()
    assert (status["runs"], status["models"]["f"]["imported"]) == (5, 1)


def test_a_writer_waits_for_a_brief_one_and_an_amendment_meanwhile_is_heeded(tmp_path):
    campaign, result = Campaign(single(None), tmp_path), []
    sender = threading.Thread(target=lambda: result.append(Campaign.open(tmp_path).add_runs({"x": [0.5], "y": [1]})))
    system = System({"t": (0, 1)}, [Model("f", None, ["t"], ["y"])])

    def meanwhile(amendment):
        sender.start()
        wait_until(lambda: Campaign.open(tmp_path).status()["requests"])

    with mock.patch("threading.excepthook", lambda found: result.append(found.exc_value)):
        campaign.amend(system, show=meanwhile)
        sender.join()
    assert isinstance(result[0], CampaignError) and '"t"' in str(result[0]) and not campaign.runs().sizes["run"]


@pytest.mark.parametrize("text", ["", "[]", '{"events": [{"event": "stopped", "reason": "time", "message": ""}]}'])
def test_a_request_that_cannot_be_read_stops_nothing(tmp_path, caplog, text):
    campaign = Campaign(single(lambda x: x), tmp_path)
    (tmp_path / "requests").mkdir()
    (tmp_path / "requests" / f"{1:020d}-{'a' * 12}.json").write_text(text)
    assert campaign.run(3, inline=True).status()["runs"] == 3 and "passed over" in caplog.text


def test_no_request_is_written_through_a_link(tmp_path):
    campaign = Campaign(single(None), tmp_path / "c")
    (tmp_path / "c/requests").symlink_to(tmp_path)
    with Ledger(tmp_path / "c").writing(), pytest.raises(CampaignError, match="is a link"):
        campaign.add_runs({"x": [0.5], "y": [1]})
    assert os.listdir(tmp_path) == ["c"]
