"""What the driver relies on, from every executor."""

import contextlib
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from queue import Empty

import pytest
from processes import alive
from systems import shell, single
from waiting import HUNG, wait_until

from orchestrator import Campaign
from orchestrator._dask import on_dask
from orchestrator._execution import InlineExecutor
from orchestrator._record import Run
from orchestrator._running import _task
from orchestrator._stored import Abandoned, CutOff, Failed, Succeeded

pytestmark = pytest.mark.slow

ON_DASK = [pytest.param(kind, marks=pytest.mark.xdist_group("client")) for kind in ("dask", "dask, placing each run")]


@pytest.fixture(params=["inline", *ON_DASK])
def start(request, tmp_path, monkeypatch):
    """Makes an executor. Each after the first is that of a later driver of the same campaign."""
    monkeypatch.setattr("orchestrator._dask._runs._recovery._LOOK_SECONDS", 0.05)
    with contextlib.ExitStack() as stack:

        def start(system):
            campaign = Campaign(system, tmp_path / "c")
            if request.param == "inline":
                return InlineExecutor(system, campaign.id, campaign.directory)
            system.simulators["f"].cores = None if request.param == "dask" else 2
            client = request.getfixturevalue("client")
            return stack.enter_context(on_dask(system, campaign.id, campaign.directory, client, None, None))

        yield start


def run(id, x=0.5):
    return Run(id, "f", {"x": x}, "initial")


def reports(executor, count=1):
    """Poll as the driver does until so many reports are in, and return their outcomes by id."""
    found = {}
    deadline = time.monotonic() + HUNG
    while len(found) < count:
        assert time.monotonic() < deadline, "gave up waiting"
        executor.poll()
        with contextlib.suppress(Empty):
            report = executor.inbox.get(timeout=0.05)
            assert report.id not in found
            found[report.id] = report.outcome
            if not isinstance(report.outcome, CutOff):
                executor.release(run(report.id))
    return found


def outcome(executor, run, retries=5, **options):
    executor.submit(run, retries, **options)
    return reports(executor)[run.id]


def assert_nothing_more_is_reported(executor):
    """A further run has to be made from start to end, so any report that was on its way would come first."""
    executor.submit(run(99), 5)
    assert list(reports(executor)) == [99]
    assert executor.inbox.empty()


def test_each_run_is_reported_once_and_its_ending_is_on_disk_first(start):
    executor = start(single(lambda x: 1 / x))
    runs = [run(0, 0.5), run(1, 0.0), run(2, 0.25)]
    assert executor.slots() >= 1
    for each in runs:
        executor.submit(each, 5)
    found = reports(executor, 3)
    assert [found[0].outputs, found[2].outputs] == [{"y": 2}, {"y": 4}]
    assert isinstance(found[1], Failed) and "ZeroDivisionError" in found[1].reason
    assert {each.id: executor.folder(each).result() for each in runs} == found
    assert_nothing_more_is_reported(executor)
    wait_until(lambda: not executor.waiting_for([]))


@pytest.mark.parametrize("again", [False, True])
def test_a_later_driver_gets_the_result_without_another_call(start, tmp_path, again):
    system = shell(f"echo >> {tmp_path}/calls; echo y = $$")
    first = outcome(start(system), run(0))
    assert isinstance(first, Succeeded) and outcome(start(system), run(0), again=again) == first
    assert (tmp_path / "calls").read_text() == "\n"


def test_a_later_driver_waits_for_a_run_that_is_still_going(start, tmp_path, monkeypatch):
    system = shell(f"echo >> {tmp_path}/calls; until [ -e {tmp_path}/open ]; do sleep 0.05; done; echo y = $$")
    has_met_the_run = threading.Event()

    def noting(function):
        def noted(*arguments):
            has_met_the_run.set()
            return function(*arguments)

        return noted

    with ThreadPoolExecutor(2) as threads:
        try:
            first = threads.submit(outcome, start(system), run(0))
            wait_until((tmp_path / "calls").exists)
            # The later executor either comes to the lock of the run, or looks at its folder and returns.
            later = start(system)
            monkeypatch.setattr(_task, "take_lock", noting(_task.take_lock))
            later.submit(run(0), 5, again=True)
            polling = threads.submit(later.poll)
            wait_until(lambda: has_met_the_run.is_set() or polling.done())
            assert later.inbox.empty()
        finally:
            (tmp_path / "open").touch()
    assert reports(later) == {0: first.result()}
    assert (tmp_path / "calls").read_text() == "\n"


def test_an_interrupted_run_starts_again_until_its_retries_are_spent(start):
    executor = start(shell("kill -TERM $$"))
    found = [type(outcome(executor, run(0), retries=1, again=again)) for again in (False, True, True)]
    assert found == [CutOff, CutOff, Abandoned]


def test_a_timeout_is_a_failure(start):
    assert "Timed out" in outcome(start(single(lambda x: time.sleep(600), timeout=0.05)), run(0)).reason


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


def test_nothing_is_heard_of_a_run_that_was_released(start, tmp_path):
    executor = start(shell(f"until [ -e {tmp_path}/released ]; do sleep 0.05; done; echo y = $1"))
    executor.submit(run(0), 5)
    executor.release(run(0))
    (tmp_path / "released").touch()
    executor.submit(run(1), 5)
    assert list(reports(executor)) == [1]
    wait_until(lambda: not executor.folder(run(0)).is_running())
    assert_nothing_more_is_reported(executor)


def test_a_decision_is_made(start):
    made = threading.Event()
    start(single(lambda x: x)).decide(made.set)
    assert made.wait(HUNG)
