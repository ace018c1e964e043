"""Stand-ins for batch systems, written from their manuals. Each answers a command line in this process.

A stand-in has a home and a second place, "north", which gives out the same numbers. It obeys the options and the
environment variables that choose a place or hide jobs, so a wrong command gets the answer that it would really get.
"""

import shlex
from pathlib import Path

from orchestrator._dask._batch._systems import Reply


def after(words, option):
    """The value of an option, or None."""
    joined = [word.partition("=")[2] for word in words if word.startswith(f"{option}=")]
    apart = [words[k + 1] for k, word in enumerate(words) if word == option]
    return [None, *joined, *apart][-1]


class StandIn:
    options = {}  # for dask-jobqueue's class of job
    north = None  # the options that send a job to the second place
    variables = {}  # that a user may have set, and that get in the way
    hopeless = "ended"  # the state of a job that never can begin

    def __init__(self):
        self.jobs = {}  # the state, by place and number
        self.number = 12
        self.banner = Reply()
        self.fault = None  # the reply to every command, while it is set
        self.commands = []

    def __call__(self, command, environment, timeout=None):
        if command[:2] == ["/bin/sh", "-c"]:
            command = [word for word in shlex.split(command[2]) if word != "<"]
        self.commands.append(command)
        reply = self.fault or getattr(self, command[0])(command[1:], environment)
        return Reply(self.banner.stdout + reply.stdout, self.banner.stderr + reply.stderr, reply.status)

    def accept(self, place="home"):
        self.jobs[place, str(self.number)] = "waiting"
        self.number += 1
        return self.number - 1

    def at(self, place):
        return {number: self.states[state] for (where, number), state in self.jobs.items() if where == place}

    def remove(self, place, number, complaint):
        return Reply() if self.jobs.pop((place, number), None) else complaint


class Slurm(StandIn):
    kind = "slurm"
    north = {"job_extra_directives": ["-M north,west"]}
    variables = {"SQUEUE_PARTITION": "other", "SCANCEL_STATE": "SUSPENDED", "SCANCEL_INTERACTIVE": "true"}
    states = {
        "waiting": "PENDING 30:00 Priority",
        "held": "PENDING 30:00 JobHeldUser",
        "running": "RUNNING 1-00:00:05 None",
        "suspended": "SUSPENDED 20:00 None",
        "ended": "TIMEOUT 0:00 TimeLimit",
        "hopeless": "PENDING 9-00:00:00 PartitionTimeLimit",
    }
    hopeless = "hopeless"
    refusal = Reply(stderr="sbatch: error: invalid partition specified: lnog\n", status=1)
    outage = Reply(stderr="slurm_load_jobs error: Unable to contact slurm controller (connect failure)\n", status=1)

    def sbatch(self, words, environment):
        script = Path(words[-1]).read_text()
        is_north = "#SBATCH -M north" in script
        number = self.accept("north" if is_north else "home")
        if "#SBATCH --parsable" in script:
            return Reply(f"{number};north\n" if is_north else f"{number}\n")
        return Reply(f"Submitted batch job {number}{' on cluster north' if is_north else ''}\n")

    def squeue(self, words, environment):
        assert after(words, "--format") == "%i %T %L %r" and "--all" in words and "--states=all" in words
        cluster = after(words, "--clusters")
        jobs = {} if "SQUEUE_PARTITION" in environment else self.at(cluster or "home")
        heading = f"CLUSTER: {cluster}\n" if cluster else ""
        return Reply(
            heading + "JOBID STATE TIME_LEFT REASON\n" + "".join(f"{n} {state}\n" for n, state in jobs.items())
        )

    def scancel(self, words, environment):
        if "SCANCEL_STATE" in environment:
            return Reply()
        return self.remove(after(words, "--clusters") or "home", words[-1], Reply())


class TerseSlurm(Slurm):
    options = {"job_extra_directives": ["--parsable"]}
    north = {"job_extra_directives": ["--parsable", "-M north,west"]}


