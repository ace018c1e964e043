"""On a real Slurm, with dask-jobqueue's default `processes`, and a space in every campaign's path."""

import contextlib
import json
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import pytest
from gated import Gated
from processes import DEPLOY, LINKGASP, Spawner
from ranks import MPIRUN, compiled
from slurm import Slurm
from stories import side_by_side
from waiting import HUNG, wait_until

from orchestrator import Campaign

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("slurm"), pytest.mark.takes(110), pytest.mark.timeout(3 * HUNG)]


class Study(Gated):
    def __init__(self, slurm, folder, jobs, options, free, budget, model=""):
        (folder := folder / "my study").mkdir()
        self.slurm, self.name = slurm, folder.parent.name
        table = f'[cluster]\nkind = "slurm"\njobs = {jobs}\n[cluster.options]\njob_name = "{self.name}"\n'
        super().__init__(folder, free, budget, table + 'memory = "1GB"\n' + options, model)

    def start(self, spawn):
        """The driver's user has filters set that match none of its jobs."""
        filters = {"SQUEUE_NAMES": "other", "SCANCEL_NAME": "other"}
        self.driver = spawn(LINKGASP, "run", self.file, env=self.slurm.environment | filters, stderr=subprocess.PIPE)

    def jobs(self, states="RUNNING,PENDING"):
        return self.slurm.jobs(self.name, states)

    def ends(self, status):
        said = self.driver.communicate(timeout=HUNG)[1]
        assert self.driver.returncode == status and "Traceback" not in said, said
        assert not self.jobs() and not list(self.directory.glob(".dask-jobqueue*"))
        return said

    def each_ran_once(self, budget):
        assert self.recorded() == self.count("finish") and list(self.recorded().values()) == [1] * budget
        assert [event["status"] for event in self.events("finished")] == ["ok"] * budget


def walltime(slurm, spawn, folder):
    """The job's time limit is cut to Slurm's shortest once its runs have begun, however long that took."""
    study = Study(slurm, folder, 1, 'cores = 2\nwalltime = "00:10:00"', free=2, budget=4)
    study.start(spawn)
    first = wait_until(lambda: study.recorded().total() == 2 and len(now := study.at_the_gate()) == 2 and now)
    (job,) = study.jobs()
    slurm("scontrol", "update", f"JobId={job}", "TimeLimit=1")
    wait_until(lambda: len(study.at_the_gate() - first) == 2)
    assert wait_until(lambda: study.jobs("TIMEOUT")) == [job]
    study.open()
    study.ends(0)
    study.each_ran_once(4)


def too_little_left(slurm, spawn, folder):
    """The first run takes longer than is left of its job, however long the worker took to start."""
    study = Study(slurm, folder, 1, 'cores = 1\nwalltime = "00:02:00"', free=0, budget=2)
    study.start(spawn)
    (run,), (job,), began = wait_until(study.at_the_gate), study.jobs(), time.monotonic()
    wait_until(lambda: slurm.seconds_left(job) < time.monotonic() - began)
    study.open(run)
    wait_until(lambda: study.at_the_gate() - {run})
    assert wait_until(lambda: study.jobs("CANCELLED,COMPLETING")) == [job]
    study.open()
    study.ends(0)
    assert study.count("start") == study.recorded()


def elastic(slurm, spawn, folder):
    study = Study(slurm, folder, [0, 2], "cores = 2", free=0, budget=4)
    study.start(spawn)
    long, *short = wait_until(lambda: len(now := study.at_the_gate()) == 4 and now)
    assert len(study.jobs()) == 2
    study.open(*short)
    wait_until(lambda: len(study.jobs()) == 1)
    assert study.at_the_gate() == {long}
    study.open()
    study.ends(0)
    study.each_ran_once(4)
    assert study.count("start") == study.recorded() and not study.events("interrupted")


def stopped_with_runs_waiting(slurm, spawn, folder):
    """One job never leaves the queue, so its run waits for the other's."""
    options = 'cores = 1\njob_script_prologue = ["#SBATCH --dependency=singleton"]'
    study = Study(slurm, folder, [0, 2], options, free=0, budget=4)
    study.start(spawn)
    wait_until(lambda: study.at_the_gate() and len(study.jobs("PENDING")) == 1)
    Campaign.open(study.directory).stop()
    study.open()
    study.ends(0)
    assert study.count("start").total() == 1 and len(Campaign.open(study.directory).pending) == 1


