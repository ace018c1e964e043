"""Every stop has a recorded reason, and nothing beside the runs themselves is a reason to stop."""

import logging
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from commands import linkgasp
from gated import Gated
from processes import LINKGASP, ON_LOOPBACK, free_port
from systems import single
from waiting import HUNG, wait_until

from orchestrator import Campaign
from simulators import Model, System

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("where", ["rule", "until"])
def test_an_exception_while_deciding_awaits_the_runs_in_flight_and_is_recorded(tmp_path, client, monkeypatch, where):
    def f(x):
        wait_until(lambda: x < 5 / 6 or (tmp_path / "stopping").exists())
        return x**2

    def fault(given):
        if where == "rule" or given.status()["runs"] == 5:
            raise KeyError("a fault while deciding")

    def let_the_last_run_end(record):
        if "runs in flight have ended" in record.getMessage():
            (tmp_path / "stopping").touch()
        return True

    monkeypatch.setattr(logging.getLogger("linkgasp"), "filters", [let_the_last_run_end])
    campaign = Campaign(single(f), tmp_path / "c", initial=6, rule=fault if where == "rule" else None)
    with pytest.raises(KeyError):
        campaign.run(10 if where == "rule" else 6, client, parallel=3, until=fault if where == "until" else None)
    status = campaign.status()
    assert (status["reason"], status["runs"], campaign.pending) == ("error", 6, [])
    assert status["message"] == "KeyError: 'a fault while deciding'"


def test_the_users_own_interrupt_uses_up_no_retry(tmp_path):
    def interrupted(x):
        raise KeyboardInterrupt

    for _ in range(3):
        with pytest.raises(KeyboardInterrupt):
            Campaign(single(interrupted), tmp_path).run(1, inline=True, retries=0)
    resumed = Campaign(single(lambda x: x), tmp_path).run(1, inline=True, retries=0)
    assert resumed.runs().status.values.tolist() == ["ok"]


def test_a_failures_text_stays_text_in_the_terminal_and_in_every_export(tmp_path):
    def f(x):
        raise ValueError("\x1b]0;title\x07\x1b[2J bad\0byte \udcff \x9b")

    campaign = Campaign(single(f), tmp_path / "c").run(1, inline=True)
    campaign.tell(campaign.ask()[0], reason="\x1b[2J told\0 \udcff")
    shown = linkgasp("export", tmp_path / "c").stdout
    assert "bad byte" in shown and "told" in shown and shown.replace("\n", "").isprintable()
    linkgasp("export", tmp_path / "c", "-o", tmp_path / "runs.nc")
    linkgasp("report", tmp_path / "c", "-o", tmp_path / "r.html")
    assert b"bad byte" in (tmp_path / "runs.nc").read_bytes()


@pytest.mark.parametrize("progress", [None, True])
def test_a_campaign_goes_on_when_stderr_cannot_be_written(tmp_path, monkeypatch, progress):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w", buffering=1) as broken, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", broken)
        patch.setenv("FORCE_COLOR", "1")
        assert Campaign(single(lambda x: x), tmp_path).run(3, inline=True, progress=progress).status()["runs"] == 3
        os.dup2(os.open(os.devnull, os.O_WRONLY), writing)


@pytest.mark.parametrize("redirection", ["2>&1 | true", "<&- >&- 2>&-"])
def test_so_does_the_command(tmp_path, redirection):
    gated = Gated(tmp_path, free=99, budget=3)
    subprocess.run(f"{LINKGASP} run {gated.file} --workers 1 {redirection}", shell=True, timeout=HUNG)
    assert gated.recorded().total() == 3 and gated.events("stopped")[0]["reason"] == "budget"


def test_so_does_the_command_whose_log_is_on_a_full_disk(tmp_path, spawn):
    gated = Gated(tmp_path, free=99, budget=3)
    spawn.linkgasp("run", gated.file, "--workers", 1, stderr="/dev/full").wait()
    assert gated.recorded().total() == 3 and gated.events("stopped")[0]["reason"] == "budget"


