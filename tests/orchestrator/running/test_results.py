"""A run is ok only if the simulator finished, and all of its output was read."""

import errno
import json
import os
import shutil
import sys
import time

import numpy as np
import pytest
from processes import alive
from systems import shell, single
from waiting import HUNG, wait_until

from orchestrator import Campaign, CampaignError
from simulators import Command, Model, PythonFunction, System

pytestmark = pytest.mark.slow

# Like most C and Fortran codes, it does not check its prints. It converges to 1.
ITERATE = "awk 'BEGIN { for (i = 60000; i > 0; i--) print \"y = \" i }' 2> /dev/null"


def first(system, folder, **options):
    runs = Campaign(system, folder, initial=3).run(1, inline=True, **options).runs("f").isel(run=0)
    return runs.status.item(), runs.y.item() if runs.status == "ok" else runs.reason.item(), runs.x.item()


def assert_stops_for_a_full_disk(campaign):
    with pytest.raises(CampaignError, match="No space left"):
        campaign.run(1, inline=True)
    assert campaign.runs().status.values.tolist() == ["pending"]
    assert (campaign.status()["reason"], campaign.status()["runs"]) == ("error", 0)


@pytest.mark.parametrize(
    ("script", "options"),
    [
        (f"{ITERATE}; true", {}),
        (f"{ITERATE} > out; true", {"output": "out"}),
        (f"{ITERATE} > log; sed '$d' log | tail -1", {}),
    ],
    ids=["stdout", "file", "between"],
)
def test_output_cut_short_by_a_full_disk_is_no_result_and_is_not_charged(small_disk, script, options):
    assert_stops_for_a_full_disk(Campaign(shell(script, **options), small_disk / "c"))


def test_nor_is_it_if_the_program_frees_the_disk_before_it_exits(small_disk, tmp_path, monkeypatch):
    """The program runs under this process, so that it can be told when the full disk has been seen."""
    disk_usage = shutil.disk_usage

    def watched(path):
        usage = disk_usage(path)
        if not usage.free:
            (tmp_path / "seen").touch()
        return usage

    monkeypatch.setattr(shutil, "disk_usage", watched)
    program = shell(
        "echo y = 94; cat 2>&- /dev/zero > scratch; yes 2>&- 'y = 1' | head -999; "
        f"until [ -e {tmp_path}/seen ]; do sleep 0.02; done; rm scratch"
    ).simulators["f"]
    (small_disk / "work").mkdir()
    system = single(lambda x: program.run({"x": x}, small_disk / "work"))
    assert_stops_for_a_full_disk(Campaign(system, small_disk / "c"))


def test_a_full_quota_is_a_full_disk(tmp_path, monkeypatch):
    def over_quota(descriptor):
        raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))

    monkeypatch.setattr(os, "fsync", over_quota)  # as NFS reports it
    with pytest.raises(OSError, match="quota"):
        shell("echo y = 94").simulators["f"].run({"x": 0.5}, tmp_path)


def test_an_input_that_fills_the_disk_every_time_is_given_up_in_the_end(tmp_path):
    def f(x):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    for _ in range(2):
        with pytest.raises(CampaignError, match="not charged.*No space"):
            first(single(f), tmp_path, retries=1)
    assert first(single(lambda x: x), tmp_path, retries=1)[0] == "abandoned"


def test_output_that_breaks_off_at_the_end_of_a_block_is_made_again(tmp_path):
    script = f"if mkdir {tmp_path}/once; then printf '%4096s' 'y = 9'; else echo y = 94; fi"
    assert first(shell(script), tmp_path / "c")[:2] == ("ok", 94)


@pytest.mark.parametrize("timeout", [None, HUNG], ids=["here", "supervised"])
def test_a_result_of_many_outputs_outlasts_a_disk_that_fills_during_its_run(small_disk, tmp_path, timeout):
    def f(x):
        os.system(f"echo >> {tmp_path}/calls; cat /dev/zero > {small_disk}/filler 2> /dev/null")
        return x / 3 + np.arange(900)

    system = System({"x": (0, 1)}, [Model("f", f, outputs=[f"stress_{i}" for i in range(900)], timeout=timeout)])
    with pytest.raises(CampaignError, match="The journal is whole"):
        Campaign(system, small_disk / "c").run(1, inline=True)
    assert Campaign.open(small_disk / "c").status()["reason"] == "error"
    (small_disk / "filler").unlink()
    runs = Campaign(system, small_disk / "c").run(1, inline=True).runs("f")
    assert runs.stress_899.item() == runs.x.item() / 3 + 899 and (tmp_path / "calls").read_text() == "\n"


@pytest.mark.parametrize("launcher", ["sh -c", "setsid sh -c", "timeout 600 sh -c"])
def test_a_launchers_solver_is_awaited(tmp_path, launcher):
    script = f'echo y = 99 > out; {launcher} "sleep 0.4; echo y = $1 >> out" &'
    status, y, x = first(shell(script, output="out"), tmp_path)
    assert (status, y) == ("ok", x)


