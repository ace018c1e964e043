"""What is peculiar to each batch system, by its manual, and classes of job that have ways of their own."""

import asyncio
import math
import os

import pytest

from orchestrator._dask._batch._commands import Commands
from orchestrator._dask._batch._systems import GONE, SYSTEMS, JobId, Listed, QueueError, Reply, Request
from orchestrator._dask._cluster import load_cluster_class

HOUR = 3600
WALLTIMES = {
    "slurm": {
        "30": 1800,
        "5:30": 360,
        "100:00:00": 100 * HOUR,
        "1-12": 36 * HOUR,
        "1-0:30": 24.5 * HOUR,
        "2-01:00:00": 49 * HOUR,
    },
    "pbs": {"90": 90, "5:30": 330, "2:00:00": 2 * HOUR, "00:10:00:00": 10 * HOUR, "2:00:00:00": 48 * HOUR, "1.5": 1.5},
    "moab": {"1:00:00:00": 24 * HOUR, "3600": HOUR},
    "sge": {"90": 90, "48:00:00": 48 * HOUR, "1::1": 3601, ":5:": 300, "010": 8, "0x10": 16, "1:30": None},
    "lsf": {"210": 3.5 * HOUR, "3:30": 3.5 * HOUR, "00:30": 1800, "1:00/hostA": HOUR},
    "htcondor": {"600": 600, "2 * 3600": 2 * HOUR},
    "oar": {"2": 2 * HOUR, "2:30": 2.5 * HOUR, "0:00:30": 30},
}


@pytest.mark.parametrize("kind", WALLTIMES)
def test_walltimes_are_read_as_each_batch_system_reads_them(kind):
    assert {text: SYSTEMS[kind].seconds(text) for text in WALLTIMES[kind]} == WALLTIMES[kind]


@pytest.mark.parametrize(
    ("kind", "script", "command", "walltime"),
    [
        ("slurm", "#SBATCH -t 30\n#SBATCH -N 1 --time=60 # was -t 5\n#SBATCH --time-min=9", "sbatch", "60"),
        ("slurm", "#SBATCH -t30\n##SBATCH -t 5\necho\n#SBATCH -t 60", "ssh -t login sbatch", "30"),
        ("slurm", "#SBATCH -t 30", "/opt/bin/sbatch --time 90", "90"),
        ("pbs", "#PBS -l walltime=30\n#PBS -l nodes=1:ppn=2,walltime=60,mem=1gb", "qsub", "60"),
        ("pbs", "#PBS -l walltime=30\n#PBS -l min_walltime=5,soft_walltime=6", "qsub", "30"),
        ("pbs", "#PBS -l walltime=30", "qsub -lwalltime=90", "90"),
        ("moab", "#PBS -l walltime=30\n#MSUB -l walltime=60", "msub", "60"),
        ("sge", "#$ -l h_rt=300\necho\n#$ -l h_vmem=1G,h_rt=600", "qsub", "600"),
        ("sge", "#$ -l h_rt=300\n#$ -soft -l h_rt=5 -hard -l s_rt=200", "qsub", "200"),
        ("sge", "#$ -l h_rt=300", "qsub -l h_rt=900", "900"),
        ("lsf", "#BSUB -W 00:30\n#BSUB -W 4:00\n#BSUB -We 10", "bsub", "4:00"),
        ("lsf", "#BSUB -W 00:30", "bsub -W 90", "90"),
        ("htcondor", "+MaxRuntime = 900\nAllowed_Job_Duration = 600", "condor_submit", "600"),
        ("htcondor", "allowed_job_duration = 600", "condor_submit -append 'allowed_job_duration = 900'", "900"),
        ("htcondor", "RequestCpus = 1", "condor_submit", ""),
        ("oar", "#OAR -l /nodes=1/core=2,walltime=5\n#OAR -l core=4,walltime=2:30", "oarsub", "2:30"),
    ],
)
def test_the_walltime_that_counts_is_found_among_directives_and_flags(kind, script, command, walltime):
    assert SYSTEMS[kind].walltime(Request(f"#!/bin/sh\n\n{script}\n", command)) == walltime


def test_slurms_variable_overrides_the_script_and_not_the_command_line():
    for command, walltime in {"sbatch": "45", "sbatch -t 90": "90"}.items():
        assert SYSTEMS["slurm"].walltime(Request("#SBATCH -t 30", command, {"SBATCH_TIMELIMIT": "45"})) == walltime


def test_lsf_is_given_only_the_users_limit():
    header = "#BSUB -n 1\n#BSUB -W 00:30\n#BSUB -W 4:00"
    assert SYSTEMS["lsf"].header(header, Request(header)).split() == ["#BSUB", "-n", "1", "#BSUB", "-W", "4:00"]