def test_a_closed_terminal_is_a_recorded_stop_and_its_runs_go_on(tmp_path, spawn):
    gated = Gated(tmp_path, free=0, budget=1)
    driver = spawn.linkgasp("run", gated.file)
    wait_until(gated.waiting)
    driver.send_signal(signal.SIGHUP)
    assert driver.wait() == 129 and "SIGHUP" in gated.events("stopped")[0]["message"]
    gated.open()
    linkgasp("run", gated.file, "--inline")
    assert gated.count("start") == gated.recorded()


def test_retries_bound_a_run_that_takes_its_driver_down_every_time(tmp_path, spawn):
    (tmp_path / "m.py").write_text("import os\ndef f(x):\n    return os._exit(9) if 1 / 3 < x < 2 / 3 else x")
    (tmp_path / "c.toml").write_text(
        'inputs.x = [0, 1]\nmodels.f = { python = "m.py:f", outputs = "y" }\n'
        "campaign = { initial = 3, budget = 3, retries = 1 }"
    )
    codes = []
    while 0 not in codes and len(codes) < 8:
        codes.append(spawn.linkgasp("run", "c.toml", "--inline", cwd=tmp_path).wait())
    runs = Campaign.open(tmp_path / "runs/c").runs()
    assert codes == [9, 9] * (runs.status == "abandoned").sum().item() + [0] and len(codes) > 1


def test_with_its_scheduler_frozen_a_driver_records_results_says_so_and_obeys_a_signal(tmp_path, spawn):
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    scheduler = spawn.forked("dask", "scheduler", "--port", port, "--no-dashboard", *ON_LOOPBACK)
    spawn.dask_worker(address, "--nthreads", 1)
    gated = Gated(tmp_path, free=0, budget=2)
    impatient = {
        "orchestrator._dask._connection.ANSWER_SECONDS": 0.5,
        "orchestrator._execution._policy._SECONDS_BEFORE_MENTIONING_A_WAIT": 0,
    }
    driver = spawn.linkgasp("run", gated.file, "--scheduler", address, constants=impatient)
    wait_until(gated.waiting)
    scheduler.send_signal(signal.SIGSTOP)
    wait_until(lambda: "scheduler to answer" in Campaign.open(gated.directory).status()["message"])
    gated.open()
    wait_until(gated.recorded)
    driver.terminate()
    assert driver.wait() == 143 and gated.events("stopped")[0]["reason"] == "signal"


def test_a_frozen_local_worker_is_replaced(tmp_path, spawn):
    gated = Gated(tmp_path, free=0, budget=3)
    driver = spawn.linkgasp(
        "run", gated.file, "--workers", 1, constants={"orchestrator._dask._local._FROZEN_SECONDS": 0}
    )
    wait_until(gated.waiting)
    spawn.living("orchestrator._worker")[0].suspend()
    gated.open()
    assert driver.wait() == 0 and list(gated.count("start").values()) == list(gated.recorded().values()) == [1] * 3


def test_an_unisolated_models_child_that_reads_stdin_gets_end_of_file(tmp_path):
    def f(x):
        return len(subprocess.check_output(["cat"], timeout=HUNG))

    system = System({"x": (0, 1)}, [Model("f", f, outputs=["y"], isolate=False)])
    assert Campaign(system, tmp_path).run(1, workers=1).runs("f").y.values.tolist() == [0]


@pytest.mark.long
@pytest.mark.takes(120)
@pytest.mark.skipif(sys.platform != "linux", reason="its disk is a tmpfs")
@pytest.mark.parametrize("options", [[], ["--fields"]], ids=["scalars", "fields"])
def test_a_soak_with_every_kind_of_fault_loses_repeats_and_falsifies_nothing(options):
    soak = Path(__file__).parents[3] / "benchmarks/soak.py"
    done = subprocess.run(
        [sys.executable, soak, "--faults", "24", *options], capture_output=True, text=True, timeout=400
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert (
        "lost 0, started twice 0, recorded twice 0, processes left 0, wrong 0, blamed 0, arrays wrong 0" in done.stdout
    )
