"""PBS Professional, OpenPBS and Torque, by qsub(1B), qstat(1B) and qdel(1B)."""

import re
from collections.abc import Sequence

from ._replies import JobId, Listed
from ._request import DAY, HOUR, MINUTE, Request, clock_seconds, last, option_values, resource_values
from ._system import BatchSystem

# A server's name has a letter in it, or is an IP address. That tells an id from a number such as 83.5.
_SERVER = r"(?=[\d._-]*[A-Za-z])[\w.-]+(?::\d+)?(?:@[\w.:-]+)?|\d+\.\d+\.\d+\.\d+"
# An array is "12[]".
_NUMBER = r"(?P<number>\d+)(?:\[\])?"

_STATES = {
    "Q": Listed("waiting"),
    "H": Listed("waiting", "held"),
    "W": Listed("waiting", "waiting for its start time"),
    "T": Listed("waiting", "being moved"),
    "S": Listed("waiting", "suspended"),
    "U": Listed("waiting", "suspended"),
    "R": Listed("began"),
    "B": Listed("began"),
    "C": Listed("ended", "completed"),
    "F": Listed("ended", "finished"),
    "X": Listed("ended", "finished"),
    # Two states do not tell. A job in M is on another server, and one in E is exiting but may be run again.
}


class PBS(BatchSystem):
    kind = "pbs"
    submit_program = "qsub"
    # PBS_DPREFIX replaces "#PBS". Torque's PBS_QSTAT_EXECONLY and PBS_QSTAT_NO_COMPLETE hide jobs.
    unset_variables = ("PBS_DPREFIX", "PBS_QSTAT_*")

    # qsub prints the id alone. Torque can be set to leave the server out.
    bare_ids: tuple[re.Pattern[str], ...] = (
        re.compile(rf"{_NUMBER}\.(?P<server>{_SERVER})"),
        re.compile(rf"{_NUMBER}(?P<server>)"),
    )

    # In the alternative format a row ends with the time asked for, the state and the time used: "00:30 R 00:05".
    # A long id is cut short, with or without a "*".
    row = re.compile(
        r"(?P<number>\d+)(?:\[\d*\])?(?:\.(?P<server>[^\s*]*))?\*? .* [\d:*-]+ +(?P<state>[A-Z]) +[\d:*-]+"
    )
    heading = re.compile(r"Job ID +Username", re.IGNORECASE)
    no_such_job = re.compile(r"Unknown Job Id|Job has finished|invalid for state|nonexistent job id", re.IGNORECASE)

    def options(self, request: Request) -> list[str]:
        """The command line overrides the script."""
        return request.directives("#PBS") + request.flags(self.submit_program)

    def walltime(self, request: Request) -> str:
        return last(resource_values(self.options(request), "walltime"))

    def seconds(self, walltime: str) -> float | None:
        """A bare number is seconds. Torque and Moab also take days."""
        return clock_seconds(walltime, [(1,), (MINUTE, 1), (HOUR, MINUTE, 1), (DAY, HOUR, MINUTE, 1)]) or None

    def shell(self, request: Request) -> str:
        return last(option_values(self.options(request), "-S")) or request.interpreter

    def job_from(self, answer: re.Match[str], request: Request) -> JobId:
        return JobId(answer["number"], answer[0], answer["server"])

    def list_command(self, jobs: Sequence[JobId], user: str) -> list[str]:
        """Ask by the whole ids. Only then does qstat go to a job's own server, and follow a job that has moved."""
        return ["qstat", "-a", *(job.text for job in jobs)]

    def read_row(self, row: re.Match[str], job: JobId) -> Listed | None:
        # Either name may be the shorter: a listing cuts it off, and qsub may leave out the domain.
        shown = row["server"] or ""
        is_same_server = job.place.startswith(shown) or shown.partition(".")[0] == job.place or not job.place
        return _STATES.get(row["state"]) if is_same_server else None
