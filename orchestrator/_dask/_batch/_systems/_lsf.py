"""LSF, by its command reference's bsub, bjobs and bkill.

A job that is forwarded to another cluster keeps its number on the one that it was submitted to, and is asked for there.
"""

import re
import shlex
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ._replies import JobId, Listed
from ._request import HOUR, MINUTE, Request, clock_seconds, last, option_values
from ._system import LABEL, BatchSystem

if TYPE_CHECKING:
    from dask_jobqueue.core import Job

_STATES = {
    "PEND": Listed("waiting"),
    "WAIT": Listed("waiting"),
    "FWD_PEND": Listed("waiting", "forwarded to another cluster"),
    "PROV": Listed("waiting", "its host is being woken"),
    "PSUSP": Listed("waiting", "held"),
    "USUSP": Listed("waiting", "suspended"),
    "SSUSP": Listed("waiting", "suspended"),
    "RUN": Listed("began"),
    "DONE": Listed("ended", "DONE"),
    "EXIT": Listed("ended", "EXIT"),
    "ZOMBI": Listed("ended", "ZOMBI"),
    # UNKWN does not tell: LSF has lost touch with the job's host.
}
_LIMIT_DIRECTIVE = re.compile(r"^#BSUB -W \S+$", re.MULTILINE)


class LSF(BatchSystem):
    kind = "lsf"
    submit_program = "bsub"
    # BSUB_QUIET silences the line that names the job, and BSUB_STDERR moves it.
    unset_variables = ("BSUB_QUIET*", "BSUB_STDERR", "LSB_BJOBS_FORMAT")

    sentences = (re.compile(LABEL + r"Job <(?P<number>\d+)> is submitted\b.*"),)

    # A job on several hosts has a further line for each, such as "4*node2", which is not a row.
    row = re.compile(r"(?P<number>\d+)(?:\[\d+\])? +\S+ +(?P<state>[A-Z_]+)(?: .*)?")
    heading = re.compile(r"JOBID +USER +STAT")
    # With LSB_BJOBS_CONSISTENT_EXIT_CODE, both of these come with the status 255, as a real failure does.
    no_jobs = re.compile(r"^No (unfinished |matching )?job found")
    no_such_job = re.compile(r"Job <\d+>(:? is not found|: No matching job found|: Job has already finished)")

    def walltime(self, request: Request) -> str:
        return last(_limits(request.directives("#BSUB") + request.flags(self.submit_program)))

    def seconds(self, walltime: str) -> float | None:
        """Read [H:]M. A host or a model may follow a slash, and a site's own filter may allow seconds."""
        clock = walltime.partition("/")[0]
        return clock_seconds(clock, [(MINUTE,), (HOUR, MINUTE), (HOUR, MINUTE, 1)]) or None

    def header(self, header: str, request: Request) -> str:
        """Drop the first of two limits, which is dask-jobqueue's default, so as not to rest on which one bsub takes."""
        if len(_limits(request.directives("#BSUB"))) > 1:
            return _LIMIT_DIRECTIVE.sub("", header, count=1)
        return header

    def submit_command(self, job: "Job", script: str) -> list[str]:
        if getattr(job, "use_stdin", False):
            return ["/bin/sh", "-c", f"{job.submit_command} < {shlex.quote(script)}"]
        return super().submit_command(job, script)

    def list_command(self, jobs: Sequence[JobId], user: str) -> list[str]:
        """Ask by id, which also shows jobs that have just ended, and in the wide format, which cuts nothing off."""
        return ["bjobs", "-w", *(job.text for job in jobs)]

    def read_row(self, row: re.Match[str], job: JobId) -> Listed | None:
        return _STATES.get(row["state"])


def _limits(options: Sequence[str]) -> list[str]:
    """Return the values of -W. The option -We is an estimate, and no limit."""
    return [value for value in option_values(options, "-W") if not value.startswith("e")]