class OpenPBS(StandIn):
    kind = "pbs"
    north = {"queue": "work@north"}
    states = {"waiting": "Q", "held": "H", "running": "R", "suspended": "S", "ended": "F"}
    refusal = Reply(stderr="qsub: Unknown queue lnog\n", status=170)
    outage = Reply(stderr="Connection refused\nqstat: cannot connect to server home (errno=15010)\n", status=1)
    domain = ".cluster.example.org"
    unknown = "Unknown Job Id"
    heading = (
        "\nhome: \n"
        "                                                            Req'd  Req'd   Elap\n"
        "Job ID          Username Queue    Jobname    SessID NDS TSK Memory Time  S Time\n"
        "--------------- -------- -------- ---------- ------ --- --- ------ ----- - -----\n"
    )

    def row(self, id, state):
        return f"{id[:14]}* me       work     dask-work*    --    1   2  954mb 00:30 {state}   -- \n"

    def qsub(self, words, environment):
        place = "north" if "@north" in Path(words[-1]).read_text() else "home"
        return Reply(f"{self.accept(place)}.{place}{self.domain}\n")

    def find(self, id):
        number, _, server = id.partition(".")
        return server.partition(".")[0] or "home", number

    def qstat(self, words, environment):
        assert words[0] == "-a"
        rows = complaints = ""
        for id in words[1:]:
            place, number = self.find(id)
            state = None if "PBS_QSTAT_EXECONLY" in environment else self.at(place).get(number)
            if state == "F":
                complaints += f"qstat: {id} Job has finished, use -x or -H to obtain historical job information\n"
            elif state:
                rows += self.row(id, state)
            else:
                complaints += f"qstat: {self.unknown} {id}\n"
        return Reply(rows and self.heading + rows, complaints, 153 if complaints else 0)

    def qdel(self, words, environment):
        return self.remove(*self.find(words[-1]), Reply(stderr=f"qdel: {self.unknown} {words[-1]}\n", status=153))


class Torque(OpenPBS):
    variables = {"PBS_QSTAT_EXECONLY": "1"}
    states = OpenPBS.states | {"ended": "C"}
    unknown = "Unknown Job Id Error"

    def row(self, id, state):
        return f"{id[:23]}  me    batch    dask-worker    4021     1      2    954mb  00:30:00 {state}  00:00:12\n"


class MoabWithTorquesIds(Torque):
    kind = "moab"
    msub = Torque.qsub
    canceljob = Torque.qdel


class Moab(StandIn):
    kind = "moab"
    states = {"waiting": "Idle", "held": "UserHold", "running": "Running", "suspended": "Suspended", "ended": "Removed"}
    refusal = Reply(stderr="ERROR:  cannot locate class lnog\n", status=1)
    outage = Reply(stderr="ERROR:  server rejected request - could not connect\n", status=1)

    def msub(self, words, environment):
        return Reply(f"\nMoab.{self.accept()}\n")

    def showq(self, words, environment):
        assert "--xml" in words
        jobs = "".join(f'<job JobID="Moab.{n}" State="{state}"></job>' for n, state in self.at("home").items())
        return Reply(f'<Data><Object>queue</Object><queue option="eligible">{jobs}</queue></Data>\n')

    def canceljob(self, words, environment):
        complaint = Reply(stderr=f"ERROR:  invalid job specified ({words[-1]})\n", status=1)
        return self.remove("home", words[-1].removeprefix("Moab."), complaint)


class GridEngine(StandIn):
    """Its .sge_qstat file has "-s r", so by default it lists only running jobs."""

    kind = "sge"
    states = {"waiting": "qw", "held": "hqw", "running": "r", "suspended": "s", "ended": "dr", "hopeless": "Eqw"}
    hopeless = "hopeless"
    refusal = Reply(stderr='Unable to run job: Job was rejected because job requests unknown queue "lnog"\n', status=1)
    outage = Reply(stderr="error: commlib error: got select error (Connection refused)\n", status=1)

    def qsub(self, words, environment):
        if "#$ -terse" in Path(words[-1]).read_text():
            return Reply(f"{self.accept()}\n")
        return Reply(f'Your job {self.accept()} ("dask-worker") has been submitted\n')

    def qstat(self, words, environment):
        rows = "".join(
            f"{number:>7} 0.50000 dask-worke me           {state:<5} 01/02/2026 10:00:00                  1        \n"
            for number, state in self.at("home").items()
            if state == "r" or after(words, "-s") == "prs"
        )
        heading = "job-ID  prior   name       user         state submit/start at     queue    slots ja-task-ID \n"
        return Reply(rows and heading + "-" * 90 + "\n" + rows)

    def qdel(self, words, environment):
        return self.remove("home", words[-1], Reply(f'denied: job "{words[-1]}" does not exist\n', status=1))


