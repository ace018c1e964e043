"""A run that another host is making, under a lock that does not show here."""

import json
import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from systems import shell
from waiting import wait_until

from orchestrator import Campaign
from orchestrator._running import Job, RunFolder, execute
from orchestrator._stored import SILENCE, CutOff


def claimed(folder, content, age=0):
    (run := RunFolder.within(folder, "run")).path.mkdir(parents=True, exist_ok=True)
    run.lock.write_text(content if isinstance(content, str) else json.dumps(content))
    os.utime(run.lock, (time.time() - age,) * 2)
    return run


@pytest.mark.parametrize(
    ("content", "age", "running"),
    [
        (["elsewhere", "beating"], 0, True),
        (["elsewhere", "beating"], -60, True),  # its clock is ahead
        (["elsewhere", "finished"], 0, True),  # and its result does not show yet
        (["elsewhere", "beating"], SILENCE + 1, False),
        (["elsewhere", "locked"], 0, False),  # its lock would show
        (["elsewhere", "over"], 0, False),
        ([os.uname().nodename, "beating"], 0, False),
        ("", 0, False),  # as the first release left it
        ("[1, 2, 3]", 0, False),
        ("7", 0, False),
    ],
)
def test_a_run_is_going_while_another_host_keeps_saying_so(tmp_path, content, age, running):
    assert claimed(tmp_path, content, age).is_running() == running


@pytest.mark.slow
@pytest.mark.parametrize("then", ["dies", "is cancelled"])
def test_a_task_starts_nothing_while_the_other_host_lives(tmp_path, monkeypatch, then):
    looks = []
    is_going_elsewhere = RunFolder.is_going_elsewhere

    def look(folder):
        looks.append(folder)
        return is_going_elsewhere(folder)

    monkeypatch.setattr(RunFolder, "is_going_elsewhere", look)
    monkeypatch.setattr("orchestrator._running._task._POLL_SECONDS", 0.01)
    campaign = Campaign(shell("echo y = 1"), tmp_path)
    job = Job.of(campaign.system.simulators["f"].pinned(), campaign.id, tmp_path, driver="me").at("run", {"x": 0.5})
    run = claimed(tmp_path, ["elsewhere", "beating"])
    with ThreadPoolExecutor(1) as thread:
        task = thread.submit(execute, job)
        wait_until(lambda: len(looks) > 3 or task.done())
        assert not task.done() and not run.attempts()
        if then == "dies":
            claimed(tmp_path, ["elsewhere", "beating"], SILENCE + 1)
        else:
            run.cancel("me")
    assert (run.attempts(), isinstance(task.result().outcome, CutOff)) == ((1, False) if then == "dies" else (0, True))
