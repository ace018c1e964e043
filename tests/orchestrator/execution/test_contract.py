"""What the driver relies on, from every executor."""

import contextlib
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from queue import Empty

import pytest
from processes import alive, wait_until
from systems import shell, single

from orchestrator import Campaign
from orchestrator._dask import on_dask
from orchestrator._execution import Executor
from orchestrator._record import Run
from orchestrator._stored import Abandoned, CutOff, Failed, Succeeded

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("client")]


@pytest.fixture(params=["inline", "dask", "dask, placing each run"])
def start(request, tmp_path, client):
    """Makes an executor. Each after the first is that of a later driver of the same campaign."""
    with contextlib.ExitStack() as stack:

        def start(system):
            campaign = Campaign(system, tmp_path / "c")
            if request.param == "inline":
                return Executor(system, campaign.id, campaign.directory)
            system.models["f"].cores = None if request.param == "dask" else 2
            return stack.enter_context(on_dask(system, campaign.id, campaign.directory, client, None, None))

        yield start


def run(id, x=0.5):
    return Run(id, "f", {"x": x}, "initial")


def reports(executor, count=1, seconds=60):
    found, deadline = [], time.monotonic() + seconds
    while len(found) < count and time.monotonic() < deadline:
        executor.poll()
        with contextlib.suppress(Empty):
            found.append(report := executor.inbox.get(timeout=0.05))
            if not isinstance(report.outcome, CutOff):  # as the driver does
                executor.release(run(report.id))
    return {report.id: report.outcome for report in sorted(found, key=lambda report: report.id)}


def outcome(executor, run, retries=5, **options):
    executor.submit(run, retries, **options)
    return reports(executor)[run.id]


def test_each_run_is_reported_once_and_its_ending_is_on_disk_first(start):
    executor, runs = start(single(lambda x: 1 / x)), [run(0, 0.5), run(1, 0.0), run(2, 0.25)]
    assert executor.slots() >= 1
    for each in runs:
        executor.submit(each, 5)
    found = reports(executor, 3)
    assert [found[0].outputs, found[2].outputs] == [{"y": 2}, {"y": 4}]
    assert isinstance(found[1], Failed) and "ZeroDivisionError" in found[1].reason
    assert [executor.folder(each).result() for each in runs] == list(found.values())
    assert not reports(executor, seconds=0.7) and not executor.waiting_for([])


@pytest.mark.parametrize("again", [False, True])
def test_a_later_driver_gets_the_result_without_another_call(start, tmp_path, again):
    system = shell(f"echo >> {tmp_path}/calls; echo y = $$")
    first = outcome(start(system), run(0))
    assert isinstance(first, Succeeded) and outcome(start(system), run(0), again=again) == first
    assert (tmp_path / "calls").read_text() == "\n"


def test_a_later_driver_waits_for_a_run_that_is_still_going(start, tmp_path):
    system = shell(f"echo >> {tmp_path}/calls; until [ -e {tmp_path}/open ]; do sleep 0.05; done; echo y = $$")
    with ThreadPoolExecutor(2) as threads:
        first = threads.submit(outcome, start(system), run(0))
        wait_until((tmp_path / "calls").exists)
        second = threads.submit(outcome, start(system), run(0), again=True)
        with pytest.raises(TimeoutError):
            second.result(1)
        (tmp_path / "open").touch()
    assert first.result() == second.result() and (tmp_path / "calls").read_text() == "\n"


def test_an_interrupted_run_starts_again_until_its_retries_are_spent(start):
    executor = start(shell("kill -TERM $$"))
    found = [type(outcome(executor, run(0), retries=1, again=again)) for again in (False, True, True)]
    assert found == [CutOff, CutOff, Abandoned]


def test_a_timeout_is_a_failure(start):
    assert "Timed out" in outcome(start(single(lambda x: time.sleep(600), timeout=0.3)), run(0)).reason


def test_cancelling_ends_the_simulator_and_binds_no_later_driver(start, tmp_path):
    pid = tmp_path / "pid"
    system = shell(f"[ -e {pid} ] || {{ echo $$ > {pid}; sleep 600; }}; echo y = 1")
    executor = start(system)
    with ThreadPoolExecutor(1) as thread:
        going = thread.submit(outcome, executor, run(0))
        wait_until(lambda: pid.exists() and pid.read_text())
        executor.cancel([run(0)])
    assert isinstance(going.result(), CutOff) and not alive(int(pid.read_text()))
    assert outcome(start(system), run(0), again=True).outputs == {"y": 1}


def test_nothing_is_heard_of_a_run_that_was_released(start):
    executor = start(shell("sleep 0.3; echo y = $1"))
    executor.submit(run(0), 5), executor.release(run(0)), executor.submit(run(1), 5)
    assert list(reports(executor)) == [1] and not reports(executor, seconds=0.7)


def test_a_decision_is_made(start):
    start(single(lambda x: x)).decide((made := threading.Event()).set)
    assert made.wait(10)
