"""HTCondor, by condor_submit(1), condor_q(1) and condor_rm(1). Its script is a submit description, not a shell's."""

import math
import re
import shlex
from collections.abc import Sequence

from ._replies import JobId, Listed
from ._request import Request
from ._system import LABEL, BatchSystem

# The options that choose a schedd. Each has its shortest abbreviation, and the option that condor_rm takes for it.
_SCHEDD_OPTIONS = {
    "name": ("n", "-name"),
    "remote": ("r", "-name"),
    "pool": ("po", "-pool"),
    "address": ("ad", "-addr"),
}
# HTCondor has no walltime, but holds a job that outlasts either of the first two. The third is a convention of sites.
_TIME_LIMITS = ("allowed_execute_duration", "allowed_job_duration", r"(?:\+|MY\.)MaxRuntime")

_HELD = "5"
# The codes of the holds that someone will lift: by condor_hold, by the job's own request, and while input is spooled.
_PASSING_HOLDS = ("1", "15", "16")
_STATES = {
    "1": Listed("waiting"),
    "2": Listed("began"),
    "3": Listed("ended", "removed"),
    "4": Listed("ended", "completed"),
    "6": Listed("began"),  # its output is being transferred
    "7": Listed("waiting", "suspended"),
}


class HTCondor(BatchSystem):
    kind = "htcondor"
    submit_program = "condor_submit"

    # A "cluster" is the jobs of one submission, and "12.0" is the first job of cluster 12.
    sentences = (
        re.compile(LABEL + r"\d+ job\(s\) submitted to cluster (?P<number>\d+)\.?"),
        re.compile(r"\*\* Proc (?P<number>\d+)\.\d+:"),  # under -verbose
    )
    bare_ids = (re.compile(r"(?P<number>\d+)\.0 - (?P=number)\.\d+"),)  # under -terse

    row = re.compile(r"(?P<number>\d+)\.\d+ (?P<state>\d)(?: (?P<reason>.*?))?(?: (?P<code>\d+|undefined))?")
    no_such_job = re.compile(r"Job \d+\.\d+ (not found|already marked)|Couldn't find/remove")

    def walltime(self, request: Request) -> str:
        # A line can also be given on the command line, alone or after -append.
        lines = [*request.script.splitlines(), *request.flags(self.submit_program)]
        limits = {}
        for line in lines:
            key, _, value = line.partition("=")
            for name in _TIME_LIMITS:
                if re.fullmatch(name, key.strip(), re.IGNORECASE):
                    limits[name] = value.strip()
        return self.shortest(list(limits.values()))

    def seconds(self, walltime: str) -> float | None:
        """Read a number of seconds, or a product such as "2 * 3600"."""
        factors = [factor.strip() for factor in walltime.split("*")]
        if not all(factor.isdecimal() for factor in factors):
            return None
        return math.prod(map(float, factors)) or None

    def shell(self, request: Request) -> str:
        """dask-jobqueue hands the commands to this shell, whatever the shebang."""
        return "/bin/sh"

    def job_from(self, answer: re.Match[str], request: Request) -> JobId:
        """The answer does not name the schedd, so that is taken from the command."""
        schedd, _ = _split_schedd_options(request.flags(self.submit_program))
        return JobId(answer["number"], f"{answer['number']}.0", shlex.join(schedd))

    def cancel_options(self, command: Sequence[str], job: JobId) -> list[str]:
        if not job.place:
            return list(command)
        start = command.index("condor_rm") + 1 if "condor_rm" in command else 1
        _, others = _split_schedd_options(command[start:])
        return [*command[:start], *others, *shlex.split(job.place)]

    def list_command(self, jobs: Sequence[JobId], user: str) -> list[str] | None:
        """-af gives a row for each job, where the default would sum up each batch."""
        schedd = shlex.split(jobs[0].place)
        if "-addr" in schedd:  # condor_q has no such option
            return None
        columns = ["-af:j", "JobStatus", "HoldReason", "HoldReasonCode"]
        return ["condor_q", *schedd, *(job.text for job in jobs), *columns]

    def read_row(self, row: re.Match[str], job: JobId) -> Listed | None:
        if row["state"] != _HELD:
            return _STATES.get(row["state"])
        return Listed("waiting" if row["code"] in _PASSING_HOLDS else "ended", f"held: {row['reason']}")


def _split_schedd_options(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return the options that choose a schedd, as condor_rm takes them, and the other words."""
    schedd: dict[str, str] = {}
    others = []
    remaining = iter(words)
    for word in remaining:
        given = word.lstrip("-") if word.startswith("-") else ""
        for full, (shortest, option) in _SCHEDD_OPTIONS.items():
            if given.startswith(shortest) and full.startswith(given):
                schedd[option] = next(remaining, "")
                break
        else:
            others.append(word)
    return [word for pair in schedd.items() for word in pair], others