class TerseGridEngine(GridEngine):
    options = {"job_extra_directives": ["-terse"]}


class LSF(StandIn):
    """It has LSB_BJOBS_CONSISTENT_EXIT_CODE set."""

    kind = "lsf"
    options = {"use_stdin": True}
    variables = {"BSUB_QUIET": "1", "LSB_BJOBS_FORMAT": "stat jobid"}
    states = {"waiting": "PEND", "held": "PSUSP", "running": "RUN", "suspended": "SSUSP", "ended": "EXIT"}
    refusal = Reply(stderr="lnog: No such queue. Job not submitted.\n", status=255)
    outage = Reply(stderr="Failed in an LSF library call: LIM is down; try later\n", status=255)

    def bsub(self, words, environment):
        answer = f"Job <{self.accept()}> is submitted to default queue <normal>.\n"
        return Reply("" if "BSUB_QUIET" in environment else answer)

    def bjobs(self, words, environment):
        assert words[0] == "-w"
        jobs = self.at("home")
        rows = "".join(
            f"{number:<7} me      {jobs[number]:<5} normal     login1      12*node1    dask-worker Jan  2 10:00\n"
            "                                             13*node2\n"
            for number in words[1:]
            if number in jobs
        )
        heading = "JOBID   USER    STAT  QUEUE      FROM_HOST   EXEC_HOST   JOB_NAME   SUBMIT_TIME\n"
        complaints = "".join(f"Job <{number}> is not found\n" for number in words[1:] if number not in jobs)
        return Reply(rows and heading + rows, complaints, 255 if complaints else 0)

    def bkill(self, words, environment):
        return self.remove("home", words[-1], Reply(stderr=f"Job <{words[-1]}>: No matching job found\n", status=255))


class HTCondor(StandIn):
    kind = "htcondor"
    options = {"disk": "1GB"}
    north = {"disk": "1GB", "submit_command_extra": ["-remote", "north"]}
    states = {
        "waiting": "1 undefined undefined",
        "held": "5 via condor_hold (by user me) 1",
        "running": "2 undefined undefined",
        "suspended": "7 undefined undefined",
        "ended": "3 undefined undefined",
        "hopeless": "5 Failed to open 'x' as standard output: No such file or directory (errno 2) 7",
    }
    hopeless = "hopeless"
    refusal = Reply("Submitting job(s)\n", "ERROR: Executable file lnog does not exist\n", 1)
    outage = Reply(stderr="-- Failed to fetch ads from: <127.0.0.1:9618> : home\n", status=1)

    def condor_submit(self, words, environment):
        number = self.accept(after(words, "-remote") or "home")
        if "-terse" in words:
            return Reply(f"{number}.0 - {number}.0\n")
        return Reply(f"Submitting job(s).\n1 job(s) submitted to cluster {number}.\n")

    def condor_q(self, words, environment):
        assert words[-4:] == ["-af:j", "JobStatus", "HoldReason", "HoldReasonCode"]
        jobs = self.at(after(words, "-name") or "home")
        return Reply("".join(f"{number}.0 {state}\n" for number, state in jobs.items() if f"{number}.0" in words))

    def condor_rm(self, words, environment):
        complaint = Reply(stderr=f"\nJob {words[-1]} not found\n", status=1)
        return self.remove(after(words, "-name") or "home", words[-1].removesuffix(".0"), complaint)


class TerseHTCondor(HTCondor):
    options = {"disk": "1GB", "submit_command_extra": ["-terse"]}


STAND_INS = [Slurm, TerseSlurm, OpenPBS, Torque, MoabWithTorquesIds, Moab, GridEngine, TerseGridEngine, LSF]
STAND_INS += [HTCondor, TerseHTCondor]
