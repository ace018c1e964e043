"""Campaigns on real worker processes."""

import ctypes
import math
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, get_task_stream
from processes import alive
from systems import single
from waiting import HUNG, timeouts, wait_until

from emulation import Node
from orchestrator import Campaign, CampaignError
from orchestrator._dask import Connection
from orchestrator._dask._scoring import Scoring
from orchestrator._dask._sending import Sender
from simulators import Command, Model, System, load


def test_each_way_to_fail_is_a_failed_run_with_its_reason(tmp_path, client):
    def f(x):
        print("working on", x)
        ways = [
            lambda: 1 / 0,
            lambda: math.nan,
            lambda: None,
            lambda: [1, 2],
            lambda: ctypes.string_at(0),
            lambda: sys.exit(3),
        ]
        return ways[int(11 * x)]() if x < 6 / 11 else x

    runs = Campaign(single(f), tmp_path, initial=11).run(11, client).runs("f").sortby("x")
    assert runs.status.values.tolist() == ["failed"] * 6 + ["ok"] * 5
    words = ["ZeroDivisionError", "not finite", "None", "2 values", "Segmentation", "SystemExit"]
    assert all(word in reason for word, reason in zip(words, runs.reason.values, strict=False))
    logs = [path.read_text() for path in tmp_path.glob("runs/*/attempt-*/stdout.log")]
    assert sorted(logs) == sorted(f"working on {x}\n" for x in runs.x.values)
    assert client.status == "running"


def test_each_run_has_its_own_process_group_folder_and_thread_settings(tmp_path, client):
    def f(x):
        Path("mine").open("x").close()
        return os.getpid(), os.getpgrp(), int(os.environ["OMP_NUM_THREADS"])

    def run(name, function, **options):
        system = System({"x": (0, 1)}, [Model("f", function, outputs=["pid", "group", "threads"], **options)])
        return Campaign(system, tmp_path / name, initial=4).run(4, client).runs("f")

    runs = run("apart", f, threads=3)
    assert len(set(runs.pid.values)) == 4
    assert (runs.pid == runs.group).all() and (runs.threads == 3).all()
    assert set(run("within", lambda x: (os.getpid(), 0, 0), isolate=False).pid.values) <= set(
        client.run(os.getpid).values()
    )


def test_a_timeout_ends_the_whole_process_group(tmp_path, client):
    pid = tmp_path / "pid"
    wrapper = Command(["sh", "-c", f"trap '' TERM; sleep 600 & echo $! > {pid}; wait # {{x}}"])
    for timeout in timeouts():
        runs = Campaign(single(wrapper, timeout=timeout), tmp_path / f"c{timeout}", initial=3).run(1, client).runs("f")
        assert "Timed out" in runs.reason.item()
        if pid.exists() and pid.read_text():
            break
    wait_until(lambda: not alive(int(pid.read_text())))


def test_queueing_is_not_running_and_the_wait_is_explained(tmp_path, empty_cluster, spawn, monkeypatch, caplog):
    timeout = 2
    # The workers come only once the wait has been mentioned, and so later than the timeout.
    monkeypatch.setattr("orchestrator._execution._policy._SECONDS_BEFORE_MENTIONING_A_WAIT", timeout + 0.5)
    campaign = Campaign(single(lambda x: x, timeout=timeout, resources={"memory": 8}), tmp_path, initial=3)

    def arrive():
        for awaited, flags in (("workers to connect", []), ("resources", ["--resources", "memory=8"])):
            wait_until(lambda words=awaited: words in Campaign.open(tmp_path).status()["message"])
            spawn.dask_worker(empty_cluster.scheduler_address, "--nthreads", 1, *flags)

    threading.Thread(target=arrive, daemon=True).start()
    assert campaign.run(3, empty_cluster, max_seconds=HUNG).runs("f").status.values.tolist() == ["ok"] * 3
    assert "Waiting for" in caplog.text


def test_a_slot_is_refilled_while_a_long_run_goes_on(tmp_path, client):
    def f(x):
        try:
            (tmp_path / "first").open("x").close()
        except FileExistsError:
            (tmp_path / f"done-{x}").touch()
        else:
            wait_until(lambda: len(list(tmp_path.glob("done-*"))) == 9)
        return math.sin(5 * x)

    runs = Campaign(single(f), tmp_path / "c", initial=6).run(10, client, parallel=2).runs("f")
    assert (runs.status == "ok").all()
    assert (runs.origin == "adaptive").sum() == 4


