"""Slurm, by sbatch(1), squeue(1) and scancel(1)."""

import math
import re
from collections.abc import Sequence

from ._replies import JobId, Listed
from ._request import DAY, HOUR, MINUTE, Request, clock_seconds, last, option_values
from ._system import LABEL, BatchSystem

_ENDED_STATES = {
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "SPECIAL_EXIT",
    "TIMEOUT",
}
# CONFIGURING is a job whose nodes are booting, which is not held against its time to connect.
_WAITING_STATES = {
    "CONFIGURING",
    "PENDING",
    "REQUEUED",
    "REQUEUE_FED",
    "REQUEUE_HOLD",
    "RESV_DEL_HOLD",
    "STOPPED",
    "SUSPENDED",
}
# The reasons for waiting that no amount of waiting removes.
_HOPELESS_REASON = re.compile(
    r"Partition(TimeLimit|NodeLimit|Config)|PerJobLimit|DependencyNeverSatisfied|JobHoldMaxRequeue|requeued[ _]held"
)
# A directive that gives the tasks, the cores of a task, or more nodes than one.
# It matches "-n 4", "--cpus-per-task=2" and "--nodes=2", but not "--nodes=1".
_LAYOUT_DIRECTIVE = re.compile(r"(^| )(-[nc]|--ntasks|--cpus|(-N|--nodes)[ =]?(?!1( |$))\d)")


class Slurm(BatchSystem):
    kind = "slurm"
    submit_program = "sbatch"
    # SQUEUE_PARTITION, SCANCEL_STATE and their kin are filters. SBATCH_WAIT holds sbatch up until the job ends.
    unset_variables = ("SQUEUE_*", "SCANCEL_*", "SBATCH_WAIT")

    # A site's wrapper may add words of its own, such as the partition.
    sentences = (
        re.compile(LABEL + r"Submitted batch job (?P<number>\d+)(?: on cluster (?P<cluster>\S+))?(?:[ .,].*)?"),
    )
    bare_ids = (re.compile(r"(?P<number>\d+)(?:;(?P<cluster>\S+))?"),)  # under --parsable

    # The part of an array is "12_3" or "12_[1-4]", and that of a heterogeneous job is "12+0".
    row = re.compile(r"(?P<number>\d+)(?:[_+]\S+)? +(?P<state>[A-Z_]+) +(?P<left>[\d:-]+|[A-Z_]+)(?: +(?P<reason>.*))?")
    heading = re.compile(r"JOBID +STATE")
    no_such_job = re.compile(r"Invalid job id|already completing or completed")

    def walltime(self, request: Request) -> str:
        return self._option(request, "-t", "--time", ["SBATCH_TIMELIMIT"])

    def _option(self, request: Request, short: str, long: str, variables: Sequence[str]) -> str:
        """The command line overrides the environment, which overrides the script."""
        values = option_values(request.directives("#SBATCH"), short, long)
        values += [request.environment[name] for name in variables if request.environment.get(name)]
        values += option_values(request.flags(self.submit_program), short, long)
        return last(values)

    def seconds(self, walltime: str) -> float | None:
        """Slurm rounds a limit up to whole minutes, and takes zero for no limit."""
        seconds = _duration(walltime)
        return MINUTE * math.ceil(seconds / MINUTE) if seconds else None

    def directives_for_ranks(self, cores: int, directives: Sequence[str]) -> list[str]:
        """Ask for a task a core, since a job of one task has one slot for MPI. The user's own layout stands."""
        if _LAYOUT_DIRECTIVE.search(" ".join(directives)):
            return []
        return ["--nodes=1", f"--ntasks={cores}", "--cpus-per-task=1"]

    def job_from(self, answer: re.Match[str], request: Request) -> JobId:
        asked_for = self._option(request, "-M", "--clusters", ["SLURM_CLUSTERS", "SBATCH_CLUSTERS"])
        is_one_cluster = "," not in asked_for and asked_for != "all"
        cluster = answer["cluster"] or (asked_for if is_one_cluster else "")
        return JobId(answer["number"], answer["number"], cluster)

    def cancel_options(self, command: Sequence[str], job: JobId) -> list[str]:
        return [*command, f"--clusters={job.place}"] if job.place else list(command)

    def list_command(self, jobs: Sequence[JobId], user: str) -> list[str]:
        """List by user, since squeue fails for a single id that it has forgotten. --all shows hidden partitions."""
        where = f"--clusters={jobs[0].place}" if jobs[0].place else "--federation"
        return ["squeue", where, "--all", "--states=all", f"--user={user}", "--format=%i %T %L %r"]

    def read_row(self, row: re.Match[str], job: JobId) -> Listed | None:
        state = row["state"]
        reason = "" if row["reason"] in (None, "None") else row["reason"]
        if state == "RUNNING":
            return Listed("began", left=math.inf if row["left"] == "UNLIMITED" else _duration(row["left"]))
        if state in _ENDED_STATES or (state == "PENDING" and _HOPELESS_REASON.search(reason)):
            return Listed("ended", f"{state} {reason}".strip())
        if state in _WAITING_STATES:
            return Listed("waiting", reason if state == "PENDING" else state)
        # A COMPLETING job may be about to be requeued, and a REVOKED one runs on another cluster of the federation.
        return None


def _duration(text: str) -> float | None:
    """Read M, M:S or H:M:S, or after a number of days and a hyphen H, H:M or H:M:S."""
    days, hyphen, clock = text.rpartition("-")
    if not hyphen:
        return clock_seconds(clock, [(MINUTE,), (MINUTE, 1), (HOUR, MINUTE, 1)])
    return clock_seconds(f"{days}:{clock}", [(DAY, HOUR), (DAY, HOUR, MINUTE), (DAY, HOUR, MINUTE, 1)])
