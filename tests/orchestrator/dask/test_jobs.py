"""What becomes of the campaign's jobs, with a queue and a clock that the test moves."""

from concurrent.futures import Future

import pytest

from orchestrator import CampaignError
from orchestrator._dask._batch import JobPool
from orchestrator._dask._batch._systems import GONE, Listed
from orchestrator._dask._placing import Need, Worker


class Rig:
    kind, cores, processes, slots, walltime = "slurm", 4, 2, 4, 3600.0

    def __init__(self, fewest, most, room=99):
        self.now, self.room, self.tries = 1000.0, room, 0
        self.live, self.stages, self.listed, self.workers = [], {}, None, {}
        self.jobs = JobPool(self, fewest, most, 300, lambda: self.now)

    def submit(self, name):
        self.tries, future = self.tries + 1, Future()
        if len(self.live) < self.room:
            self.live.append(name)
            future.set_result(name)
        else:
            future.set_exception(RuntimeError("QOSMaxSubmitJobPerUserLimit"))
        return future

    def cancel(self, name):
        self.live = [other for other in self.live if other != name]
        self.leave(name)

    def listing(self, ids):
        future = Future()
        future.set_result({} if self.listed is None else {id: self.listed.get(id, GONE) for id in ids})
        return future

    def stage(self, name):
        return self.stages.get(name, self.stages.get(None, ""))

    def log(self, ids):
        return f"log of {ids[-1]}"

    def connect(self, *names):
        self.workers |= {f"{name}:{k}": Worker(2, f"{name}-{k}") for name in names for k in range(2)}

    def leave(self, name):
        self.workers = {address: w for address, w in self.workers.items() if not address.startswith(f"{name}:")}

    def wait(self, seconds, busy=(), waiting=()):
        for _ in range(seconds):
            self.now += 1
            self.jobs.see(self.workers)
            self.jobs.tend(busy, waiting)
        return self.live


def test_it_grows_by_the_cores_that_runs_wait_for_and_never_gives_back_a_busy_job():
    rig = Rig(0, 12)
    assert not rig.wait(5)
    assert len(rig.wait(5, waiting=[Need(1)] * 5)) == 2
    assert len(rig.wait(5, waiting=[Need(3)] * 11)) == 11
    rig.connect(*rig.live)
    first = rig.live[0]  # its name begins those of the tenth and the eleventh
    assert len(rig.wait(20, busy=[first])) == 11
    assert rig.wait(3000, busy=[first]) == [first] and len(rig.jobs.nodes()[first].workers) == 2
    assert not rig.wait(40)


def test_a_job_without_workers_is_replaced_only_once_its_run_has_ended():
    rig = Rig(1, 1)
    (first,) = rig.wait(2)
    rig.connect(first), rig.wait(2), rig.leave(first)
    assert rig.wait(600, busy=[first]) == [first]
    (second,) = rig.wait(2)
    assert second != first


@pytest.mark.parametrize(("stage", "words"), [("ended", "ended before a worker connected"), ("began", "ran for 300 s")])
def test_jobs_that_never_connect_stop_the_campaign_with_their_log(stage, words):
    rig = Rig(5, 5)
    rig.stages[None] = stage
    with pytest.raises(CampaignError, match=f"3 tries.*{words}.*log of"):
        rig.wait(1000)
    assert rig.tries == 15 and not rig.live


def test_a_job_may_wait_in_the_queue_for_days_but_one_that_leaves_it_is_replaced():
    rig = Rig(1, 1)
    (first,) = rig.wait(1)
    rig.listed = {first: Listed("waiting", "Priority")}
    assert rig.wait(20_000) == [first] and rig.jobs.remark == "Priority"
    rig.listed = None  # the queue does not answer
    assert rig.wait(200) == [first]
    rig.listed = {}
    assert rig.wait(65) not in ([], [first])


def test_a_new_job_has_a_minute_to_show_in_the_listing():
    rig = Rig(1, 1)
    rig.listed = {}
    (first,) = rig.wait(1)
    assert rig.wait(55) == [first]
    assert first not in rig.wait(30)


def test_a_job_that_is_suspended_or_requeued_before_it_connects_has_its_time_to_connect_anew():
    rig = Rig(1, 1)
    rig.stages[None] = "began"
    (first,) = rig.wait(100)
    rig.listed = {first: Listed("waiting", "suspended")}
    assert rig.wait(5000) == [first] and rig.jobs.remark == "suspended"
    rig.listed = {first: Listed("began")}
    assert rig.wait(290) == [first]
    assert first not in rig.wait(80)


def test_a_full_queue_stops_nothing_and_is_asked_seldom():
    rig = Rig(4, 4, room=1)
    (first,) = rig.wait(2)
    rig.connect(first)
    assert rig.wait(3000, busy=[first]) == [first] and rig.tries < 60
    rig.cancel(first)
    assert rig.wait(15) not in ([], [first])


def test_an_idle_job_with_too_little_time_left_makes_way_by_what_the_queue_says():
    rig = Rig(1, 1)
    (first,) = rig.wait(2)
    rig.connect(first)
    assert rig.wait(2000) == [first] and rig.jobs.nodes()[first].left == pytest.approx(1600, abs=3)
    rig.listed = {first: Listed("began", left=9000)}  # it has been extended
    rig.wait(61)
    assert rig.wait(2, waiting=[Need(expected=2000)]) == [first]
    rig.listed = {first: Listed("began", left=100)}
    assert rig.wait(61, busy=[first], waiting=[Need(expected=2000)]) == [first]
    assert rig.wait(1, waiting=[Need(expected=2000)]) not in ([], [first])


def test_no_job_is_cancelled_while_workers_go_by_other_names():
    rig = Rig(1, 1)
    rig.stages[None] = "began"
    (first,) = rig.wait(2)
    rig.workers = {"tls://node:1": Worker(4, "array-7", "node")}
    assert rig.wait(1000) == [first] and rig.jobs.nodes()["node"].cores == 4