@pytest.mark.parametrize(
    ("kind", "reply", "text", "place"),
    [
        ("slurm", Reply("4711\nSubmitted batch job 12\nIt prints 'Submitted batch job 99'.\n"), "12", ""),
        ("slurm", Reply("Submitted batch job 12 to partition 3\n"), "12", ""),
        ("slurm", Reply("4711\n", "sbatch: Submitted batch job 12\n"), "12", ""),
        ("pbs", Reply("4711\n12.pbs-1.example.org\n"), "12.pbs-1.example.org", "pbs-1.example.org"),
        ("pbs", Reply("12[].3f2a\r\n"), "12[].3f2a", "3f2a"),
        ("pbs", Reply("12.10.0.0.1\n"), "12.10.0.0.1", "10.0.0.1"),
        ("pbs", Reply("12\n"), "12", ""),
        ("moab", Reply("\n12\n"), "12", ""),
        ("moab", Reply('<Data><job JobID="12"></job></Data>'), "12", ""),
        ("sge", Reply('Your job-array 12.1-4:1 ("job 7") has been submitted\n'), "12", ""),
        ("sge", Reply("12.1-4:1\n"), "12", ""),
        ("lsf", Reply("", "Memory reservation is (MB): 2048\nJob <12> is submitted to queue <q2>.\n"), "12", ""),
        ("htcondor", Reply("Submitting job(s)\n** Proc 12.0:\nRank = 0.0\n"), "12.0", ""),
        ("oar", Reply("[ADMISSION RULE] Set default walltime to 7200.\nOAR_JOB_ID=12\n"), "12", ""),
    ],
)
def test_each_form_of_answer_names_its_job(kind, reply, text, place):
    assert SYSTEMS[kind].accepted_job(reply, Request("")) == JobId("12", text, place)


def test_htcondor_cancels_on_the_schedd_that_it_submitted_to():
    system = SYSTEMS["htcondor"]
    job = system.accepted_job(Reply("12.0 - 12.0"), Request("", "condor_submit -a x=1 -spool -n north --pool cm"))
    command = system.cancel_options(["condor_rm", "-name", "south", "-debug"], job)
    assert command == ["condor_rm", "-debug", "-name", "north", "-pool", "cm"]
    by_address = system.accepted_job(Reply("12.0 - 12.0"), Request("", "condor_submit -address '<127.0.0.1:9618>'"))
    assert system.cancel_options(["condor_rm"], by_address) == ["condor_rm", "-addr", "<127.0.0.1:9618>"]
    assert system.list_command([by_address], "me") is None


PBS_ROW = "{} me work dask-worker -- 1 1 1gb 00:30 {} --"


@pytest.mark.parametrize(
    ("kind", "reply", "listed"),
    [
        ("slurm", Reply("12 RUNNING 1-00:00:05 None"), Listed("began", left=86405)),
        ("slurm", Reply("12 RUNNING 0:07 None"), Listed("began", left=7)),
        ("slurm", Reply("12 RUNNING UNLIMITED None"), Listed("began", left=math.inf)),
        ("slurm", Reply("12 RUNNING INVALID None"), Listed("began")),
        ("slurm", Reply("12 PENDING NOT_SET None"), Listed("waiting")),
        ("slurm", Reply("12 PENDING 5:00 ReqNodeNotAvail, Reserved"), Listed("waiting", "ReqNodeNotAvail, Reserved")),
        ("slurm", Reply("12 REQUEUED 5:00 None"), Listed("waiting", "REQUEUED")),
        (
            "slurm",
            Reply("12 PENDING 5:00 launch failed requeued held"),
            Listed("ended", "PENDING launch failed requeued held"),
        ),
        ("slurm", Reply("12_1 FAILED 5:00 None\n12_[2-4] PENDING 5:00 Priority"), Listed("waiting", "Priority")),
        ("slurm", Reply("12 REVOKED 5:00 None\n12 RUNNING 5:00 None"), Listed("began", left=300)),
        ("slurm", Reply("12 REVOKED 5:00 None"), None),
        ("slurm", Reply("12 A_NEW_STATE 5:00 None"), None),
        ("slurm", Reply("Welcome\nJOBID STATE TIME_LEFT REASON"), GONE),
        ("slurm", Reply("JOBID STATE TIME_LEFT REASON", "squeue: error: Could not reach cluster west"), None),
        ("pbs", Reply(PBS_ROW.format("12.nor", "R")), Listed("began")),
        ("pbs", Reply(PBS_ROW.format("12[].north.exam*", "B")), Listed("began")),
        ("pbs", Reply(PBS_ROW.format("12.north", "M")), None),
        ("pbs", Reply(PBS_ROW.format("12.south", "F")), None),
        ("pbs", Reply("", "qstat: Unknown Job Id 112.north", 153), None),
        ("sge", Reply("12 0.5 E Eqw Rr 2026-01-02 10:00:00 all.q@n1 1"), Listed("began")),
        ("lsf", Reply("", "No unfinished job found", 255), GONE),
        ("lsf", Reply("No unfinished job found"), GONE),
        ("lsf", Reply("12 me PEND q login1 - RUN Jan 2 10:00"), Listed("waiting")),
        ("lsf", Reply("12 me RUN send_q login1 node1@west j Jan 2 10:00"), Listed("began")),
        ("lsf", Reply("12 me UNKWN q login1 node1 j Jan 2 10:00"), None),
        (
            "htcondor",
            Reply("12.0 5 Spooling input data files 16"),
            Listed("waiting", "held: Spooling input data files"),
        ),
        (
            "htcondor",
            Reply("OWNER BATCH_NAME SUBMITTED DONE RUN IDLE TOTAL JOB_IDS\nme j 1/2 10:00 _ 1 _ 1 12.0"),
            None,
        ),
    ],
)
def test_each_form_of_listing_is_read_or_left_in_doubt(kind, reply, listed):
    job = JobId("12", "12", "north")
    assert SYSTEMS[kind].read_listing(reply, [job]).get(job) == listed


