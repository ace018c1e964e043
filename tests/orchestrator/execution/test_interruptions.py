"""Real drivers, workers and runs are killed and signalled, and no run is lost or made twice."""

import contextlib
import json
import os
import random
import runpy
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from commands import linkgasp
from gated import Gated
from processes import alive, connections, listening
from waiting import HUNG, wait_until

from orchestrator import Campaign

pytestmark = pytest.mark.takes(6)

WORKER = "orchestrator._worker"  # in the command line of each local worker


def start(spawn, gated, *flags, in_flight=2, recorded=2):
    """Start a driver, and wait until so many runs are recorded and so many more are at the gate."""
    waits_for_cancelled_runs = {"orchestrator._execution._driver._CANCEL_SECONDS": HUNG}
    driver = spawn.linkgasp("run", gated.file, *(flags or ("--workers", 2)), constants=waits_for_cancelled_runs)
    wait_until(lambda: len(gated.waiting()) == in_flight and gated.recorded().total() == recorded)
    return driver


def assert_each_ran_once(gated, spawn, budget):
    assert gated.count("start") == gated.count("finish") == gated.recorded()
    assert list(gated.recorded().values()) == [1] * budget
    wait_until(lambda: not spawn.living())


@pytest.mark.parametrize("still_running", [False, True])
def test_a_killed_drivers_runs_are_collected_or_awaited_and_counted_once(tmp_path, spawn, still_running):
    gated = Gated(tmp_path, free=4, budget=8)
    killed = start(spawn, gated, recorded=4)
    killed.kill()
    killed.wait()
    wait_until(lambda: not spawn.living(WORKER))
    assert json.loads(linkgasp("status", gated.directory, "--json").stdout)["reason"] == "died"
    if not still_running:
        gated.open()
        wait_until(lambda: not spawn.living())
    resumed = spawn.linkgasp("run", gated.file, "--workers", 1, "--parallel", 3)
    wait_until(lambda: len(gated.count("start")) > 6)  # by now the new driver has looked at the old runs too
    assert len(gated.events("started")) == 2
    gated.open()
    assert resumed.wait() == 0
    assert_each_ran_once(gated, spawn, 8)


def test_killed_workers_are_replaced_and_nothing_is_run_twice(tmp_path, spawn):
    gated = Gated(tmp_path, free=2, budget=6)
    driver = start(spawn, gated)
    for _ in range(2):
        workers = wait_until(lambda: [worker for worker in spawn.living(WORKER) if connections(worker)])
        for worker in workers:
            worker.kill()
        wait_until(lambda killed=workers: not any(alive(worker.pid) for worker in killed))
    gated.open()
    assert driver.wait() == 0
    assert_each_ran_once(gated, spawn, 6)


def test_runs_cut_off_with_their_jobs_are_retried_and_not_blamed(tmp_path, spawn):
    gated = Gated(tmp_path, free=2, budget=5)
    driver = start(spawn, gated)
    cut_off = gated.waiting()
    for process in spawn.living():  # a walltime signals every process of a job
        if process.pid != driver.pid:
            with contextlib.suppress(psutil.NoSuchProcess):  # its supervisor was quicker
                process.terminate()
    wait_until(lambda: len(gated.waiting() - cut_off) == 2)
    gated.open()
    assert driver.wait() == 0
    assert gated.recorded() == gated.count("finish")
    assert [event["status"] for event in gated.events("finished")] == ["ok"] * 5


@pytest.mark.parametrize(
    ("number", "flags"), [(signal.SIGTERM, ()), (signal.SIGINT, ()), (signal.SIGTERM, ("--inline",))]
)
def test_a_signal_stops_cleanly_with_every_finished_run_on_disk(tmp_path, spawn, number, flags):
    gated = Gated(tmp_path, free=3, budget=4)
    driver = start(spawn, gated, *flags, in_flight=1, recorded=3)
    (simulator,) = gated.waiting()
    driver.send_signal(number)
    assert driver.wait() == 128 + number
    assert f"Resume with: linkgasp run {gated.file}" in driver.said() and "Traceback" not in driver.said()
    assert not alive(simulator)
    wait_until(lambda: not spawn.living())
    status = Campaign.open(gated.directory).status()
    assert (status["reason"], status["runs"]) == ("signal", 3)
    gated.open()
    linkgasp("run", gated.file, "--inline")
    assert list(gated.recorded().values()) == list(gated.count("finish").values()) == [1] * 4


def test_a_live_campaign_is_readable_refuses_a_second_driver_and_listens_on_loopback_only(tmp_path, spawn):
    gated = Gated(tmp_path, free=4, budget=6)
    driver = start(spawn, gated, recorded=4)
    assert f"process {driver.pid}" in linkgasp("run", gated.file, status=2).stderr
    status = json.loads(linkgasp("status", gated.file, "--json").stdout)
    assert (status["state"], status["models"]["f"]["ok"], status["models"]["f"]["running"]) == ("running", 4, 2)
    live = Campaign.open(gated.directory)
    live.report(tmp_path / "live.html")
    assert len(live.emulator["y"].y) == 4
    addresses = [address.ip for address in listening(spawn.living())]
    assert len(addresses) >= 3 and set(addresses) == {"127.0.0.1"}
    gated.open()
    assert driver.wait() == 0
    assert len(live.emulator["y"].y) == 6


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_keeps_its_environment(tmp_path):
    (tmp_path / "neighbour.py").write_text("def g(w): return 2 * w")
    (tmp_path / "script.py").write_text(
        "import os, neighbour\nfrom orchestrator import Campaign\nfrom simulators import Model, System\n"
        "before, power = dict(os.environ), 2\n"
        # On a slow machine, the wait for the workers would be mentioned on stderr.
        "from orchestrator._execution import _policy\n_policy._SECONDS_BEFORE_MENTIONING_A_WAIT *= 1000\n"
        "models = [Model('f', lambda x: x**power, outputs=['w']), Model('g', neighbour.g, outputs=['y'])]\n"
        "campaign = Campaign(System({'x': (0, 1)}, models), 'runs', initial=3).run(7)\n"
        "print(sum(model['ok'] for model in campaign.status()['models'].values()), before == dict(os.environ))"
    )
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("7 True\n", "")


@pytest.mark.takes(35)
@pytest.mark.slow
def test_a_short_soak_loses_and_repeats_nothing(tmp_path, spawn, capsys):
    script = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks/soak.py"))

    class ForkedSoak(script["Soak"]):
        def drive(self, budget=4000):
            command = ["run", "soak.toml", "--workers=2", f"--budget={budget}"]
            marked = {"LINKGASP_SOAK": str(tmp_path)}
            self.driver = spawn.linkgasp(*command, cwd=tmp_path, env=marked, stderr=tmp_path / "driver.log")

    soak = ForkedSoak(tmp_path, random.Random(0), fields=False)
    budget = soak.run(10, {"SIGKILL": ["driver"] * 2 + ["worker"] * 3})
    found_faults = soak.audit(budget)
    said = capsys.readouterr().out
    assert not found_faults, said
    assert "lost 0, started twice 0, recorded twice 0, processes left 0" in said
