"""Dask may call a task twice, at once or later. The simulator runs once."""

import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from processes import alive
from systems import shell
from waiting import wait_until

from orchestrator import Campaign
from orchestrator._running import Job, _task, execute
from orchestrator._stored import Abandoned, CutOff

pytestmark = pytest.mark.slow


def job_of(script, folder, retries=5):
    campaign = Campaign(shell(script), folder)
    return Job.of(campaign.system.simulators["f"].pinned(), campaign.id, folder).at("run", {"x": 0.5}, retries)


def test_a_second_task_waits_for_the_first_and_takes_its_result(tmp_path, monkeypatch):
    at_the_lock = []
    take_lock = _task.take_lock

    def come_to_lock(descriptor, operation):
        at_the_lock.append(descriptor)
        return take_lock(descriptor, operation)

    monkeypatch.setattr(_task, "take_lock", come_to_lock)
    calls = tmp_path / "calls"
    gate = tmp_path / "open"
    job = job_of(f"echo >> {calls}; until [ -e {gate} ]; do sleep 0.05; done; echo y = $$", tmp_path / "c")
    with ThreadPoolExecutor(2) as threads:
        try:
            one = threads.submit(execute, job)
            wait_until(calls.exists)
            two = threads.submit(execute, job)
            wait_until(lambda: len(at_the_lock) == 2 or calls.read_text() != "\n")
            assert not two.done()
        finally:
            gate.touch()
    assert one.result() == two.result() and len(list(tmp_path.glob("c/runs/run/attempt-*"))) == 1


@pytest.mark.parametrize("status", [0, 1])
def test_a_later_task_takes_the_result_on_disk(tmp_path, status):
    job = job_of(f"echo >> {tmp_path}/calls; echo y = $$; exit {status}", tmp_path / "c")
    assert execute(job) == execute(job) and (tmp_path / "calls").read_text() == "\n"


def test_starts_are_counted_on_disk_whoever_made_them(tmp_path):
    job = job_of("kill -TERM $$", tmp_path, retries=1)
    assert [type(execute(job).outcome) for _ in range(3)] == [CutOff, CutOff, Abandoned]


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_supervisor_that_is_killed_leaves_no_process_and_no_blame(tmp_path):
    script = f"echo $$ > {tmp_path}/pid; kill -KILL $(cut -d' ' -f6 /proc/$$/stat); sleep 600"
    assert "supervises the run was killed" in execute(job_of(script, tmp_path / "c")).outcome.reason
    wait_until(lambda: not alive(int((tmp_path / "pid").read_text())))
