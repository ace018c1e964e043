"""A driver, a scheduler and three workers, each a host of its own, with TLS and Dask's default time limits."""

import contextlib
import os

import psutil
import pytest
from gated import Gated
from hosts import Network
from processes import DEPLOY, LINKGASP, Spawner, alive
from stories import side_by_side
from waiting import HUNG, wait_until

from orchestrator import Campaign

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("hosts"), pytest.mark.takes(190), pytest.mark.timeout(3 * HUNG)]

BUDGET, ADDRESS = 16, "tls://scheduler:8786"
LATE = float(os.environ.get("LINKGASP_TEST_LATE", 10))  # seconds; NFS takes up to 60


class Site(Gated):
    """The first worker has two threads and the others one, so four runs wait at the gate."""

    def __init__(self, spawn, tls, folder):
        self.tls = tls
        self.folder = folder
        keys = f'ca_file = "{self.tls}/ca.pem", cert = "{self.tls}/cert.pem", key = "{self.tls}/key.pem"'
        super().__init__(folder, 4, BUDGET, f'[cluster]\naddress = "{ADDRESS}"\ntls = {{ {keys} }}')
        self.network = Network(["driver", "scheduler", "w1", "w2", "w3"], folder, spawn)
        self.driver, self.scheduler, *self.workers = self.network.hosts.values()

    def start(self, host, *command):
        (own := self.folder / host.name).mkdir(exist_ok=True)
        with open(own / "log", "a") as log:
            return host.start(*command, env={"TMPDIR": str(own)}, stderr=log)

    def log_of(self, host):
        return (self.folder / host.name / "log").read_text()

    def run_on(self, host):
        return next(pid for pid in self.at_the_gate() if host.has(pid))

    def finish(self, pid):
        """Let one run end, and wait until the driver has recorded it."""
        (x,) = {float(x) for x, started in self.lines("start") if int(started) == pid}
        self.open(pid)
        wait_until(lambda: x in self.recorded())

    def settled(self, going):
        """After a loss, Dask may queue one run behind another while a thread idles."""

        def is_settled():
            recorded, pids = self.recorded(), self.at_the_gate()
            is_repeating = any(int(pid) in pids and float(x) in recorded for x, pid in self.lines("start"))
            return len(pids) >= going and recorded == self.count("finish") and not is_repeating

        wait_until(is_settled)

    def live_through_partitions(self):
        """Runs finish, and others go on, while first a worker and then the scheduler cannot be reached."""
        self.start(self.scheduler, DEPLOY / "scheduler/scheduler.sh", self.tls, self.scheduler.address)
        wait_until(lambda: "Scheduler at" in self.log_of(self.scheduler))
        script = DEPLOY / "scheduler/worker.sh"
        loops = [
            self.start(host, script, self.tls, ADDRESS, host.address, threads, "--no-nanny")
            for host, threads in zip(self.workers, (2, 1, 1), strict=True)
        ]
        driving = self.start(self.driver, LINKGASP, "run", self.file)

        def until_given_up(*loops):
            workers = [child.pid for loop in loops for child in psutil.Process(loop.pid).children()]
            wait_until(lambda: not any(map(alive, workers)))

        self.settled(4)
        self.network.cut(first := self.workers[0])
        self.open(self.run_on(first))
        until_given_up(loops[0])
        wait_until(lambda: "Remove worker" in self.log_of(self.scheduler))  # Dask's own words
        self.finish(self.run_on(self.workers[1]))  # which frees a thread for the run that is still going on the first
        self.network.heal(first)
        wait_until(lambda: self.log_of(first).count("Registered to") == 2)

        self.settled(3)
        self.network.cut(self.scheduler)
        self.open(*sorted(self.at_the_gate())[:2])
        until_given_up(*loops)
        wait_until(lambda: "Failed to reconnect" in self.log_of(self.driver))  # Dask's own words
        self.network.heal(self.scheduler)

        self.settled(3)
        self.open()
        status = driving.wait(HUNG)
        said = self.log_of(self.driver)
        assert status == 0 and "the Dask scheduler to answer" in said and "Traceback" not in said, said
        assert list(self.recorded().values()) == [1] * BUDGET and self.recorded() == self.count("finish")
        assert len(self.events("finished")) == BUDGET
        for host in self.network.hosts.values():
            assert [line.split()[0] for line in host("ip", "route").splitlines()] == ["192.0.2.0/24"]
        return said


def shared_folder(spawn, tls, folder):
    site = Site(spawn, tls, folder)
    said = site.live_through_partitions()
    assert site.count("start") == site.recorded() and "cannot see" not in said and "do not reach" not in said


def no_shared_folder(spawn, tls, folder):
    site = Site(spawn, tls, folder)
    for host in (site.scheduler, *site.workers):
        host("mount", "-t", "tmpfs", "none", site.home)
    assert "cannot see the campaign's folder" in site.live_through_partitions()
    assert not (site.directory / "runs").exists()


def late_files_and_local_locks(spawn, tls, folder):
    if not os.path.exists("/dev/fuse"):
        pytest.skip("there is no FUSE here")
    site = Site(spawn, tls, folder)
    Campaign.from_file(site.file)
    store = site.directory.parent.rename(folder / "store")
    site.directory.parent.mkdir()
    for host in (site.driver, *site.workers):
        host.mount_late(store, site.directory.parent, LATE)

    site.workers[0]("touch", new := site.directory.with_name("new"))
    assert site.workers[0]("ls", new.parent).split() == ["c", "new"] and site.driver("ls", new.parent) == "c\n"
    site.directory = store / "c"
    assert "locks do not reach" in site.live_through_partitions()
    assert site.count("start") == site.recorded()


STORIES = [late_files_and_local_locks, shared_folder, no_shared_folder]


@pytest.fixture(scope="module")
def endings(tmp_path_factory, certificates):
    with (
        contextlib.closing(Spawner()) as spawn,
        side_by_side(STORIES, tmp_path_factory, spawn, certificates) as endings,
    ):
        yield endings


@pytest.mark.parametrize("story", STORIES, ids=lambda story: story.__name__)
def test_partitions_lose_no_finished_run_and_record_none_twice(endings, story):
    assert endings[story].result() is None