@pytest.fixture
def programs(tmp_path, monkeypatch):
    """Put shell scripts on the PATH. Each call of one is a line of the file that is returned."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def write(**scripts):
        for name, text in scripts.items():
            (tmp_path / name).write_text(f'#!/bin/sh\necho "{name} $*" >> "{tmp_path}/calls"\n{text}\n')
            (tmp_path / name).chmod(0o755)
        return tmp_path / "calls"

    return write


def job_of(kind, **attributes):
    job_class = type("Job", (load_cluster_class(kind).job_cls,), attributes)
    options = {"memory_per_core_property_name": "not_applicable"} if kind == "oar" else {}
    return job_class("tls://127.0.0.1:1", name="j", cores=1, memory="1GB", **options)


def submit_and_cancel(job):
    commands = Commands(job, job.config_name)
    id = asyncio.run(commands.submit(job))
    listing = commands.listing([id])
    asyncio.run(commands.cancel(job, id))
    return listing.get(id)


def test_bsub_reads_the_script_on_stdin_and_its_stderr_is_kept(programs):
    programs(bsub=r"grep -q '^#BSUB' && printf 'caf\351: No such queue.\n' >&2; exit 255")
    with pytest.raises(QueueError, match="No such queue"):
        submit_and_cancel(job_of("lsf"))


def test_a_missing_program_is_named():
    with pytest.raises(QueueError, match="no-such-sbatch"):
        submit_and_cancel(job_of("slurm", submit_command="no-such-sbatch"))


def test_oar_takes_its_script_as_arguments(programs):
    calls = programs(oarsub="echo 'Rule 7 applies'; echo OAR_JOB_ID=12", oardel="")
    assert submit_and_cancel(job_of("oar")) is None
    assert calls.read_text().startswith("oarsub -n dask-worker -l") and calls.read_text().endswith("oardel 12\n")


def test_a_class_keeps_its_own_way_to_run_commands_and_this_hosts_listing_is_not_trusted_for_it(programs):
    calls = programs(remotely="echo 'Project 4711'; echo 'Submitted batch job 12 on cluster north'", squeue="")
    call = load_cluster_class("slurm").job_cls._call
    job = job_of("slurm", _call=staticmethod(lambda command: call(["remotely", *command])))
    assert submit_and_cancel(job) is None
    assert calls.read_text().endswith("remotely scancel --clusters=north 12\n")


def test_a_class_may_borrow_a_systems_scripts_for_another_program(programs):
    calls = programs(enqueue="echo 'Session 12 is queued'", squeue="", scancel="")
    assert submit_and_cancel(job_of("slurm", submit_command="enqueue")) is None
    assert calls.read_text().endswith("scancel 12\n")


def test_jobs_are_listed_for_their_owner_whatever_the_environment_calls_the_user(programs, monkeypatch):
    monkeypatch.setenv("LOGNAME", "someone-else")
    squeue = """case "$*" in *"--user=$(id -un) "*) echo '12 PENDING 5:00 None';; esac"""
    programs(sbatch="echo 'Submitted batch job 12'", squeue=squeue, scancel="")
    assert submit_and_cancel(job_of("slurm")) == Listed("waiting")


def test_a_class_keeps_its_own_way_to_read_the_answer(programs):
    calls = programs(sbatch="echo 'Project 4711: ticket 12'", squeue="echo '12 RUNNING 0:05 None'", scancel="")
    assert submit_and_cancel(job_of("slurm", job_id_regexp=r"ticket (?P<job_id>\d+)")) == Listed("began", left=5)
    assert calls.read_text().endswith("scancel 12\n")


@pytest.mark.parametrize(
    ("answer", "number"),
    [
        ("Queued as 12 on gpu2", "12"),
        ("Project 4711\n12", "12"),
        ("Project 4711\nQueued as 12", None),
        ("Project 4711: job 12", None),
        ("Busy", None),
    ],
)
def test_an_unknown_queues_job_is_cancelled_only_if_its_number_is_beyond_doubt(programs, answer, number):
    calls = programs(enqueue=f"echo '{answer}'", dequeue="")
    base = load_cluster_class("slurm").job_cls.__base__

    class Job(base):
        config_name = "slurm"
        submit_command = "enqueue"
        cancel_command = "dequeue"

        def __init__(self):
            super().__init__("tls://127.0.0.1:1", name="j", cores=1, memory="1GB")

    if number:
        assert submit_and_cancel(Job()) is None
        assert calls.read_text().endswith(f"dequeue {number}\n")
    else:
        with pytest.raises(QueueError, match="job_id_regexp"):
            submit_and_cancel(Job())