@pytest.mark.parametrize("option", ["stdout=s.DEVNULL", "start_new_session=True"])
def test_a_solver_is_awaited_even_if_its_launcher_closes_its_other_files(tmp_path, option):
    code = (
        f"import subprocess as s; s.Popen('echo y = 99 > out; sleep 0.4; echo y = {{x}} >> out', shell=True, {option})"
    )
    assert Model("f", Command([sys.executable, "-c", code], output="out"), ["x"], ["y"]).run({"x": 2})["y"] == 2


@pytest.mark.parametrize(("background", "status"), [(0.2, "failed"), ("ignore", "ok")])
def test_a_helper_that_lingers_fails_the_run_unless_it_is_allowed_and_is_ended_either_way(tmp_path, background, status):
    script = f"sleep 600 & echo $! > {tmp_path}/pid; until ps -p $! -o comm= | grep -q sleep; do :; done; echo y = 1"
    result = first(shell(script, background=background), tmp_path / "c")
    assert result[0] == status and (status == "ok" or ('"sleep"' in result[1] and '"ignore"' in result[1]))
    wait_until(lambda: not alive(int((tmp_path / "pid").read_text())))


@pytest.mark.parametrize("ending", ["kill -TERM $$", "kill -HUP $$", "sh -c 'kill -TERM $$'; exit"])
def test_a_program_ended_from_outside_starts_again_at_no_charge(tmp_path, ending):
    assert first(shell(f"if mkdir {tmp_path}/once; then {ending}; fi; echo y = 1"), tmp_path / "c")[:2] == ("ok", 1)
    assert Campaign.open(tmp_path / "c").status()["interruptions"] == 1


def test_what_a_function_returns_on_being_told_to_end_is_no_result(tmp_path):
    def f(x):
        import signal

        signal.signal(signal.SIGTERM, lambda *_: 1 / 0)
        try:
            time.sleep(600)
        except ZeroDivisionError:
            return 94

    assert "Timed out" in first(single(f, timeout=0.3), tmp_path)[1]


@pytest.mark.parametrize("value", [np.ma.masked, 10**400])
def test_a_masked_or_boundless_value_is_no_result(tmp_path, value):
    assert "not finite" in first(single(lambda x: {"y": value}), tmp_path)[1]


@pytest.mark.parametrize("isolated", [True, False])
def test_a_run_that_ends_after_its_campaign_was_moved_is_collected(tmp_path, isolated):
    script = f"echo >> {tmp_path}/calls; mv {tmp_path}/old {tmp_path}/new; echo y = 7"
    system = shell(script) if isolated else single(lambda x: os.system(script) + 7)
    with pytest.raises(CampaignError, match="was moved"):
        first(system, tmp_path / "old")
    assert Campaign.open(tmp_path / "new").status()["reason"] == "error"
    assert first(system, tmp_path / "new")[:2] == ("ok", 7) and (tmp_path / "calls").read_text() == "\n"


def test_a_models_file_can_use_multiprocessing_with_spawn(tmp_path):
    (tmp_path / "my.models").mkdir()
    (tmp_path / "my.models/m.py").write_text(
        "import multiprocessing\ndef double(x): return 2 * x\n"
        "def f(x):\n    with multiprocessing.get_context('spawn').Pool(1) as pool: return pool.apply(double, [x])"
    )
    status, y, x = first(single(PythonFunction("my.models/m.py:f", home=tmp_path), timeout=HUNG), tmp_path / "c")
    assert (status, y) == ("ok", 2 * x)


def test_a_result_is_on_the_disk_before_it_takes_its_name(tmp_path, monkeypatch):
    steps, fsync, rename = [], os.fsync, os.rename

    def synced(descriptor):
        steps.append(os.fstat(descriptor).st_ino)
        fsync(descriptor)

    def renamed(old, new, **folders):
        assert os.stat(old, dir_fd=folders["src_dir_fd"]).st_ino in steps
        steps.extend([new, os.fstat(folders["dst_dir_fd"]).st_ino])
        rename(old, new, **folders)

    monkeypatch.setattr(os, "fsync", synced)
    monkeypatch.setattr(os, "rename", renamed)
    assert first(single(lambda x: 1), tmp_path)[:2] == ("ok", 1)
    assert steps[steps.index("result.json") + 2] == steps[steps.index("result.json") + 1]  # and so is that name


def test_a_result_left_by_release_0_1_is_collected(tmp_path):
    def interrupted(x):
        raise KeyboardInterrupt

    campaign = Campaign(single(interrupted), tmp_path)
    with pytest.raises(KeyboardInterrupt):
        campaign.run(1, inline=True)
    result = {"status": "ok", "outputs": {"y": 5.0}, "started": 1.7e9, "seconds": 2.0}
    (next(tmp_path.glob("runs/*")) / "result.json").write_text(json.dumps(result))
    assert campaign.run(1, inline=True).runs("f").y.values.tolist() == [5]
