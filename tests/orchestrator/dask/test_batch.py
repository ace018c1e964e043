"""Job scripts for every batch system, and a campaign on one that linkgasp has never heard of."""

import shlex
import sys

import dask
import pytest

from orchestrator import Campaign, CampaignError
from orchestrator._config import BATCH_SYSTEMS, ClusterTable
from orchestrator._dask._batch import BatchQueue, batch_options
from orchestrator._dask._batch._listings import Listed, read_listing, walltime_seconds
from orchestrator._dask._cluster import load_cluster_class, security_to_start_with
from simulators import Model, System

JOB = {"cores": 2, "memory": "1GB"}
OWN = {"lsf": {"use_stdin": True}, "htcondor": {"disk": "1GB"}}


def script_of(folder, kind, **keys):
    table = ClusterTable(kind=kind, options=JOB | OWN.get(kind, {}), **keys)
    options = batch_options(table, load_cluster_class(kind), folder, security_to_start_with(table))
    with load_cluster_class(kind)(**options) as cluster:
        return BatchQueue(cluster, table, folder).job("j").job_script(), cluster.scheduler


@pytest.mark.parametrize("kind", BATCH_SYSTEMS)
def test_jobs_use_tls_and_loopback_and_paths_with_spaces(tmp_path, kind):
    (folder := tmp_path / "my study").mkdir()
    script, scheduler = script_of(folder, kind)
    (command,) = (line for line in script.splitlines() if "dask_worker" in line)
    if kind == "htcondor":  # two rounds of its own quoting, by doubling
        command = command.partition("-c '")[2][:-2].replace("''", "'").replace('""', '"')
    words = shlex.split(command)
    assert words[words.index("--host") + 1] == "127.0.0.1" and scheduler.address.startswith("tls://127.0.0.1:")
    assert words[words.index("--tls-key") + 1].startswith(f"{folder}/.") and words.count("--tls-key") == 1
    for line in (line for line in script.splitlines() if line.startswith("#") and "study" in line):
        assert shlex.split(line[1:])[2].startswith(f"{folder}/cluster-logs/")


@pytest.mark.parametrize(
    ("directive", "is_added"),
    [("--nodes=1", True), ("-N 1", True), ("--no-kill", True), ("--nodes=12", False), ("-N2", False), ("-n 4", False)],
)
def test_a_job_asks_for_a_task_a_core_unless_the_user_has_laid_it_out(tmp_path, directive, is_added):
    table = ClusterTable(kind="slurm", options=JOB | {"job_extra_directives": [directive]})
    with load_cluster_class("slurm")(**batch_options(table, load_cluster_class("slurm"), tmp_path, None)) as cluster:
        (queue := BatchQueue(cluster, table, tmp_path)).ask_for_ranks()
        assert ("#SBATCH --ntasks=2\n" in queue.job("j").job_script()) == is_added


def test_the_users_dask_configuration_stands(tmp_path):
    settings = {
        "interface": "lo",
        "worker-extra-args": ["--lifetime", "2h"],
        "scheduler-options": {"allowed_failures": 11},
        "job-script-prologue": ["module load solver"],
        "log-directory": str(tmp_path / "logs"),
        "python": "srun python",
    }
    load_cluster_class("slurm")
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in settings.items()}):
        script, scheduler = script_of(tmp_path, "slurm", tls=False)
    for words in ("--interface lo", "--lifetime 2h", "module load solver\nsrun python -m", f"-e {tmp_path}/logs/"):
        assert words in script
    assert "--host" not in script and "--tls" not in script and scheduler.allowed_failures == 11


@pytest.mark.parametrize(
    ("text", "kind", "seconds"),
    [
        ("30", "slurm", 1800),
        ("5:30", "slurm", 330),
        ("1-12", "slurm", 129600),
        ("2:00:00", "pbs", 7200),
        ("1:30", "lsf", 5400),
        ("2", "oar", 7200),
        ("UNLIMITED", "slurm", None),
    ],
)
def test_walltimes_are_read_as_each_batch_system_reads_them(text, kind, seconds):
    assert walltime_seconds(text, kind) == seconds


