"""Job scripts for every batch system, and a campaign on one that linkgasp has never heard of."""

import contextlib
import math
import shlex
import sys

import dask
import pytest

from orchestrator import Campaign, CampaignError
from orchestrator._config import BATCH_SYSTEMS, ClusterTable
from orchestrator._dask._batch import BatchQueue, batch_options
from orchestrator._dask._cluster import connect, load_cluster_class, security_to_start_with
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


@contextlib.contextmanager
def queue_of(folder, kind, **options):
    table = ClusterTable(kind=kind, options=JOB | OWN.get(kind, {}) | options)
    with load_cluster_class(kind)(**batch_options(table, load_cluster_class(kind), folder, None)) as cluster:
        yield BatchQueue(cluster, table, folder)


@pytest.mark.parametrize(
    ("kind", "options", "seconds"),
    [
        ("pbs", {}, 1800),
        ("pbs", {"job_directives_skip": ["walltime"]}, math.inf),
        ("pbs", {"job_directives_skip": ["walltime"], "job_extra_directives": ["-l walltime=24:00:00"]}, 86400),
        ("slurm", {"job_script_prologue": ["#SBATCH -C fast", "", "#SBATCH --time=2-0", "module load x"]}, 172800),
        ("htcondor", {"job_extra_directives": {"allowed_execute_duration": 600}}, 600),
    ],
)
def test_the_walltime_is_the_one_in_the_script(tmp_path, kind, options, seconds):
    with queue_of(tmp_path, kind, **options) as queue:
        assert queue.walltime == seconds
        if kind == "slurm":  # sbatch reads no directive after the first command
            script = queue.job("j").job_script()
            assert script.index("--time=2-0") < script.index("echo began")


@pytest.mark.parametrize(
    ("options", "shells", "has_trap"),
    [
        ({}, ["/bin/bash"], True),
        ({"shebang": "#!/opt/bin/zsh -l"}, ["/opt/bin/zsh"], True),
        ({"shebang": "#!/bin/tcsh"}, ["/bin/tcsh"], False),
        ({"job_extra_directives": ["-S /bin/csh"]}, ["/bin/csh"], False),
        ({"job_script_prologue": ["#$ -S /bin/sh"]}, ["/bin/sh"], True),
        ({"job_script_prologue": ["setenv SOLVER /opt/solver"]}, [], False),
    ],
)
def test_grid_engine_is_told_the_shell_and_csh_is_given_no_trap(tmp_path, options, shells, has_trap):
    with queue_of(tmp_path, "sge", **options) as queue:
        lines = queue.job("j").job_script().splitlines()
    assert [line.split()[2] for line in lines if line.startswith("#$ -S")] == shells
    assert any(line.startswith("trap ") for line in lines) == has_trap


def test_keys_last_only_as_long_as_their_driver_or_until_the_next(tmp_path):
    left_by_a_killed_driver = tmp_path / ".dask-jobqueue.worker.key.abc123"
    left_by_a_killed_driver.write_text("a key")
    system = System({"x": (0, 1)}, [Model("f", lambda x: 2 * x, outputs=["y"])])
    with connect(None, ClusterTable(kind="slurm", jobs=(0, 1), options=JOB), system, tmp_path, None) as connection:
        keys = list(tmp_path.glob(".dask-jobqueue*"))
        assert len(keys) == 3 and left_by_a_killed_driver not in keys
    assert connection.pool and not list(tmp_path.glob(".dask-jobqueue*"))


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

    def run(cores=None, **options):
        system = System({"x": (0, 1)}, [Model("f", lambda x: 2 * x, outputs=["y"], cores=cores)])
        cluster = {"kind": "home_made:ShellCluster", "options": JOB | {"cores": 1} | options}
        return Campaign(system, tmp_path / "it's mine", initial=3).run(2, cluster=cluster)

    with pytest.raises(CampaignError, match='"f" needs 4 cores, and a job has 1'):
        run(cores=4)
    with pytest.raises(CampaignError, match=r"(?s)ended before a worker connected.*no such module"):
        run(job_script_prologue=["echo no such module; exit 1"])
    assert run().status()["models"]["f"]["ok"] == 2