def test_a_refit_does_not_hold_up_recording_a_result(tmp_path, client, monkeypatch):
    fit = Node.fit

    def slow_fit(*arguments, **options):
        (tmp_path / "fitting").touch()
        wait_until(lambda: Campaign.open(tmp_path / "c").status()["runs"] >= 6)
        return fit(*arguments, **options)

    def f(x):
        wait_until(lambda: x < 5 / 6 or (tmp_path / "fitting").exists())
        return x**2

    monkeypatch.setattr(Node, "fit", slow_fit)
    assert Campaign(single(f), tmp_path / "c", initial=6).run(8, client, parallel=3).status()["models"]["f"]["ok"] == 8


def test_scoring_on_workers_gives_the_inline_design_and_leaves_no_futures(tmp_path, empty_cluster, spawn, monkeypatch):
    # Left to itself, the driver would keep the scoring on a quick machine, and take it back on a slow one.
    monkeypatch.setattr("orchestrator._dask._scoring._SECONDS_WORTH_A_TASK", 1e-6)
    monkeypatch.setattr("orchestrator._dask._scoring._PATIENCE_SECONDS", HUNG)
    for _ in range(2):
        spawn.dask_worker(empty_cluster.scheduler_address, "--nthreads", 1)
    wait_until(lambda: len(empty_cluster.scheduler.workers) == 2)
    system = load("synthetic")
    for model in system.simulators.values():
        model.isolate = False

    def run(name, **where):
        return Campaign(system, tmp_path / name, initial=4, candidates=2048).run(15, parallel=1, **where).runs()

    with Client(empty_cluster, set_as_default=False) as client:
        with get_task_stream(client) as stream:
            on_dask = run("dask", client=client)
        wait_until(lambda: not client.futures and not empty_cluster.scheduler.tasks)
    assert sum(task["key"].startswith("score") for task in stream.data) > 1
    inline = run("inline", inline=True)
    for name in ("x1", "x2", "y"):
        np.testing.assert_allclose(on_dask[name], inline[name], rtol=1e-6)


def test_the_driver_scores_what_no_worker_gets_to(empty_cluster, monkeypatch):
    class Total:
        def best(self, candidates):
            return candidates.sum()

    monkeypatch.setattr("orchestrator._dask._scoring._PATIENCE_SECONDS", 0.01)
    chunks = [np.full((2, 1), value) for value in (1, 10, 100)]
    with Client(empty_cluster, set_as_default=False) as client:
        assert sorted(Scoring(Sender(Connection(client))).on_workers(Total(), chunks, tasks=3)) == [2, 20, 200]
        wait_until(lambda: not client.futures)


def test_a_run_that_is_always_interrupted_is_tried_a_bounded_number_of_times(tmp_path, client):
    campaign = Campaign(single(Command(["sh", "-c", "kill -TERM 0 # {x}"])), tmp_path, initial=5)
    with pytest.raises(CampaignError, match="interrupted every time"):
        campaign.run(5, client, parallel=1, retries=1)
    assert campaign.runs("f").status.values.tolist() == ["abandoned"] * 3
    assert len(list(tmp_path.glob("runs/*/attempt-*"))) == 6
    assert Campaign(single(lambda x: x), tmp_path).run(5, client).status()["models"]["f"]["ok"] == 5


def test_locks_that_do_not_reach_the_workers_are_reported(tmp_path, client, monkeypatch, caplog):
    monkeypatch.setattr("fcntl.flock", lambda descriptor, operation: None)  # as on a mount with local locks
    assert Campaign(single(lambda x: x), tmp_path, initial=3).run(3, client).status()["models"]["f"]["ok"] == 3
    assert "locks do not reach" in caplog.text


def test_a_model_that_cannot_be_pickled_is_refused_before_any_run(tmp_path, client):
    lock = threading.Lock()
    campaign = Campaign(single(lambda x: lock.locked() + x), tmp_path)
    with pytest.raises(CampaignError, match='"f" cannot be sent'):
        campaign.run(5, client)
    assert campaign.runs().sizes["run"] == 0


def test_the_runs_in_flight_follow_the_clusters_size(tmp_path, empty_cluster, spawn):
    def f(x):
        (tmp_path / f"started-{x}").touch()
        wait_until((tmp_path / "open").exists)
        return x

    campaign = Campaign(single(f), tmp_path / "c", initial=6)
    with ThreadPoolExecutor(1) as thread:
        driving = thread.submit(campaign.run, 6, empty_cluster, max_seconds=HUNG)
        try:
            for workers in (1, 2):
                spawn.dask_worker(empty_cluster.scheduler_address, "--nthreads", 2)
                wait_until(lambda slots=2 * workers: len(list(tmp_path.glob("started-*"))) == slots)
                assert len(Campaign.open(tmp_path / "c").pending) == 2 * workers
        finally:
            (tmp_path / "open").touch()
    assert driving.result().status()["runs"] == 6