def lacks_resources(slurm, spawn, folder):
    study = Study(slurm, folder, [0, 2], "cores = 1", free=9, budget=4, model="resources = { GPU = 1 }")
    study.start(spawn)
    assert 'worker_extra_args = ["--resources", "GPU=1"]' in study.ends(2).splitlines()[-1]


def wrong_partition(slurm, spawn, folder):
    study = Study(slurm, folder, 2, 'cores = 2\nqueue = "lnog"', free=9, budget=4)
    study.start(spawn)
    assert "invalid partition specified: lnog" in study.ends(2).splitlines()[-1]
    assert Campaign.open(study.directory).status()["reason"] == "error" and not study.events("finished")


def dies_at_start(slurm, spawn, folder):
    study = Study(slurm, folder, 1, 'cores = 2\npython = "/no/such/python"', free=9, budget=4)
    study.start(spawn)
    said = study.ends(2)
    assert "in 3 tries" in said and "/no/such/python: No such file" in said.splitlines()[-1]
    # The campaign cancels a job that says it has ended, which may be before Slurm has seen it fail.
    assert len(study.jobs("FAILED,CANCELLED,COMPLETING")) == len(study.jobs("all")) == 3


def mpi(slurm, spawn, folder):
    study = Study(slurm, folder, 1, "cores = 2", free=0, budget=2, model="cores = 2")
    shutil.move(compiled(folder), study.home)
    program = f'command = {json.dumps([*MPIRUN, "-n", "2", "./ranks", "{x}"])}\ninputs = ["x"]'
    study.file.write_text(study.file.read_text().replace('python = "models.py:f"', program))
    study.start(spawn)
    study.ends(0)
    runs = Campaign.open(study.directory).runs("f")
    assert runs.y.values == pytest.approx(3 * runs.x.values), runs.reason.values


def requeued(slurm, spawn, folder):
    study = Study(slurm, folder, 2, 'cores = 1\nwalltime = "00:10:00"', free=3, budget=8, model="timeout = 3600")

    def submit():
        script = DEPLOY / "slurm/driver.sbatch"
        return slurm("sbatch", "--parsable", script, study.file, cwd=study.home)

    def replaced(earlier):
        return wait_until(lambda: len(now := study.at_the_gate()) == 2 and now != earlier and now)

    driver = submit()
    wait_until(lambda: study.recorded().total() == 3)
    first = replaced(set())
    slurm("scancel", study.jobs()[0])
    second = replaced(first)

    slurm("scancel", driver)
    wait_until(lambda: not study.jobs() and not slurm.jobs("linkgasp-driver", "RUNNING,COMPLETING"))
    driver = submit()
    replaced(second)

    slurm("scancel", "--batch", "--signal=USR1", driver)  # as Slurm does near the walltime
    wait_until(lambda: slurm.jobs("linkgasp-driver", "PENDING"))
    study.open()
    slurm("scontrol", "update", f"JobId={driver}", "StartTime=now+6")  # Slurm would wait two minutes
    wait_until(lambda: not slurm.jobs("linkgasp-driver", "PENDING,RUNNING,COMPLETING"))
    study.each_ran_once(8)
    assert len(study.events("started")) == 3
    assert "a worker's walltime is 00:10:00" in (study.home / f"slurm-{driver}.out").read_text()
    assert not any("Traceback" in path.read_text() for path in study.home.glob("slurm-*.out"))


STORIES = [walltime, requeued, elastic, too_little_left, wrong_partition, dies_at_start, mpi]
STORIES += [stopped_with_runs_waiting, lacks_resources]


@pytest.fixture(scope="module")
def endings(tmp_path_factory):
    # munge refuses pytest's folder, which others cannot enter.
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Spawner()) as spawn:
        Path(folder).chmod(0o755)
        with side_by_side(STORIES, tmp_path_factory, Slurm(Path(folder), spawn), spawn) as endings:
            yield endings


@pytest.mark.parametrize("story", STORIES, ids=lambda story: story.__name__)
def test_a_campaign_on_slurm(endings, story):
    assert endings[story].result() is None