LISTINGS = {
    "slurm": "7 PENDING 30:00 Priority\n8 RUNNING 1-00:00:05 None\n9 PENDING 9-00:00:00 PartitionTimeLimit\n",
    "pbs": """
Job ID          Username Queue    Jobname    SessID NDS TSK Memory Time  S Time
--------------- -------- -------- ---------- ------ --- --- ------ ----- - -----
7.server        me       work     dask-work*    --    1   2  954mb 00:30 Q   --
8.server        me       work     dask-work*  1234    1   2  954mb 00:30 R 00:01
9.server        me       work     dask-work*  1230    1   2  954mb 00:30 C   --
""",
    "sge": """
job-ID  prior   name       user         state submit/start at     queue      slots ja-task-ID
-----------------------------------------------------------------------------------------
      7 0.00000 dask-worke me           qw    01/02/2026 10:00:00                1
      8 0.55500 dask-worke me           r     01/02/2026 10:00:00 all.q@n1       1
      9 0.55500 dask-worke me           Eqw   01/02/2026 10:00:00                1
""",
    "lsf": "JOBID USER STAT QUEUE\n7 me PEND normal\n8 me RUN normal\n9 me EXIT normal\n",
    "htcondor": "7.0 1 undefined\n8.0 2 undefined\n9.0 5 Failed to open 'x' as standard output\n",
}


@pytest.mark.parametrize("kind", LISTINGS)
def test_listings_tell_waiting_running_and_hopeless_jobs_apart(kind):
    found, suffix = read_listing(kind, LISTINGS[kind]), ".0" * (kind == "htcondor")
    assert {id: job.stage for id, job in found.items()} == {
        "7" + suffix: "",
        "8" + suffix: "began",
        "9" + suffix: "ended",
    }
    assert kind != "slurm" or (found["7"], found["8"].left) == (Listed("", "Priority"), 86405)


HOME_MADE = """
from dask_jobqueue.core import Job, JobQueueCluster

class ShellJob(Job):
    config_name, cancel_command = "slurm", "kill"

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.job_header = ""

    async def _submit_job(self, path):
        start = 'sh -c \\'exec bash -c "$0" > "$1/$$.log" 2>&1\\' "$0" "$1" >&- 2>&- & echo $!'
        return await self._call(["sh", "-c", start, open(path).read(), self.log_directory])

class ShellCluster(JobQueueCluster):
    job_cls = ShellJob
"""


@pytest.mark.takes(6)
@pytest.mark.slow
def test_any_job_queue_cluster_runs_a_campaign_or_says_why_not(tmp_path, monkeypatch):
    (tmp_path / "home_made.py").write_text(HOME_MADE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "home_made", raising=False)
    monkeypatch.setattr("orchestrator._dask._batch._failed_starts._LONGEST_PAUSE_SECONDS", 0)
    monkeypatch.setattr("orchestrator._dask._batch._jobqueue.list_jobs", lambda kind: None)  # it borrows Slurm's name

    def run(cores=None, **options):
        system = System({"x": (0, 1)}, [Model("f", lambda x: 2 * x, outputs=["y"], cores=cores)])
        cluster = {"kind": "home_made:ShellCluster", "options": JOB | {"cores": 1} | options}
        return Campaign(system, tmp_path / "it's mine", initial=3).run(2, cluster=cluster)

    with pytest.raises(CampaignError, match='"f" needs 4 cores, and a job has 1'):
        run(cores=4)
    with pytest.raises(CampaignError, match=r"(?s)ended before a worker connected.*no such module"):
        run(job_script_prologue=["echo no such module; exit 1"])
    assert run().status()["models"]["f"]["ok"] == 2
